"""The changes that are still to come in a run, whether they are scripted or live."""

from collections import Counter
from collections.abc import Callable, Mapping

from dowsn_broker import clock
from dowsn_broker.clock import NEVER, Clock
from dowsn_broker.simulation.plan import JOIN, REJOIN, RESUME, STOP, Plan, PlannedEvent
from dowsn_broker.simulation.resumes import Resumes
from dowsn_broker.simulation.roster import Roster
from dowsn_node.formulations.convergence import Convergence


class Agenda:
    """The schedule of a run's events.

    A live change takes the same path as a scripted one: it is stamped with a time, appended to `unrecorded`
    and scheduled on the clock. That is why the recorded events rerun to the same result.
    """

    def __init__(
        self,
        plan: Plan,
        time: Clock,
        roster: Roster,
        resumes: Resumes,
        convergence: Convergence,
        handlers: Mapping[str, Callable[[PlannedEvent], None]],
    ) -> None:
        """`handlers` has the function that carries out each kind of event."""
        self.unrecorded: list[PlannedEvent] = []
        """The live events that have not been written to the record yet, in order."""
        self.expected_joins: Counter[int] = Counter()
        """The joins and rejoins still to come, by mote."""
        self.live_due_us = 0
        """Live events up to this time happen even while the run is paused."""
        self._clock = time
        self._roster = roster
        self._resumes = resumes
        self._convergence = convergence
        self._handlers = handlers
        self._end_us = plan.task.duration_us or NEVER
        self._last_id = max([0, *plan.first_motes, *(event.node or 0 for event in plan.events)])

    @property
    def spare_ids(self) -> list[int]:
        """Return the ids of the motes that have readings, and have neither joined nor been asked to."""
        return sorted(self._roster.readings.keys() - self._roster.members.keys() - self.expected_joins.keys())

    def schedule(self, event: PlannedEvent) -> None:
        """Put an event on the clock, unless it is a join that comes too late."""
        if event.kind in (JOIN, REJOIN) and event.node:
            if event.time_us >= self._end_us:
                return
            self.expected_joins[event.node] += 1
        self._resumes.expect(event)
        self.wait_out(event)
        phase = clock.RESTART if event.kind == RESUME else clock.CHANGE
        self._clock.at(event.time_us, phase, 0, self._handlers[event.kind], event)

    def wait_out(self, event: PlannedEvent) -> None:
        """Keep the run from ending as converged until the motes have had time to notice an event."""
        if event.kind not in (STOP, RESUME) and event.time_us < self._end_us:
            self._convergence.expect_change(max(event.time_us, event.until_us or 0))

    def submit(self, event: PlannedEvent) -> PlannedEvent:
        """Schedule a live event after all that has happened. Return it with its time, and a joiner's id."""
        if event.kind == JOIN:
            event = event._replace(node=min(self.spare_ids, default=self._last_id + 1))
            self._last_id = max(self._last_id, event.node or 0)
        event = event._replace(time_us=max(event.time_us, self.stamp_live_change()))
        if not self._clock.stopped:  # an event recorded after the end would make a rerun end differently
            self.unrecorded.append(event)
            self.schedule(event)
        return event

    def stamp_live_change(self) -> int:
        """Return the earliest time at which a live change can happen, and let the clock run that far."""
        # Only the wall clock waits at the end, for the last reports.
        self.live_due_us = min(self._clock.now_us + 1, self._end_us)
        return self.live_due_us

    def note_arrival(self, node: int) -> None:
        """Count an expected join or rejoin as arrived."""
        self.expected_joins[node] -= 1
        if not self.expected_joins[node]:
            del self.expected_joins[node]
        self._convergence.note_change(self._clock.now_us)
