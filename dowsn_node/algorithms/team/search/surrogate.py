"""A quadratic model of the latest evaluations.

It follows lq-CMA-ES (Hansen, "A Global Surrogate Assisted CMA-ES", 2019). In our variation, `cma.py` always
evaluates a whole generation, and lets the model rank further generations in between.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from dowsn_node.algorithms.team.search.state import Array

MOST_VARIABLES = 22  # with more, fitting all products of two variables takes too long
POINTS_PER_TERM = 1.6


@cache
def _pairs(dim: int, full: bool) -> tuple[NDArray[np.intp], ...]:
    return np.triu_indices(dim) if full else (np.arange(dim), np.arange(dim))


def terms(dim: int) -> int:
    """Return the number of coefficients of a full quadratic."""
    return (dim + 1) * (dim + 2) // 2


class Quadratic:
    """A weighted least-squares fit, in coordinates where the search distribution is standard normal.

    Better points weigh more. The model has cross terms only if there are enough points to fit them.
    """

    def __init__(self, points: Array, values: Array, centre: Array, whitening: Array) -> None:
        count, dim = points.shape
        self._centre, self._whitening = centre, whitening
        self.is_full = dim <= MOST_VARIABLES and count > 1.1 * terms(dim)
        i, j = _pairs(dim, self.is_full)
        z = (points - centre) @ whitening
        weights = np.empty(count)
        weights[np.argsort(values)] = np.linspace(20, 1, count)
        design = np.hstack([np.ones((count, 1)), z, z[:, i] * z[:, j]]) * weights[:, None]
        normal = design.T @ design
        normal.flat[:: len(normal) + 1] *= 1 + 1e-11
        coefficients = np.linalg.solve(normal, design.T @ (weights * (values - values.min())))
        self.gradient = coefficients[1 : dim + 1]
        half = np.zeros((dim, dim))
        half[i, j] = coefficients[dim + 1 :]
        self.hessian = half + half.T

    def __call__(self, points: Array) -> Array:
        """Return the model's values, up to a constant."""
        z = (points - self._centre) @ self._whitening
        values: Array = ((z @ self.hessian / 2 + self.gradient) * z).sum(axis=1)
        return values


def kendall_tau(a: Array, b: Array) -> float:
    """Return Kendall's rank correlation of two lists of values. Pairs that tie in `b` are left out."""
    first, second = np.sign(a[:, None] - a), np.sign(b[:, None] - b)
    return float(np.nansum(first * second) / max(1, np.count_nonzero(second)))
