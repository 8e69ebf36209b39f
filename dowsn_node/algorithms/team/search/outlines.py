"""Outlines: summaries of the running methods, from which a team's next leader continues the search."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Role(IntEnum):
    """The methods whose work is worth handing over."""

    DESCENT = 0  # BFGS, if it is at the best point
    KINKS = 1  # the r-algorithm
    POLISH = 2  # CMA-ES, where BFGS got stuck
    EVOLUTION = 3  # CMA-ES with restarts


class Outline(NamedTuple):
    """A method's current point and matrix, in the scaled box."""

    centre: NDArray[np.float64]
    matrix: NDArray[np.float64]
    """The Hessian of BFGS, or else the covariance of the next steps. In many variables it is the diagonal."""
    population: int = 0

    @property
    def root(self) -> NDArray[np.float64]:
        """A square root R of `matrix`, which must be full: R Rᵀ = `matrix`."""
        eigenvalues, eigenvectors = np.linalg.eigh(self.matrix)
        root: NDArray[np.float64] = eigenvectors * np.sqrt(np.maximum(eigenvalues, 1e-16 * eigenvalues[-1]))
        return root
