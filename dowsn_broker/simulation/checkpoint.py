"""A run's state at one moment: all that a result shows and all that a resumed run needs."""

from typing import NamedTuple

from dowsn_broker.radio.delivery import FrameCounts
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.radio.hardware import TELOSB, Hardware
from dowsn_broker.topology.positions import Position
from dowsn_node.formulations.evidence import (
    FINISHED,
    RUNNING,
    BestSolution,
    Evidence,
    Measurement,
    evidence_of_motes,
)
from dowsn_node.numerics.ranking import Goal
from dowsn_node.protocol import Answer, Observations, Task, Verification


class MoteState(NamedTuple):
    """One mote's part of a checkpoint. `fitness`, `x` and `violation` are its node-local best."""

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
    """How many solutions the mote has adopted from others."""
    invalid: int
    """How many of its evaluations gave no number."""
    slot_bytes: int
    """The memory that the solutions kept by its algorithm take."""
    process_bytes: int | None
    """The memory of its process."""
    incarnation: int
    """How often the mote has been restarted."""
    pending_state: str | None
    """The state that the mote takes at its next tick."""
    label: str | None
    """The mote's name in the user's file, if that differs from its id."""
    verification: Verification | None
    search_state: bytes
    """What its algorithm needs to go on after a restart."""
    answer: Answer | None
    """What its algorithm last said of its work, if that has its own messages."""
    violation: float | None
    death_us: int | None
    """When its battery was found empty."""
    answer_us: int | None
    """When `answer` last changed."""
    observations: Observations | None
    crash: bytes | None
    """The first point during whose evaluation its process ended."""
    times: StateTimes


class LiveState(NamedTuple):
    """The part of a checkpoint that is valid only while the broker runs."""

    broker_pid: int
    speed: float | None
    paused: bool
    held_by: int | None
    """The mote whose report the clock is waiting for."""
    waiting_for: int
    """How many mote processes must still connect before the run starts."""


class Checkpoint(NamedTuple):
    """The state of a run at one moment, from which it can be shown or resumed."""

    seed: int
    state: str = RUNNING
    ended_by: str | None = None
    """Why the run ended. While it is still running, this is the limit that is ending it, if any."""
    error: str | None = None
    time_us: int = 0
    first_death_us: int | None = None
    """When the first mote's battery ran out."""
    frames_numbered: int = 0
    """How many frames have gone on the air, so that a resumed run continues their numbers."""
    best: BestSolution | None = None
    radio: FrameCounts = FrameCounts()
    live: LiveState | None = None
    motes: list[MoteState] = []  # noqa: RUF012 - never changed
    hardware: Hardware = TELOSB
    battery_mj: float | None = None
    """The energy with which each mote but the sink starts, or None if it is unlimited."""
    best_changes: int = 0
    """At how many moments the network's best solution has improved."""
    counted_ahead: bool = False
    """Whether the run was cut short, and the evaluations since each mote's last tick were counted."""
    uncounted: tuple[int, BestSolution | None] = (0, None)
    """While the run goes on: the number and the best of the evaluations that wait for their ticks."""
    measurement: Measurement | None = None
    """The judge's latest measurement, if it takes any."""
    goal: Goal = Goal()
    formulation: str = "shared"

    @classmethod
    def before_start(cls, task: Task) -> "Checkpoint":
        """Return the state of a run that has not begun."""
        return cls(task.seed, goal=task.goal, formulation=task.formulation)

    def evidence(self) -> Evidence:
        """Return the part of the checkpoint from which the formulation gives its verdict."""
        return Evidence(
            formulation=self.formulation,
            goal=self.goal,
            time_us=self.time_us,
            motes=evidence_of_motes(self.motes),
            best=self.best,
            measurement=self.measurement,
            state=self.state,
            ended_by=self.ended_by if self.state == FINISHED else None,
            error=self.error,
        )
