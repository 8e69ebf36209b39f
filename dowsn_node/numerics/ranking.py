"""The order of solutions: feasible ones by their fitness, and after them the others by their violation.

A point's violation is the largest amount by which it breaks a constraint, or None in a run without any.
"""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple, Self

TOLERANCE = 1e-6
"""The largest violation of a feasible point, unless a run sets another."""
SURE_ERRORS = 3
"""Estimates under noise are compared by their means, made worse by this many standard errors."""

_VIOLATION_SCALE = 2.0**332  # about 1e100. A power of two keeps every digit of the violation
_LARGEST_PLAIN = 1e90  # a larger feasible value is compressed, so that it stays below every infeasible score
INFEASIBLE = TOLERANCE * _VIOLATION_SCALE
"""The score that every infeasible point exceeds, and no feasible one."""


def violation_of(values: Sequence[float], equalities: Sequence[bool]) -> float:
    """Return the largest amount by which an inequality exceeds 0 or an equality differs from it."""
    return max([0.0, *(abs(v) if is_equal else v for v, is_equal in zip(values, equalities, strict=True))])


def mean(values: list[float]) -> float:
    """Return the mean of the values, without overflow and never outside their range."""
    try:
        mean = math.fsum(values) / len(values)
    except OverflowError:
        mean = sum(value / len(values) for value in values)
    return min(max(mean, min(values)), max(values))  # rounding must not put it below the best


class Score(float):
    """The fitness of a point under constraints, as one number that is lower for the better point.

    At a feasible point it is the value to minimize. At any other it is 1e94 times violation / tolerance.
    Code that only compares fitnesses therefore ranks points rightly without knowing of constraints.
    """

    __slots__ = ("constraints", "value", "violation")

    value: float
    """The value to minimize, or infinity if the point has none."""
    violation: float
    constraints: Sequence[float]
    """The constraints' own values, which only the mote that has just evaluated the point knows."""

    def __new__(
        cls, value: float, violation: float, constraints: Sequence[float] = (), tolerance: float = TOLERANCE
    ) -> Self:
        if value == math.inf:
            number = value
        elif violation > tolerance:
            number = min(violation * (TOLERANCE / tolerance) * _VIOLATION_SCALE, sys.float_info.max)
        else:
            number = (
                value if value < _LARGEST_PLAIN else _LARGEST_PLAIN * (1 + math.log(value / _LARGEST_PLAIN))
            )
        score = super().__new__(cls, number)
        score.value, score.violation, score.constraints = value, violation, constraints
        return score


class Goal(NamedTuple):
    """What makes one solution of a run better than another. Its methods take fitness in the user's sign."""

    maximize: bool = False
    constrained: bool = False
    tolerance: float = TOLERANCE

    def is_feasible(self, violation: float | None) -> bool:
        """Return whether a point with this violation counts as a solution."""
        return violation is None or violation <= self.tolerance

    def signed(self, fitness: float) -> float:
        """Turn a fitness in the user's sign into the value to minimize, or that value back."""
        return 0.0 - fitness if self.maximize else fitness

    def score(self, fitness: float, violation: float | None = None) -> float:
        """Return the number by which a point ranks. Lower is better."""
        value = self.signed(fitness)
        return value if violation is None else Score(value, violation, (), self.tolerance)

    def cautious(self, mean: float, standard_error: float | None) -> float:
        """Return the number by which a mean of noisy values ranks: its value to minimize, plus a margin."""
        return self.signed(mean) + SURE_ERRORS * (standard_error or 0)

    def reaches(self, target: float, fitness: float, violation: float | None) -> bool:
        """Return whether a point is feasible and at least as good as the target."""
        return self.is_feasible(violation) and self.signed(fitness) <= self.signed(target)
