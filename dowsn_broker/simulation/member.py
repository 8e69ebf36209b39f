"""What the broker knows about one mote."""

import math
from dataclasses import dataclass, field
from operator import attrgetter

from dowsn_broker.clock import NEVER
from dowsn_broker.radio.energy import Ledger
from dowsn_broker.radio.mac import Transceiver
from dowsn_broker.simulation.checkpoint import MoteState
from dowsn_broker.simulation.plan import Plan
from dowsn_broker.topology.positions import Position
from dowsn_node.formulations import formulation
from dowsn_node.formulations.evidence import DONE, RUNNING
from dowsn_node.numerics.arithmetic import FLOAT64, Vector
from dowsn_node.protocol import (
    MAX_ESTIMATE_NUMBERS,
    SINK,
    Answer,
    Assignment,
    BestUpdate,
    Observations,
    Progress,
    Report,
    Task,
    Verification,
)
from dowsn_node.sharing.packets import MAX_FRAGMENTS, MAX_PAYLOAD_BYTES
from dowsn_node.user.units import Units

MAX_STATE_BYTES = 256
LOST_AND_REMOVED = "lost and removed"
"""The pending state of a mote that was both lost and removed.

Its last report does not count, and it may not rejoin.
"""

_SAVED_FIELDS = MoteState._fields[:-1]  # all but `times`, which the ledger holds
_saved_values = attrgetter(*_SAVED_FIELDS)


@dataclass(eq=False, slots=True)
class Member:
    """The broker's view of one mote. The `network` module explains its states.

    The fields up to `crash` are saved in checkpoints, and `MoteState` describes them. The rest last
    only as long as the broker runs.
    """

    id: int
    algorithm: str
    position: Position
    ledger: Ledger
    state: str = RUNNING
    pid: int | None = None
    host: str | None = None
    fitness: float | None = None
    x: bytes | None = None
    evaluations: int = 0
    adopted: int = 0
    invalid: int = 0
    slot_bytes: int = 0
    process_bytes: int | None = None
    incarnation: int = 0
    pending_state: str | None = None
    label: str | None = None
    verification: Verification | None = None
    search_state: bytes = b""
    answer: Answer | None = None
    violation: float | None = None
    death_us: int | None = None
    answer_us: int | None = None
    observations: Observations | None = None
    crash: bytes | None = None

    fatal_points: list[bytes] = field(default_factory=list)
    """The points of its crash events, in the algorithm's terms. A resume forgets them."""
    crashed_after: int | None = None
    """From a crash event until the restart: the evaluations that it had finished."""
    earlier_answer: Answer | None = None
    """Its answer before its last restart."""
    radio: Transceiver | None = None
    promise_us: int | None = None
    """The time of the tick whose report the virtual clock waits for, or None if it waits for none."""
    hold_us: int = 0
    """The time short of which the clock is held for that report. A recorded interruption makes it earlier."""
    progress: Progress | None = None
    """The evaluations that the mote has sent ahead of its next report."""
    report: Report | None = None
    """The report that has arrived and waits for its tick."""
    last_tick_us: int = 0
    sample_due_us: int = 0
    """The time from which the mote's next tick records its energy."""
    has_process: bool = False
    """Whether this broker has started the mote. One that was done before a resume is not started."""
    new_readings: bytes | None = None
    """Readings that have changed, and go to the mote at its next tick."""
    unreachable: bool = False
    returning: bool = False
    """Whether the process was heard again while its loss was under way, so it rejoins once it is lost."""

    @classmethod
    def restore(cls, saved: MoteState, plan: Plan) -> "Member":
        """Rebuild a member from its state in a checkpoint."""
        fields = {name: getattr(saved, name) for name in _SAVED_FIELDS}
        return cls(ledger=Ledger(plan.hardware, saved.times, plan.task.reports_cpu), **fields)

    def save(self, now_us: int) -> MoteState:
        """Return the mote's state at `now_us`, for a checkpoint."""
        return MoteState._make((*_saved_values(self), self.ledger.times(now_us)))

    def keep_only_saved(self, plan: Plan, now_us: int) -> None:
        """Forget what `restore` could not bring back, such as reported cpu time that radio time hides."""
        self.ledger = Ledger(plan.hardware, self.ledger.times(now_us), plan.task.reports_cpu)
        self.ledger.switch(now_us, alive=self.state in (RUNNING, DONE))
        self.radio, self.sample_due_us, self.has_process = None, 0, False

    @property
    def optimizes(self) -> bool:
        """Return whether the mote runs an algorithm, which every mote but the sink does."""
        return self.algorithm != SINK

    def set_pending_state(self, pending_state: str) -> None:
        """Set the state that the mote takes at its next tick. A loss and a removal combine."""
        self.pending_state = (
            pending_state if self.pending_state in (None, pending_state) else LOST_AND_REMOVED
        )

    def restart(self) -> None:
        """Drop what was true only of the mote's last incarnation."""
        self.report = self.progress = self.new_readings = None
        self.has_process, self.crashed_after, self.earlier_answer = True, None, self.answer
        if self.answer and self.answer.converged:
            self.answer = self.answer._replace(converged=False)

    def assignment(self, task: Task, now_us: int) -> Assignment:
        """Return the message that starts this mote at `now_us`, with its counters and best so far."""
        return Assignment(
            task,
            self.id,
            self.algorithm,
            now_us,
            self.incarnation,
            self.evaluations,
            self.adopted,
            self.fitness,
            self.x,
            self.invalid,
            search_state=self.search_state,
            estimate=self.answer and self.answer.estimate,
            violation=self.violation,
            fatal_points=list(self.fatal_points),
            has_crashed=self.crashed_after is not None,
        )

    def report_error(self, report: Report, task: Task) -> str | None:
        """Return why a correct mote could not have sent this report, or None if it could have."""
        frames = report.frames
        if frames and (len(frames) > MAX_FRAGMENTS or max(map(len, frames)) > MAX_PAYLOAD_BYTES):
            return f"a frame above {MAX_PAYLOAD_BYTES} bytes, or too many frames"
        if not task.wall_clock and report.time_us != self.promise_us:
            return "a tick at another time than it had promised"
        if report.next_us is not None and not (
            report.time_us < report.next_us <= (task.duration_us or NEVER - 1)
        ):
            return "a next tick outside the run"
        if len(report.search_state) % 8 or len(report.search_state) > MAX_STATE_BYTES:
            return "a search state of the wrong length"
        if report.answer and not _is_possible(report.answer, task):
            return "an impossible estimate"
        return self.work_error(report, task)

    def work_error(self, work: Report | Progress, task: Task) -> str | None:
        """Return why a correct mote could not have made these evaluations, or None if it could have."""
        if not self.evaluations <= work.evaluations <= (task.evaluations or work.evaluations):
            return "an impossible count of evaluations"
        for entries in (work.log, work.history) if work.log or work.history else ():
            if any(len(entry.x) != 8 * len(task.lower) for entry in entries):
                return "a solution of the wrong length"
        if task.goal.constrained and any(entry.violation is None for entry in work.log):
            return "a solution without its violation"
        return None

    def note_crash(self, x: Vector, task: Task) -> None:
        """Keep the point of the mote's first crash, which is given in the algorithm's terms."""
        self.crash = self.crash or Units(task).packed(x)

    def keep_what_survives_a_crash(self) -> None:
        """Cut the uncounted work down to its counts and its best, so that a rerun counts the same."""
        if works := self.uncounted:
            own = [entry for work in works for entry in work.log if entry.source is None]
            last, self.report = works[-1], None
            self.progress = Progress(
                self.incarnation, last.time_us, last.evaluations, last.invalid, own[-1:], []
            )

    def add_progress(self, progress: Progress) -> None:
        """Keep evaluations that were sent ahead of a report, behind any that came before them."""
        if earlier := self.progress:
            earlier.log.extend(progress.log)
            earlier.history.extend(progress.history)
            progress = progress._replace(log=earlier.log, history=earlier.history)
        self.progress = progress

    def add_report(self, report: Report) -> None:
        """Keep a report for its tick, together with the evaluations that were sent ahead of it."""
        if earlier := self.progress:
            report = report._replace(log=earlier.log + report.log, history=earlier.history + report.history)
        self.report, self.progress = report, None

    @property
    def uncounted(self) -> list[Report | Progress]:
        """The messages, in order, whose evaluations the broker holds and has not counted yet."""
        return [work for work in (self.report, self.progress) if work]

    def apply_report(self, report: Report) -> None:
        """Update the mote's counters, CPU time and node-local best from a report."""
        self.evaluations, self.adopted = report.evaluations, report.adopted
        self.slot_bytes, self.invalid = report.slot_bytes, report.invalid
        self.process_bytes = report.process_bytes or self.process_bytes
        self.verification, self.search_state = report.verification, report.search_state
        if report.observations:
            self.observations = report.observations.after(self.observations)
        if report.cpu_us is not None:
            self.ledger.add_cpu(report.cpu_us)
        if report.log:
            self.set_best(report.log[-1])

    def set_best(self, entry: BestUpdate) -> None:
        """Make an entry of the mote's log its node-local best."""
        self.fitness, self.x, self.violation = entry.fitness, entry.x, entry.violation


def _is_possible(answer: Answer, task: Task) -> bool:
    """Return whether an answer has no estimate, or one of finite numbers, which may have to be a point."""
    if answer.local_minimum and len(answer.local_minimum) != 8 * len(task.lower):
        return False
    if answer.estimate is None:
        return True
    is_point = formulation(task.formulation).mote_side.estimate_is_point
    count, rest = divmod(len(answer.estimate), 8)
    return (
        not rest
        and (count == len(task.lower) if is_point else 1 <= count <= MAX_ESTIMATE_NUMBERS)
        and all(map(math.isfinite, FLOAT64.unpack(answer.estimate)))
    )
