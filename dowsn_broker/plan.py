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
    range_m: float
    loss: float
    mac: str


class Plan(NamedTuple):
    task: Task
    medium: Medium
    algorithm: str
    positions: list[Position]
    """Of the optimizing motes that start the run, whose ids count from 1."""
    sink: bool
    """Adds a listen-only mote, with the next id."""
    events: list[Event]
    target: float | None
    battery_mj: float | None
    forever: bool
