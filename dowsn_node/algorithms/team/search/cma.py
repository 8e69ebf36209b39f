"""CMA-ES with negative weights, assisted by a quadratic surrogate while that ranks points well.

Symbols and equation numbers follow Hansen, "The CMA Evolution Strategy: A Tutorial", 2016. In many variables
C is diagonal (Ros and Hansen, "A Simple Modification in CMA-ES Achieving Linear Time and Space Complexity",
2008). Long steps are clipped (Hansen, "Injecting External Solutions Into CMA-ES", 2011).

Our variation has slightly larger rates c_sigma and c_mu, and omits the correction terms that go with h_sigma.
A sample outside the box is evaluated at the nearest point inside. `reshape` and the stopping rules are ours.
The package cmaes cannot change its population in a run, and it loads scipy.stats, which is slow to import.
"""

import math
from collections import deque

import numpy as np

from dowsn_node.algorithms.team.search import surrogate
from dowsn_node.algorithms.team.search.curvature import MOST_DENSE_VARIABLES
from dowsn_node.algorithms.team.search.outlines import Outline, Role
from dowsn_node.algorithms.team.search.state import Array, Method, Rank, State
from dowsn_node.algorithms.team.search.surrogate import Quadratic

MOST_MODEL_STEP = 3.0  # the step to the model's minimum is at most this many times as long as a sample's
RESHAPING_RATE = 0.2  # each generation multiplies C by up to this power of the model's inverse Hessian
PATIENCE = 20  # a run ends when it is worse than the best by this many times the range of its values
TRUSTED_TAU = 0.6  # the rank correlation from which the model stands in for the objective
MOST_MODEL_GENERATIONS = 3  # for each generation that is evaluated


def default_population(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


class Distribution:
    """The normal distribution from which CMA-ES samples, and its update."""

    def __init__(
        self, state: State, mean: Array, sigma: float, size: int, covariance: Array | None = None
    ) -> None:
        """Start as N(`mean`, `sigma`² `covariance`), with `size` samples in a generation."""
        self._state, self.mean, self.sigma = state, mean, sigma
        n = len(mean)
        self.is_dense = n <= MOST_DENSE_VARIABLES
        self._chi_n = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._p_c, self._p_sigma = np.zeros(n), np.zeros(n)
        if covariance is None:
            covariance = np.eye(n) if self.is_dense else np.ones(n)
        self._covariance = covariance
        self._factorize()
        self.resize(size)

    def resize(self, size: int) -> None:
        """Set the number of samples in a generation, and the weights and rates that follow from it."""
        self.size, n = size, len(self.mean)
        w_prime = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # eq. 49
        w_plus, w_minus = w_prime[: size // 2], w_prime[size // 2 :]
        self._mu_eff = mu_eff = w_plus.sum() ** 2 / (w_plus @ w_plus)
        faster = 1 if self.is_dense else (n + 2) / 3  # a diagonal has fewer entries to learn
        self._c_1 = c_1 = faster * 2 / ((n + 1.3) ** 2 + mu_eff)
        self._c_mu = c_mu = min(1 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        self._c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # eq. 56
        self._c_sigma = (mu_eff + 2) / (n + mu_eff + 3)  # eq. 55
        self._d_sigma = 1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self._c_sigma
        mu_eff_minus = w_minus.sum() ** 2 / (w_minus @ w_minus)
        alpha = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_minus / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
        self._weights = np.concatenate([w_plus / w_plus.sum(), -alpha * w_minus / w_minus.sum()])  # eq. 50-53

    @property
    def deviations(self) -> Array:
        """The standard deviation of each variable."""
        variances = self._covariance.diagonal() if self.is_dense else self._covariance
        deviations: Array = self.sigma * np.sqrt(variances)
        return deviations

    @property
    def outline(self) -> Outline:
        return Outline(self.mean, self.sigma**2 * self._covariance, self.size)

    def from_standard_normal(self, z: Array) -> Array:
        """Map standard normal vectors to points of this distribution."""
        points: Array = self.mean + self.sigma * (z @ self._root if self.is_dense else z * self._root)
        return points

    def sample(self) -> Array:
        """Return a generation. A whole variable always keeps some chance of taking another value."""
        box, rng = self._state.box, self._state.rng
        points = self.from_standard_normal(rng.standard_normal((self.size, box.dim)))
        if box.has_whole:
            stuck = self.deviations < 0.3 * box.unit
            moved = stuck & (rng.random(points.shape) < 0.3 / (1 + len(box.counts)))
            points += moved * box.unit * rng.choice([-1, 1], points.shape)
        return points

    def fit(self, points: Array, values: Array) -> Quadratic:
        return Quadratic(points, values, self.mean, self._inverse_root / self.sigma)

    def update(self, ranked: Array) -> None:
        """Move towards the better points of a generation, which is given from best to worst."""
        n, mu, box = len(self.mean), self.size // 2, self._state.box
        y = (ranked - self.mean) / self.sigma
        z = y @ self._inverse_root if self.is_dense else y * self._inverse_root
        lengths = np.sqrt((z * z).sum(axis=1)) + 1e-100
        # An injected point may lie far out, so each step's Mahalanobis length is clipped.
        shrink = np.minimum(1, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        w = self._weights[:mu] * shrink[:mu]
        y_w, z_w = w @ y[:mu], w @ z[:mu]  # eq. 41
        c_c, c_sigma, mu_eff = self._c_c, self._c_sigma, self._mu_eff
        self.mean = np.fmin(np.fmax(self.mean + self.sigma * y_w, box.lower), box.upper)
        self._p_sigma = (1 - c_sigma) * self._p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * z_w
        path_ratio = math.sqrt(self._p_sigma @ self._p_sigma) / self._chi_n
        h_sigma = 1.0 if path_ratio < 1.4 + 2 / (n + 1) else 0.0
        self._p_c = (1 - c_c) * self._p_c + h_sigma * math.sqrt(c_c * (2 - c_c) * mu_eff) * y_w  # eq. 45
        weights = np.concatenate([w * shrink[:mu], self._weights[mu:] * n / lengths[mu:] ** 2])  # eq. 46
        if self.is_dense:
            rank_one, rank_mu = self._p_c[:, None] * self._p_c, (y.T * weights) @ y
        else:
            rank_one, rank_mu = self._p_c**2, weights @ y**2
        kept = 1 - self._c_1 - self._c_mu * self._weights.sum()
        self._covariance = kept * self._covariance + self._c_1 * rank_one + self._c_mu * rank_mu  # eq. 47
        self._factorize()
        self.sigma *= math.exp(min(1.0, c_sigma / self._d_sigma * (path_ratio - 1)))
        self.sigma /= max(1.0, 2 * self.deviations.max())

    def reshape(self, eigenvalues: Array, eigenvectors: Array, rate: float) -> None:
        """Move the covariance towards the inverse of a model's Hessian, which is given as its eigensystem."""
        eigenvalues = np.maximum(np.abs(eigenvalues), 1e-3 * np.abs(eigenvalues).max())
        stretch = eigenvalues**-rate
        stretch /= np.exp(np.log(stretch).mean())
        half = self._root @ eigenvectors
        self._covariance = (half * stretch) @ half.T
        self._factorize()

    def _factorize(self) -> None:
        if self.is_dense:
            eigenvalues, b = np.linalg.eigh(self._covariance)  # C = B D² Bᵀ
            scale = eigenvalues[-1]  # C's scale moves into sigma, so that no long run underflows
            self._covariance = self._covariance / scale
            self.sigma, self._p_c = max(self.sigma * math.sqrt(scale), 1e-100), self._p_c / math.sqrt(scale)
            d = np.sqrt(np.maximum(eigenvalues / scale, 1e-16))
            self._root, self._inverse_root = (b * d) @ b.T, (b / d) @ b.T
        else:
            self._root = np.sqrt(self._covariance)
            self._inverse_root = 1 / self._root


class Evolution:
    """One run of CMA-ES, a generation at a time."""

    def __init__(self, state: State, distribution: Distribution) -> None:
        self._state, self.distribution = state, distribution
        dim = state.box.dim
        self._uses_model = dim <= surrogate.MOST_VARIABLES and not state.equalities
        self._points, self._values = np.empty((0, dim)), np.empty(0)
        self._model: Quadratic | None = None
        self._tau = 0.0
        self._proposal: Array | None = None
        self.bests: deque[Rank] = deque(maxlen=10 + 20 * dim // distribution.size)
        """The best rank in each of the latest generations."""
        self.spread = math.inf
        """How far the median of the latest generation lies above its best."""

    def generation(self) -> Method[None]:
        """Evaluate one generation and update the distribution. A trusted model then ranks a few more."""
        state, distribution = self._state, self.distribution
        samples = distribution.sample()
        if self._proposal is not None:
            samples[0] = self._proposal
        points = state.box.nearest(samples)
        values = yield points
        order, found = state.order(values), values[:, 0]
        self.bests.append(state.rank(values[order[0]]))
        self.spread = abs(found[order[len(order) // 2]] - found[order[0]])
        distribution.update(samples[order])
        if self._uses_model:
            if self._model:
                self._tau += (surrogate.kendall_tau(self._model(points), found) - self._tau) / 2
            kept = order[::-1][np.isfinite(found[order[::-1]])]
            memory = max(int(surrogate.POINTS_PER_TERM * surrogate.terms(state.box.dim)), 2 * len(points))
            self._points = np.vstack([self._points, points[kept]])[-memory:]
            self._values = np.concatenate([self._values, found[kept]])[-memory:]
            self._use_model()

    def _use_model(self) -> None:
        box, distribution = self._state.box, self.distribution
        self._model = self._proposal = None
        if len(self._values) < 2.2 * box.dim + 2:
            return
        try:
            model = distribution.fit(self._points, self._values)
            eigenvalues, eigenvectors = np.linalg.eigh(model.hessian)
        except np.linalg.LinAlgError:
            return
        if not 0 < np.abs(eigenvalues).max() < math.inf:
            return
        self._model = model
        curvatures = np.maximum(np.abs(eigenvalues), 1e-9 * np.abs(eigenvalues).max())
        newton = -eigenvectors @ (model.gradient @ eigenvectors / curvatures)
        newton /= max(1.0, math.sqrt(newton @ newton / box.dim) / MOST_MODEL_STEP)
        self._proposal = box.nearest(distribution.from_standard_normal(newton))
        trust = (self._tau - TRUSTED_TAU) / (1 - TRUSTED_TAU)
        if trust > 0 and model.is_full:
            distribution.reshape(eigenvalues, eigenvectors, RESHAPING_RATE * trust)
        for _ in range(math.ceil(MOST_MODEL_GENERATIONS * trust)):
            samples = distribution.sample()
            distribution.update(samples[np.argsort(model(box.nearest(samples)))])

    def has_stalled(self) -> bool:
        """Return whether the run has converged, stagnates, or has settled in a basin worse than the best."""
        state, bests, box = self._state, self.bests, self._state.box
        if not bests:
            return False
        distribution = self.distribution
        if (distribution.deviations < 1e-14 * np.abs(distribution.mean) + 1e-30 + 0.05 * box.unit).all():
            return True
        recent = [fitness for _, fitness in list(bests)[-6:]]
        variation = max(recent) - min(recent) + self.spread
        if len(recent) == 6 and not bests[-1][0]:
            if variation <= 30 * state.precision.error(recent[-1]):
                return True
            if not state.best_rank[0] and PATIENCE * variation < min(recent) - state.fitness:
                return True
        if len(bests) != bests.maxlen:
            return False
        third = len(bests) // 3
        early, late = sorted(list(bests)[:third]), sorted(list(bests)[-third:])
        is_local = distribution.deviations.max() < 0.02 or late[0] == early[0]
        return bool(is_local and late[0] >= early[0] and late[third // 2] >= early[third // 2])


def cma_es(state: State, distribution: Distribution, role: Role) -> Method[None]:
    """Run CMA-ES from a distribution until it stalls."""
    evolution = Evolution(state, distribution)
    while not evolution.has_stalled():
        state.outlines[role] = distribution.outline
        yield from evolution.generation()
        if not state.equalities:  # against a constraint, CMA-ES often shrinks short of the minimum
            state.settle(evolution.bests[-1][1] + evolution.spread)
