"""What the methods of one search share: the scaled box, the best point and the precision of the values.

A method is a generator. It yields a batch, which is a matrix with one point in each row, and is sent a matrix
with one row for each point: the objective's value, and then the values of any constraints.
"""

import math
from collections.abc import Generator, Sequence
from decimal import Decimal
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.team.search.outlines import Outline, Role

T = TypeVar("T")
Array = NDArray[np.float64]
Method = Generator[Array, Array, T]
Rank = tuple[float, float]
"""A point's violation of the constraints, which is 0 if it is feasible, and its objective value."""

UNRANKED: Rank = (math.inf, math.inf)
LEAST_NOISE = 1e-9  # a smaller relative difference between two values of one point is rounding
FULL_PRECISION = 1e-15
MOST_ROUNDED_DIGITS = 12  # values with more digits than this count as not rounded


def rank_of(values: Sequence[float], equalities: Sequence[bool], tolerance: float) -> Rank:
    """Return the rank of a point that has this objective value and these values of the constraints."""
    if values[0] == math.inf or len(values) != 1 + len(equalities):
        return UNRANKED
    if not equalities:
        return 0.0, values[0]
    worst = max(abs(value) if equal else value for value, equal in zip(values[1:], equalities, strict=True))
    return worst if worst > tolerance else 0.0, values[0]


class Box:
    """The box of the free variables. Each is divided by a power of two near its width, which is exact."""

    def __init__(self, context: Context) -> None:
        bounds, integral = context.bounds, set(context.integral)
        self._template = np.array(bounds.lower)
        self._free = np.flatnonzero(bounds.widths)
        self._scale = 2.0 ** np.clip(np.round(np.log2(np.array(bounds.widths)[self._free])), -1000, 1000)
        self.dim = len(self._free)
        self._logs = np.array([i in context.log_integral for i in self._free], dtype=bool)
        self.whole = self._logs | np.array([i in integral for i in self._free], dtype=bool)
        self.has_whole = bool(self.whole.any())
        self._outer = self.scaled(bounds.lower)  # for a whole variable, half a value below its lowest
        self.widths = self.scaled(bounds.upper) - self._outer
        self._lowest = np.round(self._numbers(self._outer) + 0.5)
        highest = np.round(self._numbers(self.scaled(bounds.upper)) - 0.5)
        self.lower = np.where(self.whole, self._coordinates(self._lowest), self._outer)
        self.upper = np.where(self.whole, self._coordinates(highest), self.scaled(bounds.upper))
        counts = np.where(self.whole, highest - self._lowest + 1, math.inf)
        self.unit = np.where(self._logs, self.widths / counts, self.whole / self._scale)
        """The mean distance between the values of a whole variable, and 0 for the others."""
        self.counts = [int(count) for count in counts[self.whole]]
        """The number of values of each whole variable."""
        self.size = math.prod(self.counts) if self.has_whole and self.whole.all() else None
        """The number of points in the box, or None if a variable is continuous."""

    def scaled(self, x: Sequence[float]) -> Array:
        """Return the point of this box for a point in the user's units."""
        point: Array = np.asarray(x, dtype=float)[self._free] / self._scale
        return point

    def unscaled(self, point: Array) -> Array:
        """Return a point in the user's units, with its fixed variables."""
        x = self._template.copy()
        x[self._free] = point * self._scale
        return x

    def nearest(self, points: Array) -> Array:
        """Return the nearest points that are within the bounds, and whole where they must be."""
        if self.has_whole:
            points = np.where(self.whole, self._coordinates(np.round(self._numbers(points))), points) + 0.0
        return np.fmin(np.fmax(points, self.lower), self.upper)

    def at(self, shares: Array) -> Array:
        """Return the points that lie these shares of the way from the lower bounds to the upper."""
        return self.nearest(self._outer + shares * self.widths)

    def wrapped(self, points: Array) -> Array:
        """Return the points with each variable that is past one bound brought in from the other."""
        return self.at((points - self._outer) / self.widths % 1)

    def from_indices(self, indices: Array) -> Array:
        """Return the point at which each whole variable takes its value of this index, from 0."""
        return self.nearest(self._coordinates(self._lowest + indices))

    def reach(self, point: Array) -> float:
        """Return the scale of first steps from a point, in widths: 1, unless the box dwarfs the point."""
        return min(1.0, 10 * float(np.abs(point[~self.whole]).max(initial=0))) or 1.0

    def shifted(self, point: Array, counts: Array) -> Array:
        """Return the points at which the whole variables are higher by each row of `counts`."""
        moved = self._coordinates(np.round(self._numbers(point)) + counts)
        return self.nearest(np.where(self.whole, moved, point))

    def _numbers(self, points: Array) -> Array:
        """Return the values that the objective gets, before rounding."""
        x: Array = points * self._scale
        np.exp(x, out=x, where=self._logs)
        return x

    def _coordinates(self, numbers: Array) -> Array:
        points: Array = np.where(self._logs, np.log(np.maximum(numbers, 1)), numbers) / self._scale
        return points


class Precision:
    """The error of a function's values, judged from the digits that they have had so far."""

    def __init__(self) -> None:
        self.noise = 0.0
        """The relative difference between two evaluations of one point."""
        self._digits = 0
        self._last_place = math.inf
        self._fits_float32 = True

    def observe(self, values: Array) -> None:
        """Take note of the digits of some values."""
        if not self._fits_float32 and self._digits > MOST_ROUNDED_DIGITS:
            return
        for value in values[:8].tolist():
            if value and math.isfinite(value):
                _, digits, exponent = Decimal(repr(value)).normalize().as_tuple()
                self._digits = max(self._digits, len(digits))
                self._last_place = min(self._last_place, 10.0 ** int(exponent))
                self._fits_float32 = self._fits_float32 and float(np.float32(value)) == value

    @property
    def relative(self) -> float:
        """The likely relative error of a value. It assumes 3 digits or more, as short values may be exact."""
        if 0 < self._digits <= MOST_ROUNDED_DIGITS:
            return max(10.0 ** -max(self._digits, 3), self.noise)
        return max(3e-8 if self._fits_float32 and self._digits else FULL_PRECISION, self.noise)

    def error(self, value: float) -> float:
        """Return the likely error of a value of this size."""
        if 0 < self._digits <= MOST_ROUNDED_DIGITS:
            return max(abs(value) * self.relative, min(self._last_place, 0.01) / 3)
        return abs(value) * self.relative


class State:
    """What one search knows about its problem, and about the team that evaluates its points."""

    def __init__(self, context: Context) -> None:
        self.box = Box(context)
        self.rng = np.random.default_rng(int(context.rng.random() * 2**53))
        self.equalities, self.tolerance = context.equalities, context.constraint_tolerance
        self.precision, self.constraint_precision = Precision(), Precision()
        self.best = self.box.at(np.full(self.box.dim, 0.5))
        self.best_values = np.full(1 + len(self.equalities), math.inf)
        self.best_rank = UNRANKED
        self.left = math.inf
        """The evaluations that the team has left."""
        self.width = 1
        """The evaluations that the team makes in one round."""
        self.rounds_are_scarce = False
        """Whether rounds are scarcer than evaluations, so that speculative evaluations pay."""
        self.outlines: dict[Role, Outline] = {}
        """The outline of each running method, for the next leader."""
        self.hessian: Array | None = None
        """The curvature that BFGS last had at the best point."""
        self.settled = math.inf
        """The value nearest the best about which the r-algorithm's or CMA-ES's values have gathered."""
        self.floor = math.inf
        """The value of the best confirmed local minimum, less what is negligible there."""

    @property
    def fitness(self) -> float:
        """The objective's value at the best point."""
        return self.best_rank[1]

    @property
    def is_short(self) -> bool:
        """Whether the remaining budget is short: enough for a few descents, but hardly for CMA-ES."""
        return self.left < 150 * self.box.dim

    def rank(self, values: Array) -> Rank:
        return rank_of(values.tolist(), self.equalities, self.tolerance)

    def offer(self, point: Array, values: Sequence[float]) -> bool:
        """Keep a point if it is the best so far, and return whether it is."""
        if improves := (rank := rank_of(values, self.equalities, self.tolerance)) < self.best_rank:
            self.best, self.best_values, self.best_rank = point, np.array(values), rank
        return improves

    def settle(self, typical: float) -> None:
        """Take note of a value that is typical of a method's latest points."""
        self.settled = min(self.settled, typical, key=lambda value: abs(value - self.fitness))

    def order(self, values: Array) -> NDArray[np.intp]:
        """Return the indices of a batch's points, from the best to the worst."""
        if not self.equalities:
            return np.argsort(values[:, 0], kind="stable")
        ranks = [rank_of(row, self.equalities, self.tolerance) for row in values.tolist()]
        return np.array(sorted(range(len(ranks)), key=ranks.__getitem__))

    def best_of(self, points: Array) -> Method[tuple[Array, Array]]:
        """Evaluate points, and return the best of them with its values."""
        values = yield points
        k = self.order(values)[0]
        return points[k], values[k]

    def uniform(self, count: int) -> Array:
        """Return points that are drawn uniformly from the box."""
        return self.box.at(self.rng.random((count, self.box.dim)))
