"""`minimize_sum`, for readings that are spread over the motes."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dowsn.errors import InputError
from dowsn.optimize import minimize
from dowsn.optimize.results import OptimizeResult, Point


@dataclass(eq=False, repr=False)
class SumResult(OptimizeResult):
    """The result of `minimize_sum`: an `OptimizeResult` with four more fields.

    Attributes:
        disagreement: The largest distance of a mote's estimate from `x`.
        counted: How many motes the answer rests on.
        standard_errors: With `residuals`, the standard error of each variable as a numpy vector. It is None
            without them, if the answer is in doubt, and if there are no more residuals than variables.
        covariance: The covariance matrix, whose diagonal holds their squares, or None. It is scaled by the
            residuals' variance, as that of scipy's `curve_fit` is.
    """

    disagreement: float = math.nan
    counted: int = 0
    standard_errors: Point | None = None
    covariance: Point | None = dataclasses.field(default=None, repr=False)


def minimize_sum(
    cost: Callable[..., Any],
    bounds: Any,
    data: Any,
    jac: Any = None,
    *,
    residuals: bool = False,
    **keywords: Any,
) -> SumResult:
    """Minimize the sum of `cost(x, readings)` over motes that each hold only their own readings.

    Args:
        cost: Takes a numpy vector, one mote's readings and any `args`, and returns a number.
        bounds: A (low, high) pair for each variable, or a `scipy.optimize.Bounds`.
        data: A mapping from each mote's id or label to its readings, a list of them in the layout's order,
            the path of a table with an id column, or a function that each mote calls with `current_mote()`.
            It sets the motes, unless `nodes` or a layout file does.
        jac: The gradient of `cost`, which takes the same arguments, or True if `cost` returns the pair of
            its value and gradient. Without one, derivatives come from finite differences.
        residuals: Whether `cost` returns a vector, whose squares are summed. Tally then takes Gauss-Newton
            steps, and the result has `standard_errors` and `covariance`.
        **keywords: Those of `minimize`, such as `x0`, `seed`, `layout`, `loss` or `algorithm`. The default
            algorithm is "tally", which ends when it has converged.

    Returns:
        An `OptimizeResult` in which `x` is the mean of the motes' estimates and `fun` is the sum there. It
        also has `disagreement`, the largest distance of an estimate from `x`, and `counted`, the number of
        motes that the answer rests on. If the answer may be wrong, `success` is False and `message` says why.

    Raises:
        InputError: If the arguments cannot be used. No mote has started.
        RunError: If `cost` raised, with its traceback and the point.
        KeyboardInterrupt: After Ctrl-C. Its `result` holds the last measurement of the sum.

    Example:
        >>> import dowsn
        >>> readings = {1: [20.0, 21.0], 2: [23.0], 3: [18.0, 19.0, 25.0]}
        >>> def cost(x, own):
        ...     return sum((x[0] - value) ** 2 for value in own)
        >>> result = dowsn.minimize_sum(cost, [(0, 50)], readings, seed=1)
        >>> result.x.round(6).tolist(), round(result.fun, 6), result.counted, result.success
        ([21.0], 34.0, 3, True)
    """
    if data is None:
        raise InputError("data must hold each mote's readings: for one function on every mote, use minimize")
    if residuals is not False:  # else a resumed run keeps its own
        keywords["residuals"] = residuals
    try:
        return _sum_result(minimize(cost, bounds, data=data, jac=jac, **keywords))
    except KeyboardInterrupt as interrupt:
        if isinstance(so_far := vars(interrupt).get("result"), OptimizeResult):
            vars(interrupt)["result"] = _sum_result(so_far)
        raise


def _sum_result(result: OptimizeResult) -> SumResult:
    fields = {field.name: result[field.name] for field in dataclasses.fields(result)}
    if total := result.run.sum:
        fields |= {"disagreement": total.disagreement, "counted": total.counted}
        if total.covariance:
            import numpy

            fields |= {name: numpy.array(getattr(total, name)) for name in ("standard_errors", "covariance")}
    return SumResult(**fields)
