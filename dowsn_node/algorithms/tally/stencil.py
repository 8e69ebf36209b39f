"""The directions and steps along which every mote takes its differences.

Usually the directions are the variables' axes. In a narrow valley, as in a fit to calendar years, differences
along the axes see only its walls. The root then chooses conjugate directions, of which some follow its floor.
"""

from typing import NamedTuple

import numpy
from numpy.typing import NDArray

from dowsn_node.algorithms.differences import Array, Space
from dowsn_node.algorithms.trust_region import triangular

WIDE = 4  # how many times as wide the second stencil is, against which the derivatives are checked


class Stencil(NamedTuple):
    """A step for each variable, and the direction in which it is taken."""

    steps: Array
    basis: Array | None = None
    """The directions as columns, or None for the axes. Its diagonal is 1, and float32 holds it exactly."""

    @property
    def moves(self) -> Array:
        """The matrix whose columns are the changes of the point at one step."""
        return numpy.diag(self.steps) if self.basis is None else self.basis * self.steps

    def in_steps(self, changes: Array) -> Array:
        """Return a change of the point, or a matrix with one in each column, as numbers of steps."""
        scaled = (changes.T / self.steps).T
        if self.basis is None:
            return scaled
        return numpy.asarray(numpy.linalg.solve(self.moves / self.steps[:, None], scaled))

    def placed(self, space: Space, x: Array) -> "Stencil":
        """Return the nearest stencil that the arithmetic can hold and that stays in the box around `x`."""
        if self.basis is None:
            return Stencil(space.rounded_steps(self.steps, x))
        room = numpy.minimum(x - space.lower, space.upper - x)[:, None] / (4 * WIDE)
        across = abs(self.basis - numpy.eye(space.size))
        longest = numpy.where(across > 0, room / across, numpy.inf).min(axis=0)
        steps = space.rounded_steps(numpy.minimum(self.steps, longest), x)
        return (
            Stencil(steps, self.basis) if (steps <= longest).all() else Stencil(self.steps).placed(space, x)
        )


def conjugate_basis(factor: Array, has_room: NDArray[numpy.bool_]) -> Array | None:
    """Return directions that are conjugate under a model's Hessian, given its factor.

    Each moves its own variable. Only the variables that have room on both sides take part in the others'.
    """
    order, count = numpy.argsort(~has_room, kind="stable"), int(has_room.sum())
    triangle = triangular(factor[:, order])
    triangle /= triangle.diagonal()[:, None].copy()
    triangle[count:] = numpy.eye(len(order))[count:]
    back = numpy.argsort(order)
    basis = numpy.linalg.inv(triangle)[back][:, back].astype(numpy.float32).astype(float)
    return basis if count and numpy.isfinite(basis).all() else None
