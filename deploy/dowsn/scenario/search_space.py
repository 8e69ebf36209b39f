"""Checks the search space that a user gives: bounds, a starting point, whole variables and log scales."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dowsn.errors import InputError, short_repr
from dowsn.support.values import Number, ValueType, bad_value_error
from dowsn_node.numerics.arithmetic import Q16, Arithmetic
from dowsn_node.numerics.bounds import Bounds

MAX_VARIABLES = 1000
LARGEST_BOUND = 1e300
PYGMO_HINT = "; for (lower, upper), as pygmo has it, pass list(zip(lower, upper))"


def _items(name: str, kind: ValueType, value: Any) -> list[Any]:
    """Return a list of the items in a sequence, an array, a single value or comma-separated text."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping | set | bytes):
        raise bad_value_error(name, kind, value)
    try:
        items = value.split(",") if isinstance(value, str) else list(value)
    except TypeError:
        items = [value]
    if not 1 <= len(items) <= MAX_VARIABLES:
        raise InputError(f"{name} must cover 1 to {MAX_VARIABLES:,} variables, not {len(items):,}")
    return items


class Box:
    """The type of the setting `bounds`: (low, high) pairs, their text form, or a `scipy.optimize.Bounds`."""

    allowed = "a (low, high) pair for each variable, or LO:HI[,LO:HI...]"

    def check(self, name: str, value: Any) -> tuple[tuple[float, float], ...]:
        if hasattr(value, "lb") and hasattr(value, "ub"):  # scipy.optimize.Bounds
            value = list(zip(_items(name, self, value.lb), _items(name, self, value.ub), strict=False))
        pairs = []
        for i, pair in enumerate(_items(name, self, value)):
            try:
                low, high = pair.split(":") if isinstance(pair, str) else pair
            except (TypeError, ValueError):
                hint = PYGMO_HINT if len(_items(name, self, value)) == 2 else ""
                raise InputError(f"{bad_value_error(name, self, value)}{hint}") from None
            try:
                low, high = [Number(-LARGEST_BOUND, LARGEST_BOUND).check(name, end) for end in (low, high)]
            except InputError:
                raise InputError(
                    f"{name} of x[{i}] must be finite numbers within {LARGEST_BOUND:g}, "
                    f"not {short_repr(pair)}"
                ) from None
            if low > high:
                raise InputError(f"{name} of x[{i}] have the lower, {low:g}, above the upper, {high:g}")
            pairs.append((low, high))
        return tuple(pairs)


class StartPoint:
    """The type of the setting `x0`: a finite number for each variable."""

    allowed = "a number for each variable"

    def check(self, name: str, value: Any) -> tuple[float, ...]:
        return tuple(Number().check(f"{name}[{i}]", item) for i, item in enumerate(_items(name, self, value)))


class Flags:
    """The type of the settings `integrality` and `log_scale`: flags that mark some of the variables."""

    allowed = "1 or 0 for each variable, or one for all"

    def check(self, name: str, value: Any) -> tuple[bool, ...]:
        words = [str(item).strip().lower() for item in _items(name, self, value)]
        if not set(words) <= {"0", "0.0", "false", "1", "1.0", "true"}:
            raise bad_value_error(name, self, value)
        return tuple(word in ("1", "1.0", "true") for word in words)


class SearchSpace(NamedTuple):
    """Each variable's bounds, the starting point if any, and the indices of two kinds of variable."""

    lower: list[float]
    upper: list[float]
    x0: list[float] | None
    integral: list[int]
    log_scale: list[int]


def search_space(
    bounds: Sequence[Sequence[float]],
    dim: int | None,
    x0: Sequence[float] | None,
    integrality: Sequence[bool] | None,
    arithmetic: Arithmetic,
    log_scale: Sequence[bool] | None = None,
) -> SearchSpace:
    """Check the bounds, `dim`, `x0`, `integrality` and `log_scale` against each other, and combine them.

    A single pair of bounds, or a single flag, applies to every variable.
    """
    if not dim:
        longest = max(integrality or (), log_scale or (), bounds, key=len)
        dim = len(bounds) if len(bounds) > 1 else len(x0 or longest)
    by_name = {"bounds": bounds, "x0": x0, "integrality": integrality, "log_scale": log_scale}
    for name, given in by_name.items():
        if given and len(given) != dim and (len(given) > 1 or name == "x0"):
            raise InputError(f"{name} has {len(given)} entries for {dim} variables")
    pairs = list(bounds) * (dim // len(bounds))
    integral = [i for i in range(dim) if integrality and integrality[i % len(integrality)]]
    for i, value in enumerate(x0 or ()):
        if not pairs[i][0] <= value <= pairs[i][1]:
            raise InputError(
                f"x0[{i}] is {value!r}, outside its bounds of {pairs[i][0]!r} to {pairs[i][1]!r}"
            )
    for i in integral:
        low, high = pairs[i]
        pairs[i] = float(math.ceil(low)), float(math.floor(high))
        if pairs[i][0] > pairs[i][1]:
            raise InputError(f"x[{i}] is to be whole, but no whole number lies from {low:g} to {high:g}")
    logarithmic = [i for i in range(dim) if log_scale and log_scale[i % len(log_scale)]]
    for i in logarithmic:
        if pairs[i][0] <= 0:
            raise InputError(
                f"x[{i}] has a log scale, so its lower bound must be above 0, not {pairs[i][0]:g}"
            )
    logarithmic = [i for i in logarithmic if pairs[i][0] < pairs[i][1]]
    for i, pair in enumerate(pairs if arithmetic is Q16 else ()):
        _check_fixed_point(i, *(map(math.log, pair) if i in logarithmic else pair))
    lower, upper = [low for low, _ in pairs], [high for _, high in pairs]
    return SearchSpace(lower, upper, list(x0) if x0 else None, integral, logarithmic)


def _check_fixed_point(i: int, low: float, high: float) -> None:
    """Raise InputError if the bounds of variable `i` are too large or too narrow for Q16.16."""
    if max(-low, high, high - low) > Q16.largest - 1:
        raise InputError(
            f"Q16.16 cannot hold the bounds of x[{i}] or their width: keep them within 32766, or use float64"
        )
    try:
        Bounds([low], [high], Q16)
    except ValueError as error:
        raise InputError(f"x[{i}]: {error}; widen its bounds, or use float64") from None
