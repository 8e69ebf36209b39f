"""The root's choice of starting points, and the best of the local minima that they lead to.

A convex sum has one minimum, and one descent finds it. A sum that has shown that it is not convex gets a few
more descents, from the best of the sample points that are far from all that has been tried.
"""

import math

import numpy

from dowsn_node.algorithms.differences import Array, Space
from dowsn_node.algorithms.tally.model import Model
from dowsn_node.algorithms.tally.questions import Sums

DESCENTS = 4
APART = 0.3  # in the unit cube: how far a start must be from the earlier starts and minima
SAME = 0.02  # a descent that comes this near to a known minimum would end there


class Starts:
    """The sums at the sample points, and what the descents have found."""

    def __init__(self, space: Space, points: Array, is_convex: bool) -> None:
        self.points = points
        self.best: Model | None = None
        """The model at the lowest minimum, while further descents are under way."""
        self._space = space
        self._costs: Array | None = None
        self._signature = 0
        self.is_convex = is_convex
        self._tried: list[Array] = []
        self._minima: list[Model] = []
        self._descents = 1

    @property
    def lacks_costs(self) -> bool:
        """Whether the sample points must be evaluated before another start can be chosen."""
        return self._costs is None and len(self.points) > 1

    def take(self, sums: Sums) -> None:
        """Keep the sums at the sample points."""
        self._costs, self._signature = sums.samples, sums.signature

    def lowest(self) -> Array:
        """Return the sample point with the lowest sum, and count it as tried."""
        assert self._costs is not None
        self._tried.append(self.points[self._costs.argmin()])
        return self._tried[-1]

    def is_outdated_by(self, sums: Sums) -> bool:
        """Return whether the minima that are kept are those of other motes than a wave has summed."""
        return self.best is not None and (sums.signature - self.best.sums.signature) % 2**32 != 0

    def forget_minima(self) -> None:
        """Drop the minima, because the sum has changed."""
        self.best, self._minima = None, []

    def observe(self, model: Model) -> None:
        """Note whether a model curves downwards, or its tangent plane passes above a sample."""
        self.is_convex &= not model.curves_downwards
        if self._costs is not None and (model.sums.signature - self._signature) % 2**32 == 0:
            offsets = model.stencil.in_steps((self.points - model.x).T).T
            slack = abs(offsets) @ (1e-3 * abs(model.gradient) + 10 * model.noise)
            self.is_convex &= not (self._costs < model.sums.cost + offsets @ model.gradient - slack).any()

    def is_known(self, model: Model) -> bool:
        """Return whether a point is beside a minimum that has been found, and on the slope of its bowl."""
        return any(
            self._distance(model.x, minimum.x) < SAME
            and math.isclose(
                minimum.rise(model.x - minimum.x), model.sums.cost - minimum.sums.cost, rel_tol=0.25
            )
            for minimum in self._minima
        )

    def after(self, end: Model | None, has_time: bool) -> Array | None:
        """Take the minimum at which a descent has ended, if it is new, and return the next start or None."""
        if end:
            self._minima.append(end)
            if self.best is None or end.sums.cost < self.best.sums.cost - 8 * end.noise:
                self.best = end
        is_over = self.is_convex or len(self.points) == 1 or self._descents >= DESCENTS or not has_time
        if is_over or self._costs is None:
            return None
        visited = self._tried + [minimum.x for minimum in self._minima]
        for index in numpy.argsort(self._costs, kind="stable"):
            point = self.points[index]
            is_new = all(self._distance(point, other) > APART for other in visited)
            if is_new and numpy.isfinite(self._costs[index]):
                self._tried.append(point)
                self._descents += 1
                return numpy.array(point)
        return None

    def close(self) -> None:
        """Make no further descent. From here on the search only follows its minimum."""
        self.forget_minima()
        self._descents = DESCENTS

    def _distance(self, a: Array, b: Array) -> float:
        return float(numpy.linalg.norm((a - b) / self._space.widths))
