"""When a run ends, and why."""

from collections.abc import Callable

from dowsn_broker import clock
from dowsn_broker.clock import NEVER, Clock
from dowsn_broker.simulation.agenda import Agenda
from dowsn_broker.simulation.batteries import Batteries
from dowsn_broker.simulation.plan import ALL_DEAD, FIRST_DEATH, Plan
from dowsn_broker.simulation.resumes import Resumes
from dowsn_broker.simulation.roster import Roster
from dowsn_node.formulations.evidence import DONE, RUNNING

_EARLY = ("stop", "target", "converged", FIRST_DEATH, ALL_DEAD)


class Ending:
    """The reason for which a run ends, and the moment at which its clock stops."""

    def __init__(
        self,
        plan: Plan,
        time: Clock,
        roster: Roster,
        agenda: Agenda,
        resumes: Resumes,
        batteries: Batteries,
        on_end: Callable[[str], None],
    ) -> None:
        """`on_end` is called with the reason once the clock has stopped."""
        self.reason: str | None = None
        self.is_early = False
        """Whether the run is ending although its motes have work left."""
        self._plan = plan
        self._clock = time
        self._roster = roster
        self._agenda = agenda
        self._resumes = resumes
        self._batteries = batteries
        self._on_end = on_end
        if plan.task.duration_us is not None:
            time.at(plan.task.duration_us, clock.END, 0, self._finish, None)

    def begin(self, reason: str | None) -> None:
        """Let the run end for this reason, unless it has one already."""
        self.reason = self.reason or reason
        self.is_early = self.reason in _EARLY

    def call_off(self) -> None:
        """Let a run that was given a new budget go on, unless it has reached its target or its duration."""
        if self.reason not in ("target", "duration"):
            self.reason, self.is_early = None, False

    def work_remains(self) -> bool:
        """Return whether an optimizing mote is running or may still join a run that was not told to end."""
        if self.is_early:
            return False
        return self._plan.forever or bool(self._agenda.expected_joins) or self._roster.count(RUNNING) > 0

    def is_idle(self) -> bool:
        """Return whether no mote is running, not even the sink, and no work remains."""
        return not self._roster.count(RUNNING, sinks=True) and not self.work_remains()

    def end_if_idle(self) -> None:
        """Schedule the end of an idle run, unless motes that are done must sleep until its set end."""
        self.begin(self._batteries.ending(expects_joins=bool(self._agenda.expected_joins)))
        end_us = self._plan.task.duration_us or NEVER
        has_end = self._clock.now_us < end_us and (end_us < NEVER or self._plan.until)
        is_sleeping = self._roster.count(DONE) and has_end and not self.reason
        is_extended = self._resumes.extensions and self.reason != "target"
        if self.is_idle() and not is_sleeping and not is_extended:
            self._clock.at(self._clock.now_us, clock.END, 0, self._finish, None)

    def _finish(self, _: None) -> None:
        """Stop the clock and take the last energy samples, unless a mote has yet to send its last report."""
        roster = self._roster
        if self._clock.stopped or roster.count(RUNNING, sinks=True):
            return
        self._clock.stopped = True
        roster.channel.close()
        asleep = [member for member in roster.members.values() if member.state == DONE]
        done = [member for member in asleep if member.optimizes]
        gave_up = any(member.answer and roster.has_budget(member) for member in done)
        self.begin("idle" if gave_up else "evaluations" if done else "no_motes")
        assert self.reason
        self._on_end(self.reason)
        for member in asleep:
            roster.sample(member)
