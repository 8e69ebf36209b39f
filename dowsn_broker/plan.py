"""A run as the broker needs it: checked, resolved, and in whole microseconds."""

from typing import NamedTuple

from dowsn_node.protocol import Task

Position = tuple[float, float, float]

MAX_MOTES = 10_000

JOIN, REMOVE, MOVE, OUTAGE, STOP = "join", "remove", "move", "outage", "stop"
LOST, REJOIN, RESUME = "lost", "rejoin", "resume"


class Event(NamedTuple):
    """A change to the swarm, scripted or live."""

    time_us: int
    kind: str
    node: int | None = None
    at: Position | None = None
    algorithm: str | None = None
    until_us: int | None = None


class Medium(NamedTuple):
    """A model reads those of the parameters that concern it. Most bear Cooja's names."""

    range_m: float
    interference_m: float
    loss: float
    mac: str
    radio: str = "udgm"
    success_ratio_rx: float = 0.9
    success_ratio_tx: float = 1.0
    rx_sensitivity: float = -100.0
    rssi_inflection_point: float = -92.0
    path_loss_exponent: float = 3.0
    awgn_sigma: float = 3.0
    links: list[tuple[int, int, float]] = []  # noqa: RUF012 - never changed
    """Source, destination and ratio."""


class Spot(NamedTuple):
    """An optimizing mote that starts the run."""

    node: int
    position: Position
    label: str | None = None
    """What the user's file calls it, where that is not its id."""
    period_us: int | None = None
    """Its own, as a cluster's head."""


class Step(NamedTuple):
    """A line of a mobility trace. The mote keeps its height."""

    time_us: int
    node: int
    x_m: float
    y_m: float


class Plan(NamedTuple):
    task: Task
    medium: Medium
    algorithm: str
    spots: list[Spot]
    sink: int | None
    """The id of a listen-only mote."""
    events: list[Event]
    target: float | None
    battery_mj: float | None
    forever: bool
    trace: list[Step] = []  # noqa: RUF012 - never changed
    """In order of time."""

    @property
    def first_motes(self) -> list[int]:
        return [spot.node for spot in self.spots] + ([self.sink] if self.sink else [])
