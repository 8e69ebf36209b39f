"""A user's constraints in any of scipy's forms, as one function whose values must be at most 0, or 0.

scipy's objects are recognized by their attributes and taken apart, so that no mote has to import scipy.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dowsn_node.user.guards import UserError, WithArguments, number_in

FORMS = (
    "a function, a NonlinearConstraint, a LinearConstraint, one of scipy's dictionaries, or a list of these"
)
_LOWEST = -1e100  # stands for an inequality's value of minus infinity, which no algorithm can compute with


class Values(NamedTuple):
    """The constraints at one point: a value for each, and whether that must be 0 and not just at most 0."""

    values: list[float]
    equalities: list[bool]
    limits: list[float]
    """The limit that was subtracted to give each value."""


@dataclass(frozen=True, eq=False)
class Product:
    """The function of a linear constraint."""

    matrix: Any

    def __call__(self, x: Any) -> Any:
        return self.matrix @ x


@dataclass(frozen=True)
class Constraint:
    """The condition `lower <= function(x) <= upper`. A single pair of limits holds for all of its values."""

    function: Callable[[Any], Any]
    limits: tuple[tuple[float, float], ...] = ((-math.inf, 0.0),)
    keep_feasible: bool = False


@dataclass(frozen=True)
class Constraints:
    """All the constraints of a run."""

    parts: tuple[Constraint, ...]

    def __call__(self, x: Any) -> Values | None:
        """Return the values at `x`, or None if one is NaN or infinitely far from its limit.

        Raise BadValuesError if a function returns anything but numbers.
        """
        values, equalities, limits = [], [], []
        for index, part in enumerate(self.parts):
            name = f"constraints[{index}]" if len(self.parts) > 1 else "the constraints"
            numbers = _numbers(part.function(x.copy()), name)
            if any(map(math.isnan, numbers)) or (numbers == [math.inf] and len(part.limits) > 1):
                return None
            if len(part.limits) not in (1, len(numbers)):
                raise BadValuesError(f"{name} returned {len(numbers)} values for {len(part.limits)} limits")
            for i, number in enumerate(numbers):
                low, high = part.limits[i % len(part.limits)]
                excesses = [low - number] if -math.inf < low < high else []
                if high < math.inf:
                    excesses.append(number - high)
                if math.inf in excesses or (low == high and math.isinf(excesses[0])):
                    return None
                values += [_LOWEST if each == -math.inf else each for each in excesses]
                equalities += [low == high] * len(excesses)
                limits += (
                    [low, high] if len(excesses) == 2 else [high if high < math.inf else low] * len(excesses)
                )
        return Values(values, equalities, limits)


class BadValuesError(UserError):
    """A constraint returned something that it must never return, whatever the setting `on_error` says."""


def as_constraints(given: Any) -> Constraints:
    """Return constraints in any of the `FORMS` as one object, or raise UserError."""
    if isinstance(given, Constraints):
        return given
    is_one = isinstance(given, Mapping | str | bytes) or callable(given) or hasattr(given, "lb")
    if is_one or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        return Constraints((_constraint(given, "constraints"),))
    return Constraints(tuple(_constraint(each, f"constraints[{i}]") for i, each in enumerate(given)))


def _constraint(given: Any, name: str) -> Constraint:
    if isinstance(given, Mapping):
        return _from_dictionary(given, name)
    if hasattr(given, "lb") and hasattr(given, "ub"):
        return _from_object(given, name)
    if callable(given):
        return Constraint(given)
    raise UserError(f"{name} must be {FORMS}, not {_brief(given)}")


def _from_dictionary(given: Mapping[Any, Any], name: str) -> Constraint:
    """Read SLSQP's form, in which an inequality holds where its function is at least 0."""
    if unknown := [key for key in given if key not in ("type", "fun", "jac", "args")]:
        raise UserError(f"{name} has the key {unknown[0]!r}, and may have 'type', 'fun', 'jac' and 'args'")
    kind, function, arguments = given.get("type"), given.get("fun"), given.get("args", ())
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise UserError(f"{name} must have the 'type' 'eq' or 'ineq', not {_brief(kind)}")
    if not callable(function):
        raise UserError(f"{name} must have a function as its 'fun', not {_brief(function)}")
    try:
        arguments = tuple(arguments)
    except TypeError:
        arguments = (arguments,)
    return Constraint(
        WithArguments(function, arguments) if arguments else function,
        ((0.0, 0.0 if kind.lower() == "eq" else math.inf),),
    )


def _from_object(given: Any, name: str) -> Constraint:
    """Read a `NonlinearConstraint`, a `LinearConstraint` or a `Bounds`."""
    import numpy

    try:
        lower, upper = numpy.broadcast_arrays(
            *(numpy.ravel(end).astype(float) for end in (given.lb, given.ub))
        )
    except (TypeError, ValueError):
        raise UserError(f"{name} must have numbers as lb and ub, one or equally many of each") from None
    limits = tuple(zip(lower.tolist(), upper.tolist(), strict=True))
    for low, high in limits:
        if not (low <= high and low < math.inf and high > -math.inf):
            raise UserError(f"{name} can never hold: no number lies from lb = {low:g} to ub = {high:g}")
    function = getattr(given, "fun", numpy.asarray)  # Bounds limit x itself
    if hasattr(given, "A"):
        matrix = given.A.toarray() if hasattr(given.A, "toarray") else given.A
        function = Product(numpy.array(matrix, float, ndmin=2))
    elif not callable(function):
        raise UserError(f"{name} must have a function as its fun, not {_brief(function)}")
    return Constraint(function, limits, bool(numpy.any(getattr(given, "keep_feasible", False))))


def _numbers(answer: Any, name: str) -> list[float]:
    """Return the numbers in what a constraint's function has returned, however they are nested."""
    numbers = []
    for item in _flattened(answer):
        if type(item) is bool:  # True would count as a violation of 1, which is the opposite of its meaning
            raise BadValuesError(
                f"{name} returned {item}, and must return how far x is from the limit: "
                "in a plain function, write a <= b as a - b"
            )
        if (number := item if type(item) is float else number_in(item)) is None:
            raise BadValuesError(f"{name} must return numbers, and returned {_brief(answer)}")
        numbers.append(number)
    return numbers


def _flattened(answer: Any) -> Iterator[Any]:
    if hasattr(answer, "tolist"):
        is_masked = hasattr(answer, "filled")  # `tolist` would give None for a masked value
        answer = answer.astype(float).filled(math.nan).tolist() if is_masked else answer.tolist()
    if isinstance(answer, list | tuple | Iterator):
        for item in answer:
            yield from (item,) if type(item) is float else _flattened(item)
    else:
        yield answer


def _brief(value: Any) -> str:
    return " ".join(repr(value).split())[:60]
