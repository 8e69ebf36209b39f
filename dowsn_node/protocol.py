"""The messages between a mote and its broker. They do not cross the emulated radio.

A message is `[kind, sequence, body]`. The mote numbers its requests, and repeats a request until the reply
with that number arrives. The broker acts on each number once and then repeats its last reply, so a broken
connection neither loses nor duplicates anything. These are the requests and their replies:

    Hello     ->  Assignment
    Report    ->  Delivery, or a new Assignment (the mote restarts), or Rejoin (it sends Hello again)
    Progress  ->  Ack, or one of those two

Points and fitnesses are in the user's own units and sign. A `violation` is the largest amount by which a
point breaks a constraint, and is None in a run without constraints.

Ping, Halt, Shutdown and Leave may come at any time. In every version of the protocol, Hello is kind 0 and
starts with the version, and Shutdown is kind 1, so that a version mismatch can always be explained.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from dowsn_node import wire
from dowsn_node.numerics.ranking import Goal

VERSION = 3
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_EXCEPTIONS = 3  # how many types of exception a mote reports
MAX_ESTIMATE_NUMBERS, MAX_DOUBT_CHARACTERS = 10_000, 500
SINK = "sink"
"""The algorithm name given to a sink, which is a mote that only listens."""
GRACE_S = 2.0  # how long a run that ends early waits for an evaluation that is under way


class BestUpdate(NamedTuple):
    """A log entry for one change of the node-local best."""

    time_us: int
    evaluations: int
    fitness: float
    x: bytes
    """The new best point, packed as little-endian float64."""
    source: int | None
    """The id of the mote that the solution was adopted from, or None if this mote found it."""
    violation: float | None = None


class Crash(NamedTuple):
    """The evaluation during which a mote's process ended."""

    node: int
    pid: int
    evaluations: int
    """How many the mote had finished before it."""
    invalid: int
    best: BestUpdate | None
    """The best point that it had found since its last tick, if any."""
    x: bytes
    """The point, as little-endian float64. It is in the algorithm's terms, which a restart must match."""
    restarts: bool
    """Whether the point ranks worst, so that the mote is started again."""


class Hello(NamedTuple):
    """A mote process's first request, which asks the broker for an assignment."""

    version: int
    token: str
    """The secret which proves that the run's launcher started this process."""
    host: str
    pid: int
    code: dict[str, str] = {}  # noqa: RUF012 - never changed
    """The label of each piece of the user's code that this process has loaded, by its setting."""
    has_workdir: bool = False
    replaceable: bool = False
    """Whether the launcher starts another process if this one's host or Dask worker goes away."""
    replaces: bool = False
    """Whether this is such a process, which takes over a mote that is out of reach."""
    readings: str | None = None
    """If the process holds its own readings, the name of their mote, or "" if they name none."""
    crash: Crash | None = None
    """What ended the process in whose place this one was started."""


class Shutdown(NamedTuple):
    """The broker's instruction to a mote process to exit."""

    refusal: str | None = None
    """The reason why the broker refuses the process, or None for a normal exit."""


class Task(NamedTuple):
    """The problem and the settings that all motes of a run share."""

    seed: int
    problem: str
    arithmetic: str
    lower: list[float]
    upper: list[float]
    imitation_rate: float
    standalone: bool
    period_us: int
    eval_cost_us: int
    evaluations: int | None
    duration_us: int | None
    wall_clock: bool
    objective: str | None = None
    """The label of the user's objective. If it is set, it is minimized instead of `problem`."""
    x0: list[float] | None = None
    integral: list[int] = []  # noqa: RUF012 - never changed
    """The indices of the variables that take only integer values."""
    errors_are_worst: bool = False
    eval_timeout_s: float | None = None
    send: str = "periodic"
    """The name of the send policy, which decides at which ticks a mote broadcasts."""
    x0_node: int = 1
    """The mote whose built-in algorithm starts at `x0`."""
    verify: bool = False
    """Whether each mote spends its last evaluation on repeating its best point."""
    history: bool = False
    """Whether motes report every evaluation, and not only their improvements."""
    has_workdir: bool = False
    formulation: str = "shared"
    """The name of the kind of problem."""
    has_readings: bool = False
    """Whether each mote's objective takes its own readings."""
    follows_readings: bool = False
    """Whether a mote takes its readings anew whenever it wakes."""
    has_jac: bool = False
    """Whether the user gave a gradient: as a function of its own, or else as the objective's second value."""
    has_residuals: bool = False
    """Whether the objective returns a vector, the sum of whose squares is the cost."""
    goal: Goal = Goal()
    log_scale: list[int] = []  # noqa: RUF012 - never changed
    """The indices of the variables that are searched by their logarithms."""
    eval_interval_us: int = 0
    """The least time from the start of one evaluation to that of the next. A mote sleeps for the rest."""

    @property
    def eval_step_us(self) -> int:
        """The time from the start of one evaluation to that of the next, on the virtual clock."""
        return max(self.eval_cost_us, self.eval_interval_us)

    @property
    def reports_cpu(self) -> bool:
        """Whether every mote reports its time spent computing, as it does not compute all the time."""
        return self.wall_clock or self.eval_interval_us > self.eval_cost_us

    def work_us(self, evaluations: int) -> int:
        """Return the time until this many evaluations have ended, on the virtual clock."""
        return evaluations and (evaluations - 1) * self.eval_step_us + self.eval_cost_us

    def evaluations_in(self, span_us: int) -> int:
        """Return how many evaluations end within this time, on the virtual clock."""
        return (span_us - self.eval_cost_us) // self.eval_step_us + 1

    @property
    def is_timed(self) -> bool:
        """Whether a mote loses evaluations or real time by sleeping."""
        return self.wall_clock or self.duration_us is not None or self.evaluations is None


class Probe(NamedTuple):
    """The broker's request for a mote's own cost at a point, from which its judge measures a total."""

    number: int
    x: bytes
    is_last: bool = False
    """Whether the run has ended, so that the mote also looks whether its readings have changed."""


class OwnCost(NamedTuple):
    """A mote's answer to the probe with this number. `cost` is None if the point had none."""

    number: int
    cost: float | None
    is_stale: bool = False
    """Whether the mote's readings now give another cost there than those on which its estimate rests."""


class MoteStatus(NamedTuple):
    """What the broker tells a mote about itself, in a run with code of the user's."""

    position: tuple[float, float, float]
    battery_j: float | None
    finish: bool = False
    """Whether the run is ending, so that the mote must make its last report."""
    verify: bool = False
    """Whether it repeats its best point before that report."""
    probe: Probe | None = None
    readings: bytes | None = None
    """The mote's readings, if they have changed."""


class Assignment(NamedTuple):
    """The broker's instruction to a process to run a new mote, or to resume one from the record."""

    task: Task
    node: int
    algorithm: str
    start_us: int
    incarnation: int = 0
    """The number of times that the mote has been restarted."""
    evaluations: int = 0
    adopted: int = 0
    fitness: float | None = None
    x: bytes | None = None
    """The node-local best point to resume from, packed as little-endian float64.

    Without a fitness it is evaluated again first, as the objective may have changed.
    """
    invalid: int = 0
    status: MoteStatus | None = None
    interruption: tuple[int, int] | None = None
    """In the rerun of a resumed run: when it was interrupted, and how many evaluations the mote had made."""
    search_state: bytes = b""
    """What the mote's last report held under that name."""
    estimate: bytes | None = None
    """The estimate in its last report."""
    readings: bytes | None = None
    """The mote's own readings, packed, unless it gets them in another way."""
    violation: float | None = None
    """The violation at `x`."""
    fatal_points: list[bytes] = []  # noqa: RUF012 - never changed
    """The `x` of each `Crash` of this mote, in order. These points rank worst without being evaluated."""
    has_crashed: bool = False
    """Whether the last of them has caused this restart, and has yet to count as an evaluation."""


class Evaluation(NamedTuple):
    """An entry in the history of all evaluations. `fitness` is None if the point had none."""

    time_us: int
    fitness: float | None
    x: bytes
    violation: float | None = None


class Verification(NamedTuple):
    """The fitness of a mote's best point, and what evaluating it again gave, or None for no number."""

    fitness: float
    repeated: float | None
    violation: float | None = None
    """The violation that a point which had been feasible then had, or None if it stayed feasible."""

    @property
    def agrees(self) -> bool:
        """Whether the two values differ by at most one part in a billion, and a feasible point stayed so."""
        is_same = self.repeated is not None and math.isclose(self.fitness, self.repeated, rel_tol=1e-9)
        return is_same and self.violation is None


class ToleratedBreach(NamedTuple):
    """How far a mote's best point breaks one constraint, beside the size of that constraint's values."""

    violation: float
    """The point's violation, by which the verdict recognizes it."""
    constraint: int
    amount: float
    size: float


class Observations(NamedTuple):
    """What a mote has noticed about the user's functions."""

    exceptions: dict[str, str] = {}  # noqa: RUF012 - never changed
    """For each type of exception that was ranked worst, the first one in a line."""
    breach: ToleratedBreach | None = None
    residuals_are_costs: bool | None = None
    """With `residuals`, whether the objective has only given one number at a time, and no negative one."""

    def after(self, earlier: "Observations | None") -> "Observations":
        """Return these together with what the mote had noticed before it was restarted."""
        if earlier is None or earlier == self:
            return self
        exceptions = list((earlier.exceptions | self.exceptions | earlier.exceptions).items())
        return self._replace(
            exceptions=dict(exceptions[:MAX_EXCEPTIONS]), breach=self.breach or earlier.breach
        )


class Answer(NamedTuple):
    """What an algorithm with its own messages says of its work. None stands for what it does not say."""

    estimate: bytes | None = None
    """Its current answer, packed as little-endian float64."""
    converged: bool | None = None
    counted: int | None = None
    """How many motes that answer rests on."""
    doubt: str | None = None
    """Why that answer may be wrong."""
    estimate_fitness: float | None = None
    """The mean of fresh evaluations at the estimate, if the objective is noisy."""
    estimate_error: float | None = None
    """The standard error of that mean."""
    local_minimum: bytes | None = None
    """The point at which a local descent has met its tolerance. It is empty while none has."""
    covariance: bytes | None = None
    """The covariance matrix of the estimate, packed row by row."""


class Progress(NamedTuple):
    """The evaluations that a mote has finished since its last message, sent ahead of its next report.

    The broker counts them with that report, or at once if the run is interrupted before it.
    """

    incarnation: int
    time_us: int
    evaluations: int
    invalid: int
    log: list[BestUpdate]
    history: list[Evaluation]
    halted: bool = False
    """Whether this answers Halt, so that the mote has no evaluation under way and starts no other."""


class Report(NamedTuple):
    """A mote's request at each tick, with frames for the radio and telemetry. Counts are cumulative."""

    incarnation: int
    time_us: int
    next_us: int | None
    """The mote's promise to send no frame before this time, or None if it has finished its work."""
    frames: list[bytes]
    evaluations: int
    adopted: int
    log: list[BestUpdate]
    slot_bytes: int
    process_bytes: int | None = None
    cpu_us: int | None = None
    """The time spent computing since the last report, or None from a mote that computes all the time."""
    invalid: int = 0
    """The number of evaluations that gave no valid fitness."""
    error: str | None = None
    """The error message if the user's code failed. A report that has one ends the run."""
    history: list[Evaluation] = []  # noqa: RUF012 - never changed
    verification: Verification | None = None
    search_state: bytes = b""
    """The few numbers from which a built-in algorithm goes on after a restart, as little-endian float64."""
    answer: Answer | None = None
    own_cost: OwnCost | None = None
    observations: Observations | None = None


class Delivery(NamedTuple):
    """The broker's usual reply to a report, with the frames that the mote's radio received."""

    frames: list[tuple[int, bytes]]
    """The (sender, payload) pairs that arrived since the last tick."""
    status: MoteStatus | None = None


class Ack(NamedTuple):
    """The broker's usual reply to Progress."""


class Halt(NamedTuple):
    """The broker's instruction to start no further evaluation, and to send Progress for the finished ones."""


class Rejoin(NamedTuple):
    """The broker's reply to a process that it does not know, which must then send Hello again."""


class Ping(NamedTuple):
    """The message with which the broker tests a connection and shows the mote that it is alive."""


class Leave(NamedTuple):
    """A mote's request to be removed from the run."""


Message = Hello | Shutdown | Assignment | Report | Delivery | Rejoin | Ping | Leave | Progress | Ack | Halt
_KINDS: tuple[type[Message], ...] = get_args(Message)
_NUMBERS = {kind: number for number, kind in enumerate(_KINDS)}
_READERS = [wire.reader(kind) for kind in _KINDS]


class VersionError(wire.MalformedError):
    """The error raised when the peer uses another version of the protocol."""


def encode(message: Message, sequence: int = 0, pack: Callable[[object], bytes] = wire.pack) -> bytes:
    """Serialize a message together with its kind and sequence number."""
    return pack((_NUMBERS[type(message)], sequence, message))


def decode(envelope: Any) -> tuple[Message, int]:
    """Return the message and sequence number in an unpacked envelope. Raise MalformedError if invalid."""
    if type(envelope) is not list or len(envelope) != 3:
        raise wire.MalformedError("not a message")
    number, sequence, body = envelope
    if type(number) is not int or not 0 <= number < len(_KINDS):
        raise wire.MalformedError("not a message")
    if number == 0 and type(body) is list and body and isinstance(body[0], int) and body[0] != VERSION:
        raise VersionError(
            f"the broker speaks protocol version {VERSION} and this host version {body[0]}: "
            "install the same DOWSN release on both"
        )
    if type(sequence) is not int or not 0 <= sequence <= 2**53:
        raise wire.MalformedError("not a sequence number")
    return _READERS[number](body), sequence
