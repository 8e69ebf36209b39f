"""`scipy_method`, through which `scipy.optimize.minimize` runs a swarm."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

from dowsn.errors import InputError
from dowsn.optimize import keyword_error, minimize
from dowsn.scenario.search_space import Box


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    constraints: Any = None,
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Run `dowsn.minimize` for `scipy.optimize.minimize`, which takes this function as its `method`.

    Args:
        fun: The objective. Its `jac`, `hess` and `hessp` are not used.
        x0: Where the first mote starts. It is moved into the bounds if it lies outside them.
        args: Further arguments for `fun`.
        bounds: Finite bounds for every variable. A swarm cannot do without them.
        constraints: As for `dowsn.minimize`.
        callback: As in scipy, it is given the best point, unless its parameter is `intermediate_result`.
            One with two parameters gets both, as from trust-constr.
        **options: scipy's `options`: any other keyword of `dowsn.minimize`, such as `nodes` or `seed`.
            Any other, such as `maxiter` or `tol`, is ignored with an `OptimizeWarning`.

    Returns:
        A `scipy.optimize.OptimizeResult` with the fields of DOWSN's, and a `status` that is 0 on success.

    Example:
        >>> import dowsn, scipy.optimize
        >>> result = scipy.optimize.minimize(
        ...     lambda x: (x[0] - 1) ** 2, [4], bounds=[(-5, 5)],
        ...     method=dowsn.scipy_method, options={"nodes": 2, "seed": 1},
        ... )
        >>> result.x.round(3).tolist(), result.success
        ([1.0], True)
    """
    import numpy
    from scipy.optimize import OptimizeResult, OptimizeWarning

    if bounds is None:
        raise InputError("a swarm searches a box: give scipy's minimize finite bounds for every variable")
    lower, upper = numpy.transpose(bounds := Box().check("bounds", bounds))
    if len(lower) in (1, numpy.size(x0)):  # or else `minimize` says that they do not match
        x0 = numpy.clip(x0, lower, upper)
    for derivative in ("jac", "hess", "hessp"):
        options.pop(derivative, None)
    for name in list(options):
        if error := keyword_error(name):
            del options[name]
            warnings.warn(
                f"Unknown solver options: {name} is ignored; {error}", OptimizeWarning, stacklevel=3
            )
    if callback:
        options["callback"] = _as_scipy_calls(callback)
    result = minimize(fun, bounds, args, x0=x0, constraints=constraints, **options)
    return OptimizeResult(result, status=int(not result.success))


def _as_scipy_calls(callback: Callable[..., Any]) -> Callable[..., Any]:
    """Return a callback that `minimize` calls with what scipy's own methods would pass to this one."""
    try:
        signature = inspect.signature(callback)
    except (TypeError, ValueError):  # some built-in functions have none
        return (lambda xk: callback(xk)) if callable(callback) else callback
    names = list(signature.parameters)
    if _takes(signature, 1) and names != ["intermediate_result"] and names[1:] != ["state"]:
        return lambda xk: callback(xk)
    if _takes(signature, 2) and names[1:2] != ["convergence"]:
        return lambda xk, state: callback(xk, state)
    return callback


def _takes(signature: inspect.Signature, count: int) -> bool:
    try:
        signature.bind(*[0] * count)
    except TypeError:
        return False
    return True
