"""A run's state at one moment: all that a result shows and all that a resumed run needs."""

from typing import NamedTuple

from dowsn_broker.energy import Times
from dowsn_broker.plan import Position

RUNNING, DONE, REMOVED, LOST, DEPLETED, FAILED = "running", "done", "removed", "lost", "depleted", "failed"
FINISHED, INTERRUPTED = "finished", "interrupted"
FRUITLESS = "no solution was found"
"""Starts the error of a run that ended as it should, but without one."""


class Counts(NamedTuple):
    sent: int = 0
    dropped_busy: int = 0
    delivered: int = 0
    collided: int = 0
    lost: int = 0
    overflowed: int = 0
    max_payload_bytes: int = 0


class Found(NamedTuple):
    fitness: float
    x: bytes
    node: int


class MoteState(NamedTuple):
    id: int
    pid: int | None
    host: str | None
    state: str
    algorithm: str
    position: Position
    fitness: float | None
    x: bytes | None
    evaluations: int
    adopted: int
    invalid: int
    slot_bytes: int
    process_bytes: int | None
    life: int
    fate: str | None
    """The state that the mote takes at its next tick."""
    label: str | None
    times: Times


class Live(NamedTuple):
    """What holds only while the broker runs."""

    broker_pid: int
    speed: float | None
    paused: bool
    held_by: int | None
    waiting_for: int
    """Processes still to connect before the run starts."""


class Checkpoint(NamedTuple):
    seed: int
    state: str = RUNNING
    ended_by: str | None = None
    """While the run goes on: the limit that is ending it, if one is."""
    error: str | None = None
    time_us: int = 0
    first_death_us: int | None = None
    frames_numbered: int = 0
    best: Found | None = None
    radio: Counts = Counts()
    live: Live | None = None
    motes: list[MoteState] = []  # noqa: RUF012 - never changed
