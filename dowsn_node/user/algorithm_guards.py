"""The wrappers round an algorithm, which check what it returns and turn its exceptions into messages."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from dowsn_node.algorithms.base import Context, UnsupportedProblemError
from dowsn_node.numerics.arithmetic import FLOAT64, Vector
from dowsn_node.numerics.ranking import Score
from dowsn_node.protocol import MAX_DOUBT_CHARACTERS, MAX_ESTIMATE_NUMBERS, Answer
from dowsn_node.sharing.packets import MAX_FRAGMENTS, MAX_PAYLOAD_BYTES
from dowsn_node.user.guards import Aborted, UserError, format_traceback


def check_methods(kind: object, label: str) -> None:
    """Raise UserError if a user's algorithm lacks one of the methods that it needs."""
    lacking = [method for method in ("send", "receive") if not callable(getattr(kind, method, None))]
    if len(lacking) == 2 or (lacking and hasattr(kind, "adopt")):  # it shares its bests
        lacking = ["adopt"]
    for method in ("ask", "tell", *lacking):
        if not callable(getattr(kind, method, None)):
            raise UserError(
                f"the algorithm {label} must be a class with ask, tell and adopt, or with ask, tell, send "
                f"and receive: it lacks {method}"
            )


class GuardedAlgorithm:
    """A user's algorithm, which is given copies, and whose points are wrapped into the bounds and rounded."""

    _may_sleep = False

    def __init__(self, kind: Callable[[Context], Any], name: str, context: Context) -> None:
        self._name = f"the algorithm {name}"
        self._context = context
        self._algorithm = self._call(kind, context)
        slots = getattr(self._algorithm, "slots", 0)
        self.slots = slots if type(slots) is int and 0 <= slots < 2**20 else 0
        self._takes_constraints = hasattr(self._algorithm, "tell_constraints")
        if hasattr(self._algorithm, "hear"):
            self.hear = lambda sender, x, fitness: self._offer(self._algorithm.hear, x, fitness, sender)

    def ask(self) -> Vector | None:
        bounds, fix = self._context.bounds, self._context.arithmetic.fix
        answer = self._call(self._algorithm.ask)
        if answer is None and self._may_sleep:
            return None
        if len(x := _finite_numbers(answer)) != len(bounds):
            raise UserError(
                f"{self._name} must ask for {len(bounds)} finite numbers, not {repr(answer)[:200]}"
            )
        return list(map(fix, x if bounds.contains(x) else map(bounds.wrap, range(len(x)), x)))

    def tell(self, fitness: float) -> None:
        if self._takes_constraints:
            fitness, values = (
                (fitness.value, fitness.constraints) if isinstance(fitness, Score) else (fitness, ())
            )
            self._call(self._algorithm.tell_constraints, list(values))
        self._call(self._algorithm.tell, float(fitness))

    @property
    def wants_gradient(self) -> bool:
        """Whether the point last asked for needs the user's `jac` too."""
        return bool(getattr(self._algorithm, "wants_gradient", False))

    def tell_gradient(self, gradient: Vector) -> None:
        self._call(lambda: self._algorithm.tell_gradient(gradient))

    def tell_residuals(self, vector: Any) -> None:
        if hasattr(self._algorithm, "tell_residuals"):
            self._call(self._algorithm.tell_residuals, vector)

    def adopt(self, x: Vector, fitness: float) -> None:
        if hasattr(self._algorithm, "adopt"):
            self._offer(self._algorithm.adopt, x, fitness)

    def recall_crashes(self, points: list[Vector]) -> None:
        """Tell an algorithm that passes points between motes which of them have ended this mote's process."""
        if hasattr(self._algorithm, "recall_crashes"):
            self._call(self._algorithm.recall_crashes, points)

    def _offer(self, method: Callable[..., Any], x: Vector, fitness: float, *sender: int) -> None:
        """Pass on a solution. An algorithm that is told plain values would take any for a feasible one."""
        if self._takes_constraints and isinstance(fitness, Score):
            if fitness.violation > self._context.constraint_tolerance:
                return
            fitness = fitness.value
        self._call(method, *sender, x.copy(), float(fitness))

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Aborted:
            raise
        except UnsupportedProblemError as error:
            raise UserError(f"{self._name} {error}") from None
        except BaseException as error:
            raise UserError(
                f"{self._name} raised {type(error).__name__}:\n{format_traceback(error)}"
            ) from None


class GuardedMessages(GuardedAlgorithm):
    """An algorithm with its own messages, whose payloads and estimate are checked too."""

    _may_sleep = True

    def send(self) -> list[bytes]:
        given = self._call(self._algorithm.send)
        payloads = [] if given is None else given
        if not isinstance(payloads, list | tuple) or not all(
            isinstance(each, bytes | bytearray | memoryview) for each in payloads
        ):
            raise UserError(f"{self._name} must send a list of bytes objects, not {_brief(given)}")
        frames = [bytes(each) for each in payloads]
        if (longest := max(map(len, frames), default=0)) > MAX_PAYLOAD_BYTES:
            raise UserError(
                f"{self._name} sent a payload of {longest:,} bytes, and a frame holds {MAX_PAYLOAD_BYTES}: "
                "split it with dowsn.Fragments"
            )
        if len(frames) > MAX_FRAGMENTS:
            raise UserError(
                f"{self._name} sent {len(frames):,} payloads at one tick, and the limit is {MAX_FRAGMENTS}"
            )
        return frames

    def receive(self, frames: list[tuple[int, bytes]]) -> None:
        self._call(self._algorithm.receive, frames)

    def answer(self, is_point: bool) -> Answer:
        """Return what the algorithm's attributes say of its work. The estimate may have to be a point."""
        estimate, converged, counted, doubt, fitness, error, minimum, covariance = self._call(
            self._attributes
        )
        try:
            counted = None if counted is None else operator.index(counted)
        except TypeError:
            counted = -1
        if not 0 <= (counted or 0) < 2**53:
            raise UserError(f"{self._name} must give a number of motes as `counted`")
        fair = [] if fitness is None else _finite_numbers([fitness, error or 0])
        if fitness is not None and (not fair or len(_finite_numbers(estimate)) != len(self._context.bounds)):
            raise UserError(
                f"{self._name} must give finite numbers as `estimate_fitness` and `estimate_error`, and a "
                "point as `estimate`"
            )
        answer = Answer(
            None if estimate is None else self._packed(estimate, is_point),
            None if converged is None else self._call(bool, converged),
            counted,
            str(doubt)[:MAX_DOUBT_CHARACTERS].encode(errors="replace").decode() if doubt else None,
            *fair,  # type: ignore[arg-type]
        )
        if self._context.has_residuals and is_point and estimate is not None:
            answer = answer._replace(covariance=self._packed_matrix(covariance))
        if minimum is not None:
            if len(point := _finite_numbers(minimum)) != len(self._context.bounds):
                raise UserError(f"{self._name} must give a point as `local_minimum`, not {_brief(minimum)}")
            return answer._replace(local_minimum=FLOAT64.pack(point))
        return answer._replace(local_minimum=b"") if hasattr(self._algorithm, "local_minimum") else answer

    def phase(self) -> float | None:
        """Return the share of a period at which the algorithm wants its next tick, or None for any."""
        phase = self._call(getattr, self._algorithm, "phase", None)
        if phase is not None and not (isinstance(phase, int | float) and 0 <= phase < 1):
            raise UserError(f"{self._name} must give a number from 0 up to 1 as `phase`, not {_brief(phase)}")
        return phase

    def _attributes(self) -> list[Any]:
        values = [getattr(self._algorithm, name, None) for name in Answer._fields]
        return [value() if callable(value) else value for value in values]

    def _packed_matrix(self, covariance: Any) -> bytes | None:
        if covariance is None:
            return None
        size = len(self._context.bounds)
        rows = list(map(_finite_numbers, covariance)) if isinstance(covariance, Iterable) else []
        if list(map(len, rows)) != [size] * size:
            raise UserError(f"{self._name} must give {size} rows of {size} finite numbers as `covariance`")
        return b"".join(map(FLOAT64.pack, rows))

    def _packed(self, estimate: Any, is_point: bool) -> bytes:
        x = _finite_numbers(estimate) or _finite_numbers([estimate])
        if not 1 <= len(x) <= MAX_ESTIMATE_NUMBERS:
            raise UserError(f"{self._name} must give finite numbers as its estimate, not {_brief(estimate)}")
        if is_point and len(x) != (size := len(self._context.bounds)):
            raise UserError(f"{self._name} must give an estimate of all {size} variables, not of {len(x)}")
        return FLOAT64.pack(x)


def _finite_numbers(values: Any) -> Vector:
    """Return the values as floats, or an empty list unless they are all finite numbers."""
    try:
        x = list(map(float, values))
    except (TypeError, ValueError, OverflowError):
        return []
    return x if all(map(math.isfinite, x)) else []


def _brief(value: Any) -> str:
    return " ".join(repr(value).split())[:80]
