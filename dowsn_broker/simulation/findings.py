"""What the motes have found, which goes to the formulation's judge and into the record."""

import math

from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.member import Member
from dowsn_broker.simulation.plan import Plan
from dowsn_node.formulations import formulation
from dowsn_node.formulations.convergence import Convergence
from dowsn_node.formulations.evidence import Evidence, evidence_of_motes
from dowsn_node.protocol import Answer, Evaluation, Progress, Report


class Findings:
    """The evaluations and answers that the broker has counted, and their judge."""

    def __init__(
        self, plan: Plan, members: dict[int, Member], journal: Journal | None, saved: Checkpoint
    ) -> None:
        task = plan.task
        period_us = max([task.period_us, *(each.period_us or 0 for each in plan.placements)])
        convergence = Convergence(task, members, period_us, stays_up=plan.forever or bool(plan.until))
        log = journal.measurements.append if journal else lambda _: None
        self.judge = judge = formulation(task.formulation).judge(task, members, convergence, log)
        judge.best, judge.measurement, judge.improvements = saved.best, saved.measurement, saved.best_changes
        self.history: list[tuple[int, Evaluation]] = []
        """A (mote, evaluation) pair for each evaluation since the last commit, if the run keeps a history."""
        self._wall_clock = task.wall_clock
        self._journal = journal

    def evidence(self, now_us: int) -> Evidence:
        """Return the evidence of a run that is going on, which is quicker than a checkpoint."""
        judge, motes = self.judge, evidence_of_motes(self.judge.members.values())
        return Evidence(judge.task.formulation, judge.task.goal, now_us, motes, judge.best, judge.measurement)

    def add(self, member: Member, work: Report | Progress, now_us: int) -> bool:
        """Take in a mote's log and history, and return whether the judge's solution has changed."""

        def on_our_clock(time_us: int) -> int:
            if self._wall_clock:  # the hosts' clocks differ, so only an entry's age is used
                return max(now_us - max(0, work.time_us - time_us), member.last_tick_us)
            return min(time_us, now_us)

        log = work.log
        if log and (self._wall_clock or log[-1].time_us > now_us):
            log = [entry._replace(time_us=on_our_clock(entry.time_us)) for entry in log]
        if self._journal:
            self._journal.bests += [(member.id, entry) for entry in log]
        for each in work.history:
            self.history.append((member.id, each._replace(time_us=on_our_clock(each.time_us))))
        return self.judge.take_log(member.id, log, now_us)

    def add_answer(self, member: Member, answer: Answer, now_us: int) -> bool:
        """Take in what a mote's algorithm says of its work, and return whether that has changed."""
        if answer.estimate is None and member.answer:  # a restarted one may have no estimate yet
            answer = answer._replace(estimate=member.answer.estimate)
        if (earlier := member.earlier_answer) and self._rank(earlier) < self._rank(answer):
            fitness, error = earlier.estimate_fitness, earlier.estimate_error
            answer = answer._replace(
                estimate=earlier.estimate, estimate_fitness=fitness, estimate_error=error
            )
        if answer == member.answer:
            return False
        member.answer, member.answer_us = answer, now_us
        if self._journal:
            self._journal.answers.append((now_us, member.id, answer))
        return True

    def _rank(self, answer: Answer) -> float:
        """Return the number by which an answer's mean of noisy values ranks, or infinity if it has none."""
        if answer.estimate_fitness is None:
            return math.inf
        return self.judge.task.goal.cautious(answer.estimate_fitness, answer.estimate_error)

    def add_ahead_of_tick(self, member: Member, now_us: int) -> bool:
        """Count the evaluations that a mote has finished since its last tick, as `add` does.

        Its adoptions since then are left out: whether it made them depends on when its messages arrived.
        """
        improved = False
        for work in member.uncounted:
            own = [entry for entry in work.log if entry.source is None]
            improved |= self.add(member, work._replace(log=own), now_us)
            member.evaluations, member.invalid = work.evaluations, work.invalid
            if own:
                member.set_best(own[-1])
            if isinstance(work, Report):
                member.verification = work.verification
        member.report = member.progress = None
        return improved
