"""Forward and central differences, whose points form one batch.

See Nocedal and Wright, "Numerical Optimization", 2006, section 8.1. At a bound, a forward difference goes
backwards, and a central one becomes a one-sided difference of three points.
"""

import numpy as np

from dowsn_node.algorithms.team.search.state import Array, State


class Differences:
    """The points of a finite-difference gradient in the continuous variables, all within the bounds."""

    def __init__(self, state: State, x: Array, steps: Array | float, central: bool) -> None:
        box = state.box
        self._variables = variables = np.flatnonzero(~box.whole)
        steps = np.minimum(np.maximum(steps, 1e-11 * np.abs(x) + 1e-40), 0.02)
        forward = np.where(x + steps > box.upper, -steps, steps)
        moves = [forward]
        if central:
            is_outside = (x - forward < box.lower) | (x - forward > box.upper)
            moves.append(np.where(is_outside, 2 * forward, -forward))
        self._offsets = [((x + move) - x)[variables, None] for move in moves]
        self.points = np.tile(x, (len(moves) * len(variables), 1))
        self.points[np.arange(len(self.points)), np.tile(variables, len(moves))] += np.ravel(self._offsets)

    def gradients(self, at_x: Array, values: Array) -> Array:
        """Return the gradients of the objective and the constraints as columns, with 0 where one failed."""
        count = len(self._variables)
        found = (values[:count] - at_x) / self._offsets[0]
        if len(self._offsets) == 2:
            (a, b), other = self._offsets, (values[count:] - at_x) / self._offsets[1]
            second_order = (found * b - other * a) / (b - a)
            first_order = np.where(np.isfinite(found), found, other)
            found = np.where(np.isfinite(second_order), second_order, first_order)
        gradients = np.zeros((self.points.shape[1], len(at_x)))
        gradients[self._variables] = np.where(np.isfinite(found), found, 0.0)
        return gradients
