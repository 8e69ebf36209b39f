"""What an interruption counts, and with which motes and budget a resume goes on.

A mote's evaluations count at its ticks. Those of a user's objective are too costly to lose, so `wind_up`
counts the ones finished since then when a run is cut short. The resume event records each mote's count. In a
rerun, each mote stops at that count, and the clock waits there for all of them.
"""

from collections.abc import Callable

from dowsn_broker import clock
from dowsn_broker.clock import NEVER, Clock
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.member import Member
from dowsn_broker.simulation.plan import CRASH, RESUME, Plan, PlannedEvent
from dowsn_broker.simulation.roster import Roster
from dowsn_node.formulations.evidence import DONE, RUNNING, BestSolution


class Resumes:
    """The interruptions and resumes of one run, whether they happen now or are rerun from its events."""

    def __init__(
        self,
        plan: Plan,
        saved: Checkpoint,
        time: Clock,
        roster: Roster,
        count_ahead: Callable[[Member], None],
    ) -> None:
        """`count_ahead` counts the evaluations that a mote has finished since its last tick."""
        self.counted_ahead = saved.counted_ahead
        self.upcoming: list[PlannedEvent] = []
        """The resume events still to come that record an interruption's counts, in order."""
        self.extensions = 0
        """How many resume events with a budget are still to come. The run waits for them."""
        self._crashes: list[PlannedEvent] = []
        self._plan = plan
        self._clock = time
        self._roster = roster
        self._count_ahead = count_ahead

    def wind_up(self) -> None:
        """Count the evaluations that the running motes have finished, for a run that is cut short.

        That happens in a microsecond of its own, before any tick in it, which a rerun can repeat exactly.
        """
        time, task = self._clock, self._plan.task
        stopped, time_us = time.stopped, min(time.now_us + 1, task.duration_us or NEVER)
        time.keep_only(clock.CHANGE, clock.RESTART, clock.END)
        time.stopped = time.held = False
        time.at(time_us, clock.CHANGE, clock.INTERRUPTION_KEY, self._interrupt, None)
        time.run(time_us)
        time.stopped, self.counted_ahead = stopped, not task.wall_clock

    def new_event(self) -> PlannedEvent:
        """Return the event with which a run that was restored from a checkpoint goes on."""
        spent = (
            [(each.id, each.evaluations) for each in self._roster.running()] if self.counted_ahead else None
        )
        self.counted_ahead = False
        self.extensions += bool(self._plan.new_budget)
        return PlannedEvent(self._clock.now_us, RESUME, budget=self._plan.new_budget, spent=spent)

    def expect(self, event: PlannedEvent) -> None:
        """Schedule the interruption that came before a recorded resume, if the event has its counts."""
        self.extensions += bool(event.budget)
        if event.kind == CRASH:
            self._crashes.append(event)
        elif event.spent is not None and not self._plan.task.wall_clock:
            self.upcoming.append(event)
            self._clock.at(event.time_us, clock.CHANGE, clock.INTERRUPTION_KEY, self._interrupt, event)

    def next_interruption(self, member: Member) -> tuple[int, int] | None:
        """Return the time of the next recorded interruption, and the mote's evaluations by then.

        A recorded crash interrupts only its own mote.
        """
        crashes = [
            each for each in self._crashes if each.node == member.id and each.time_us > self._clock.now_us
        ]
        event = min([*self.upcoming[:1], *crashes], key=lambda each: each.time_us, default=None)
        if event is None:
            return None
        return event.time_us, dict(event.spent or ()).get(member.id, member.evaluations)

    def motes_to_restart(self, budget: int | None) -> list[Member]:
        """Return the motes that a resume with this budget restarts, in order of id."""
        return [
            member
            for _, member in sorted(self._roster.members.items())
            if member.state == RUNNING or (member.state == DONE and member.evaluations < (budget or 0))
        ]

    def uncounted(self) -> tuple[int, BestSolution | None]:
        """Return the number and the best of the evaluations that an interruption would count."""
        waiting = [(member, works) for member in self._roster.running() if (works := member.uncounted)]
        latest = [(member.id, work.log[-1]) for member, works in waiting for work in works if work.log]
        bests = [
            BestSolution(entry.fitness, entry.x, node, entry.violation, entry.time_us)
            for node, entry in latest
        ]
        count = sum(works[-1].evaluations - member.evaluations for member, works in waiting)
        return count, min(bests, key=lambda best: best.score(self._plan.task.goal), default=None)

    def _interrupt(self, event: PlannedEvent | None) -> None:
        """Cancel all ticks and frames, and count the evaluations that the running motes have finished."""
        if event:
            self.upcoming.remove(event)
        self._clock.keep_only(clock.CHANGE, clock.RESTART, clock.END)
        for member in self._roster.running():
            member.promise_us = None
            self._count_ahead(member)
