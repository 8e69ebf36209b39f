"""A run's settings as the broker needs them: checked, resolved, and with times in whole microseconds."""

from typing import NamedTuple

from dowsn_broker.radio.hardware import TELOSB, Hardware
from dowsn_broker.radio.medium import Medium
from dowsn_broker.topology.mobility import TracePoint
from dowsn_broker.topology.positions import Position
from dowsn_node.algorithms import spec_of
from dowsn_node.formulations import algorithm_refusal, formulation
from dowsn_node.protocol import Task

MAX_MOTES = 10_000

# The kinds of event.
JOIN, REMOVE, MOVE, OUTAGE, STOP = "join", "remove", "move", "outage", "stop"
LOST, REJOIN, RESUME, CRASH = "lost", "rejoin", "resume", "crash"

# The deaths at which a run can be told to end, which are also its `ended_by`.
FIRST_DEATH, ALL_DEAD = "first_death", "all_dead"


class PlannedEvent(NamedTuple):
    """A change to the swarm, scripted or live."""

    time_us: int
    kind: str
    node: int | None = None
    at: Position | None = None
    """The position that a mote joins at or moves to."""
    algorithm: str | None = None
    until_us: int | None = None
    """The end of an outage."""
    budget: int | None = None
    """For a resume: each mote's budget from then on. Motes that are done but have some left run again."""
    spent: list[tuple[int, int]] | None = None
    """For a resume: each running mote's id, and the evaluations that it had finished at the interruption.

    For a crash: the same of its mote.
    """
    x: list[float] | None = None
    """The point of a crash, in the algorithm's terms."""


class Placement(NamedTuple):
    """The id and position of an optimizing mote that is present at the start of the run."""

    node: int
    position: Position
    label: str | None = None
    """The mote's name in the user's file, if that differs from its id."""
    period_us: int | None = None
    """The mote's own tick period, which a cluster head has, or None for the run's period."""


class Plan(NamedTuple):
    """Everything that the broker needs to simulate a run."""

    task: Task
    medium: Medium
    algorithm: str
    placements: list[Placement]
    sink: int | None
    """The id of the mote that only listens, if there is one."""
    events: list[PlannedEvent]
    target: float | None
    """The fitness that ends the run, once a feasible point is at least as good."""
    battery_mj: float | None
    forever: bool
    """Whether the run goes on, and waits for new motes, when none has work left."""
    trace: list[TracePoint] = []  # noqa: RUF012 - never changed
    """The mobility trace, in order of time."""
    trace_loop_us: int = 0
    """The time at which the trace starts again, if that is after its last line."""
    travels: bool = False
    """Whether the trace holds waypoints, between which the motes travel, and does not repeat."""
    hardware: Hardware = TELOSB
    until: str | None = None
    """`FIRST_DEATH` or `ALL_DEAD`, if the run ends there."""
    new_budget: int | None = None
    """For a run that is being resumed: the budget with which its motes go on, also those that are done."""
    code: dict[str, str] = {}  # noqa: RUF012 - never changed
    """The label of each piece of the user's code that a mote's process must hold, by its setting."""
    readings: dict[int, bytes] | None = None
    """If the broker hands out readings: those of each mote, packed, also of later ones."""

    @property
    def has_readings_on_nodes(self) -> bool:
        """Return whether each mote's process must bring its own readings."""
        return self.task.has_readings and self.readings is None and "data" not in self.code

    def refusal_of(self, algorithm: str | None) -> str | None:
        """Return why a mote cannot join the run with this built-in algorithm, or None if it can."""
        if algorithm is None or algorithm == self.algorithm:
            return None
        rules = formulation(self.task.formulation).rules
        if not rules.mixes_algorithms:
            return (
                f"every mote of this {rules.noun} runs {self.algorithm}: leave out the algorithm {algorithm}"
            )
        return algorithm_refusal(self.task.formulation, algorithm, spec_of(algorithm))

    @property
    def first_motes(self) -> list[int]:
        """Return the ids of the motes that start the run, including the sink."""
        return [placement.node for placement in self.placements] + ([self.sink] if self.sink else [])
