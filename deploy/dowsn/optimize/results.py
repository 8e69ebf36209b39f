"""The results of `minimize`, in the shape of scipy's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from dowsn.result import History, Result, view_of_result
from dowsn.result.display import brief, facts_html
from dowsn.result.outcome import ENDINGS

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import NDArray

    Point = NDArray[float64]
else:  # numpy is imported only when it is needed
    Point = Any


class _Fields(dict[str, Any]):
    """A dictionary whose keys are its attributes. It is equal only to itself, as its values are arrays."""

    def __new__(cls, *_: Any, **__: Any) -> Self:
        made = super().__new__(cls)
        made.__dict__ = made
        return made

    def __repr__(self) -> str:
        texts = ", ".join(f"{name}={text}" for name, text in self._texts(repr).items())
        return f"{type(self).__name__}({texts})"

    def _repr_html_(self) -> str:
        return facts_html(self._texts(str))

    def _texts(self: Any, of_text: Callable[[str], str]) -> dict[str, str]:
        shown = {each.name: self[each.name] for each in fields(self) if each.repr}
        return {
            name: of_text(value) if isinstance(value, str) else brief(value) for name, value in shown.items()
        }

    __eq__, __ne__, __hash__ = object.__eq__, object.__ne__, object.__hash__  # type: ignore[assignment]


@dataclass(eq=False, repr=False)
class IntermediateResult(_Fields):
    """What a callback is given: the best `x` and `fun` so far, `constr_violation`, `nfev` and `nit`."""

    x: Point
    fun: float
    nfev: int
    nit: int
    constr_violation: float = 0.0


@dataclass(eq=False, repr=False)
class OptimizeResult(_Fields):
    """The result of `minimize`. Like scipy's, it is a dictionary whose keys are attributes too.

    Attributes:
        x: The best point found, as a numpy vector. It is all NaN if no evaluation gave a number. If none
            was feasible, it is the point with the least violation.
        fun: The objective's value there, or NaN. If team finds it noisy, the mean of fresh evaluations there.
        nfev: The calls of the objective by all motes, including those before a resume.
        success: Whether the run ended at one of its limits, with a feasible point that nothing speaks
            against. It does not say that `x` is a minimum, or that a `target` was reached.
        message: Why the run ended, and anything that casts doubt on the result.
        seed: The run's seed, which was drawn at random if none was given.
        run: The whole `Result`, with each mote, its energy and the radio.
        nit: How many times the best of the whole swarm improved.
        history: With `history=True`, every evaluation, as a numpy record array with the fields `time_s`,
            `node`, `fitness` and `x`, and with constraints `constr_violation` and `feasible`. Otherwise None.
        constr_violation: The largest amount by which `x` breaks a constraint. Up to `constraint_tolerance`
            is feasible.
        converged: Whether a local descent has met its tolerance at `x`. That does not make `x` the global
            minimum. It is False under noise, and for an algorithm that offers no such evidence.

    Example:
        >>> import dowsn
        >>> result = dowsn.minimize(lambda x: x @ x, [(-1, 1)], evaluations=20, history=True, in_process=True)
        >>> result.nfev, result["success"], bool(result.history.fitness.min() == result.fun)
        (100, True, True)
    """

    x: Point
    fun: float
    nfev: int
    success: bool
    message: str
    seed: int
    run: Result = field(repr=False)
    nit: int = 0
    history: History | None = field(default=None, repr=False)
    constr_violation: float = 0.0
    converged: bool = False


def optimize_result(run: Result, dim: int, improvements: int, stopped: bool) -> OptimizeResult:
    """Return a run's result in scipy's shape. `stopped` says that the callback ended it."""
    import numpy

    verdict = view_of_result(run).verdict
    ending = "the callback stopped it" if stopped else ENDINGS.get(run.ended_by or "", "it was interrupted")
    message = "; ".join([run.error or ending, *verdict.remarks(), *verdict.warnings(), *verdict.doubts()])
    x: Any
    if isinstance(verdict.x, dict):
        x = {node: numpy.array(point) for node, point in verdict.x.items()}
    else:
        x = numpy.array(verdict.x or [math.nan] * dim)
    return OptimizeResult(
        x=x,
        fun=math.nan if verdict.value is None else verdict.value,
        nfev=sum(node.evaluations for node in run.nodes),
        success=verdict.success and not stopped,
        message=f"{message[0].upper()}{message[1:]}.",
        seed=run.seed,
        run=run,
        nit=improvements,
        history=run.history,
        constr_violation=(verdict.violation or 0.0) if verdict.x else math.nan,
        converged=verdict.converged,
    )
