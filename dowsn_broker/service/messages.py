"""The messages that a launcher and its broker send each other."""

from typing import NamedTuple, get_args

from dowsn_broker.service.auth import ExternalEndpoint
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.plan import Plan
from dowsn_node.formulations.evidence import BestSolution
from dowsn_node.protocol import Evaluation


class BrokerConfig(NamedTuple):
    """The launcher's first message, which says what to run and how."""

    plan: Plan
    saved: Checkpoint | None = None
    """The checkpoint to resume from, if any."""
    out: str | None = None
    """The run's folder, or None to keep no record."""
    lock_id: str = ""
    """The id of the launcher's lock on that folder."""
    in_process: bool = True
    speed: float | None = None
    failure_timeout_s: float = 3.0
    secret: str | None = None
    """The secret that control commands must carry. Without one, an in-process run opens no socket."""
    token: str = ""
    """The token with which the launcher's own motes join."""
    patience_s: float = 120.0
    """How long to wait, before the run starts, for one more mote to connect."""
    reports_bests: bool = False
    """Whether each new best solution is sent to the launcher. The virtual clock then waits for `Proceed`."""


class SpawnFailure(NamedTuple):
    """The launcher's message that the mote processes with this token have ended or never started."""

    token: str
    cause: str


class Proceed(NamedTuple):
    """The launcher's reply to a new best solution, which lets the run continue or stops it."""

    stop: bool


class Suspend(NamedTuple):
    """The launcher's request to interrupt the run without dismissing its motes, which wait for a resume."""


class NewReadings(NamedTuple):
    """The launcher's message that the file of readings has changed, with each mote's packed readings."""

    readings: dict[int, bytes]


LauncherMessage = SpawnFailure | ExternalEndpoint | Proceed | Suspend | NewReadings
LAUNCHER_MESSAGES: tuple[type[LauncherMessage], ...] = get_args(LauncherMessage)


class Listening(NamedTuple):
    """The broker's message that its socket is open, and how many mote processes it waits for."""

    endpoint: str
    processes_needed: int


class BindResult(NamedTuple):
    """The result of binding an external endpoint: its address, or an error message."""

    endpoint: str | None
    error: str | None = None


class SpawnRequest(NamedTuple):
    """The broker's request that the launcher start mote processes that carry this token."""

    token: str
    motes: int
    host: str | None


class Remark(NamedTuple):
    """A line of text that the broker wants the user to see."""

    text: str


class NewBest(NamedTuple):
    """A new best solution of the network, with the evaluations and the improvements counted so far."""

    best: BestSolution
    evaluations: int
    best_changes: int


class HistoryRows(NamedTuple):
    """The (mote, evaluation) pairs that were counted since the last such message."""

    rows: list[tuple[int, Evaluation]]


BrokerMessage = Listening | BindResult | SpawnRequest | Remark | NewBest | HistoryRows | Checkpoint
"""A message from the broker to its launcher. A checkpoint whose state is not `running` is the last one."""
BROKER_MESSAGES: tuple[type[BrokerMessage], ...] = get_args(BrokerMessage)
