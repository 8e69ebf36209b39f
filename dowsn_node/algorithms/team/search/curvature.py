"""BFGS's approximation of the Hessian: a matrix, or in many variables the correction pairs of L-BFGS.

See Nocedal and Wright, "Numerical Optimization", 2006: eq. 6.19 for the update, and Algorithm 7.4 for L-BFGS.
The factor tau is from Oren and Luenberger, "Self-Scaling Variable Metric Algorithms, Part I", 1974. The
limits on tau, the small first matrix and the rule for the trust radius are our own.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from dowsn_node.algorithms.team.search.state import Array

MOST_DENSE_VARIABLES = 100  # with more, the curvature is kept as pairs of vectors
PAIRS = 20
FULL_CURVATURE_VARIABLES = 25  # with fewer, the first matrix has less than the first step's curvature
LEAST_RADIUS = 0.03  # shorter steps are never damped, as that stalls a descent along a kink
LEAST_TAU = 0.03  # one update shrinks the old curvature by at most this factor


class DenseCurvature:
    """The BFGS approximation of the Hessian, as a matrix.

    BFGS soon corrects a curvature that is too small, and is slow to correct one that is too large. So the
    matrix starts small, and shrinks as a whole when a step finds less curvature.
    """

    def __init__(self, matrix: Array | None) -> None:
        self.matrix = matrix
        self.diagonal: Array | float = 0.0 if matrix is None else matrix.diagonal()
        self._radius = 1.0

    def update(self, s: Array, y: Array) -> None:
        """Update the matrix for a step `s`, over which the gradient changed by `y`."""
        if self.matrix is None:
            self.matrix = (
                np.eye(len(s)) * (s @ y / (s @ s)) * min(1.0, (len(s) / FULL_CURVATURE_VARIABLES) ** 2)
            )
        bs = self.matrix @ s
        tau = min(1.0, max(LEAST_TAU, float(s @ y / (s @ bs))))
        self.matrix = tau * (self.matrix - np.outer(bs, bs / (s @ bs))) + np.outer(y, y / (s @ y))
        self.diagonal = self.matrix.diagonal()
        self._radius = min(max(4 * math.sqrt(s @ s), self._radius / 2, LEAST_RADIUS), 1.0)

    def step(self, gradient: Array, free: NDArray[np.bool_]) -> Array | None:
        """Return the Newton step in the free variables, or None if there is no curvature.

        A step that is far longer than the last few is damped, as in a trust region.
        """
        if self.matrix is None:
            return None
        step = np.zeros(len(free))
        matrix, radius = self.matrix[free][:, free], self._radius
        try:
            step[free] = -np.linalg.solve(matrix, gradient[free])
            if step @ step > radius**2:
                eigenvalues, eigenvectors = np.linalg.eigh(matrix)
                components = gradient[free] @ eigenvectors
                dampings = np.linalg.norm(components) / radius * 0.5 ** np.arange(60)[:, None]
                steps = -components / (np.abs(eigenvalues) + dampings)
                within_radius = np.count_nonzero((steps**2).sum(axis=1) <= radius**2)
                step[free] = eigenvectors @ steps[max(0, within_radius - 1)]  # the least damped of those
        except np.linalg.LinAlgError:
            return None
        return step


class LimitedCurvature:
    """The L-BFGS approximation, which keeps the last few pairs (s, y) and applies the two-loop recursion."""

    matrix = None

    def __init__(self) -> None:
        self.diagonal = 0.0
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=PAIRS)

    def update(self, s: Array, y: Array) -> None:
        self._pairs.append((s, y))
        self.diagonal = float(y @ y / (s @ y))

    def step(self, gradient: Array, free: NDArray[np.bool_]) -> Array | None:
        if not self._pairs:
            return None
        step, alphas = -gradient * free, []
        for s, y in reversed(self._pairs):
            alphas.append(s @ step / (s @ y))
            step = step - alphas[-1] * y
        step = step / self.diagonal
        for (s, y), alpha in zip(self._pairs, reversed(alphas), strict=True):
            step = step + (alpha - y @ step / (s @ y)) * s
        return step * free


Curvature = DenseCurvature | LimitedCurvature


def new_curvature(dim: int, matrix: Array | None = None) -> Curvature:
    return DenseCurvature(matrix) if dim <= MOST_DENSE_VARIABLES else LimitedCurvature()
