"""The wrappers round a user's code, which check what it returns and turn its exceptions into messages."""

import contextlib
import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dowsn_node.algorithms.base import Context
from dowsn_node.numerics.arithmetic import ARITHMETICS, Vector
from dowsn_node.protocol import Task

_LONGEST_TEXT = 20_000


class UserError(Exception):
    """The user's code failed. The message is for the user."""


class EvaluationTimeout(BaseException):
    """Raised inside an evaluation that takes too long. An objective's `except Exception` lets it pass."""


class Aborted(BaseException):
    """Raised inside a user's code to abandon it, because the run is over. The evaluation does not count."""


class UnavailableError(BaseException):
    """Raised when a user's code touches an object that could not be sent to the mote. It ends the run."""


class LoadedCode(NamedTuple):
    """The user's code, ready to call, and the source of the motes' folders."""

    objective: Callable[..., Any] | None = None
    algorithm: Callable[[Context], Any] | None = None
    workdir: Callable[[int], Path] | None = None
    """The function that makes a mote's own folder, given its id."""
    jac: Callable[..., Any] | None = None
    data: Callable[[Any], Any] | None = None
    """The function that returns a mote's readings, given `current_mote()`."""
    trusted_readings: frozenset[bytes] = frozenset()
    """The digests of the pickled readings that a mote may load."""
    constraints: Callable[[Any], Any] | None = None


NO_USER_CODE = LoadedCode()


@dataclass(frozen=True)
class WithArguments:
    """A function together with the arguments that come last in each call."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __call__(self, *first: Any) -> Any:
        return self.function(*first, *self.arguments)


def format_traceback(error: BaseException) -> str:
    """Return an exception's traceback without DOWSN's own frames."""
    summary = traceback.TracebackException.from_exception(error)
    own = __file__.rpartition("node")[0]  # the start of dowsn_node's and dowsn_broker's paths
    hidden = (f"{own}node", f"{own}broker", "<frozen")
    summary.stack[:] = [frame for frame in summary.stack if not frame.filename.startswith(hidden)]
    return "".join(summary.format()).rstrip()[-_LONGEST_TEXT:]


def objective(
    function: Callable[[Any], Any], task: Task, note: Callable[[BaseException, Vector], None] | None = None
) -> Callable[[Vector], float]:
    """Wrap a user's objective so that it returns the number to minimize, or raises UserError.

    It is rounded to the task's arithmetic. Infinity stands for a point that has no fitness, and ranks worst.
    `note` is given each exception that is ranked so, with its point.
    """
    import numpy

    arithmetic, name = ARITHMETICS[task.arithmetic], f"the objective {task.objective}"
    sign = -1.0 if task.goal.maximize else 1.0

    def evaluate(x: Vector) -> float:
        try:
            answer = function(numpy.array(x))
        except EvaluationTimeout:
            return math.inf
        except Aborted:
            raise
        except UserError as error:
            raise UserError(f"{name} {error}:\nat x = {x}") from None
        except BaseException as error:
            if task.errors_are_worst and isinstance(error, Exception | SystemExit):
                if note:
                    note(error, x)
                return math.inf
            raise UserError(
                f"{name} raised {type(error).__name__}:\n{format_traceback(error)}\nat x = {x}"
            ) from None
        value = answer if type(answer) is float else number_in(answer)
        if value is None:
            shape = getattr(answer, "shape", None)
            given = f"an array of shape {tuple(shape)}" if shape else repr(answer)[:60]
            raise UserError(f"{name} must return one number, and returned {given}:\nat x = {x}")
        if not -math.inf < (signed := sign * value) <= arithmetic.largest:
            return math.inf
        if signed < -arithmetic.largest and arithmetic.width == 4:
            raise UserError(f"{name} returned {value:g}, which Q16.16 cannot hold: scale it, or use float64")
        return arithmetic.fix(max(signed, -arithmetic.largest))

    return evaluate


def number_in(answer: Any) -> float | None:
    """Return the number that an objective's result is, or holds as its one element, or else None."""
    import numpy

    if isinstance(answer, float):  # numpy's float64 is one
        return float(answer)
    try:
        if hasattr(answer, "__len__") or hasattr(answer, "__array__"):
            if getattr(answer, "requires_grad", False):  # torch converts no such tensor to an array
                answer = answer.detach()
            if isinstance(answer, str | bytes | bytearray | dict | set):
                return None
            if numpy.ma.is_masked(answer) and numpy.size(answer) == 1:
                return math.nan
            answer = numpy.asarray(answer.cpu() if hasattr(answer, "cpu") else answer).item()
        return None if isinstance(answer, str | bytes) or numpy.iscomplexobj(answer) else float(answer)
    except OverflowError:
        return math.inf
    except Exception:  # whatever the object's own conversion raises
        with contextlib.suppress(Exception):  # an array on a GPU may convert to a number, but not to numpy
            return float(answer) if math.prod(answer.shape) == 1 else None
        return None
