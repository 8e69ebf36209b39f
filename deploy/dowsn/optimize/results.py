"""The results of `minimize`, in the shape of scipy's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from dowsn.result import ENDINGS, History, Result, doubts_of, unrepeated
from dowsn.result.display import brief, facts_html
from dowsn_broker.simulation.checkpoint import FINISHED, LOST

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
        success: Whether the run ended at one of its limits, with a feasible point. It does not say that a
            `target` was reached.
        message: Why the run ended, and anything that casts doubt on the result.
        seed: The run's seed, which was drawn at random if none was given.
        run: The whole `Result`, with each mote, its energy and the radio.
        nit: How many times the best of the whole swarm improved.
        history: With `history=True`, every evaluation, as a numpy record array with the fields `time_s`,
            `node`, `fitness` and `x`, and with constraints `constr_violation` and `feasible`. Otherwise None.
        constr_violation: The largest amount by which `x` breaks a constraint. Up to 1e-6 is feasible.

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


def optimize_result(run: Result, dim: int, improvements: int, stopped: bool) -> OptimizeResult:
    """Return a run's result in scipy's shape. `stopped` says that the callback ended it."""
    import numpy

    ending = ENDINGS.get(run.ended_by or "", "it was interrupted")
    message = run.error or ("the callback stopped it" if stopped else ending)
    if run.best and not (run.best.feasible or run.error):
        message += "; no point has met the constraints"
    if run.best and (invalid := sum(node.invalid for node in run.nodes)):
        message += f"; {invalid:,} evaluations gave no number"
    if lost := sum(node.state == LOST for node in run.nodes):
        message += f"; {lost} of {len(run.nodes)} motes were lost"
    if run.best and (error := run.best.standard_error) is not None:
        message += f"; the objective is noisy, so fun is the mean of fresh evaluations at x, ± {error:.2g}"
    if warning := unrepeated(run):
        message += f"; {warning}"
    x, fun = (run.best.x, run.best.fitness) if run.best else ([math.nan] * dim, math.nan)
    if run.sum:
        x, fun = run.sum.x, math.nan if run.sum.value is None else run.sum.value
    doubts = doubts_of(run)
    message = "; ".join([message, *doubts])
    return OptimizeResult(
        x=numpy.array(x),
        fun=fun,
        nfev=sum(node.evaluations for node in run.nodes),
        success=run.state == FINISHED
        and not (stopped or doubts)
        and not (lost and run.ended_by == "no_motes"),
        message=f"{message[0].upper()}{message[1:]}.",
        seed=run.seed,
        run=run,
        nit=improvements,
        history=run.history,
        constr_violation=(run.constr_violation or 0.0) if run.best or run.sum else math.nan,
    )
