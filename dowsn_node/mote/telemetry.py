"""What a mote has yet to tell its broker. It travels beside the radio, as a serial log would."""

from dowsn_node.numerics.arithmetic import Vector
from dowsn_node.protocol import Assignment, BestUpdate, Evaluation, Verification
from dowsn_node.sharing.imitation import Solution
from dowsn_node.user.units import Units

CHUNK_BYTES = 2**16
"""Roughly the most that one message carries of the log and of the history."""


class Telemetry:
    """One mote's log of bests, its history of evaluations, and its faults, all in the user's units."""

    __slots__ = ("_chunk_entries", "_units", "error", "history", "invalid", "log", "own_best", "verification")

    def __init__(self, assignment: Assignment, units: Units) -> None:
        self.log: list[BestUpdate] = []
        self.history: list[Evaluation] = []
        self.own_best: BestUpdate | None = None
        """The log's last entry since the last tick that is no adoption, even if it has been sent ahead."""
        self.invalid = assignment.invalid
        self.error: str | None = None
        self.verification: Verification | None = None
        self._units = units
        self._chunk_entries = max(1, CHUNK_BYTES // (8 * len(assignment.task.lower) + 32))

    @property
    def has_backlog(self) -> bool:
        """Whether there is more to tell than one message should carry."""
        return len(self.log) > self._chunk_entries or len(self.history) > self._chunk_entries

    def note_evaluation(self, x: Vector, score: float, now_us: int) -> None:
        """Add an evaluation to the history."""
        units = self._units
        self.history.append(
            Evaluation(now_us, units.fitness_if_any(score), units.packed(x), units.violation(score))
        )

    def note_best(self, solution: Solution, evaluations: int, now_us: int) -> None:
        """Add a new node-local best to the log."""
        (x, score, source), units = solution, self._units
        fitness, violation = units.fitness(score), units.violation(score)
        self.log.append(BestUpdate(now_us, evaluations, fitness, units.packed(x), source, violation))
        if source is None:
            self.own_best = self.log[-1]

    def take_chunk(self) -> tuple[list[BestUpdate], list[Evaluation]]:
        """Remove and return the oldest entries of the log and of the history that fit one message."""
        log, history = self.log[: self._chunk_entries], self.history[: self._chunk_entries]
        del self.log[: self._chunk_entries], self.history[: self._chunk_entries]
        return log, history
