"""CMA-ES with negative weights, sped up by a quadratic model while that is right.

The symbols are the usual ones. A sample outside the box is evaluated at the nearest point within it. In many
variables the covariance is diagonal. The package cmaes cannot change its population
in a run, and importing it loads scipy.stats, which takes about as long as a quick run.
"""

import math
from collections import deque

import numpy as np

from dowsn_node.algorithms.team.search import surrogate
from dowsn_node.algorithms.team.search.curvature import MOST_DENSE_VARIABLES
from dowsn_node.algorithms.team.search.outlines import Outline, Role
from dowsn_node.algorithms.team.search.state import Array, Method, Rank, State
from dowsn_node.algorithms.team.search.surrogate import Quadratic

MODEL_REACH = 3.0  # how many times as far as a sample the model's minimum is followed
RESHAPING_RATE = 0.2  # the power of the model's inverse Hessian that one generation takes over
HOPELESS = 20  # a run ends when it lags behind the best by this many times what its values still vary
TRUSTED_AGREEMENT = 0.6  # the rank correlation from which the model stands in for the objective
MOST_MODEL_GENERATIONS = 3  # for each generation that is evaluated


def default_population(dim: int) -> int:
    return 4 + int(3 * math.log(dim))


class Distribution:
    """The normal distribution from which CMA-ES samples, and its update."""

    def __init__(
        self, state: State, mean: Array, sigma: float, size: int, shape: Array | None = None
    ) -> None:
        """Start with the covariance `sigma`² times `shape`, and with `size` samples in a generation."""
        self._state, self.mean, self.sigma = state, mean, sigma
        n = len(mean)
        self.is_dense = n <= MOST_DENSE_VARIABLES
        self._chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._p_c, self._p_sigma = np.zeros(n), np.zeros(n)
        self._covariance = shape if shape is not None else np.eye(n) if self.is_dense else np.ones(n)
        self._factorize()
        self.resize(size)

    def resize(self, size: int) -> None:
        """Set the number of samples in a generation, and the weights and rates that follow from it."""
        self.size, n = size, len(self.mean)
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = raw[: size // 2], raw[size // 2 :]
        self._mu_eff = mu_eff = good.sum() ** 2 / (good @ good)
        faster = 1 if self.is_dense else (n + 2) / 3
        self._c_1 = c_1 = faster * 2 / ((n + 1.3) ** 2 + mu_eff)
        self._c_mu = c_mu = min(1 - c_1, faster * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
        self._c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        self._c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
        self._d_sigma = 1 + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self._c_sigma
        bad_eff = bad.sum() ** 2 / (bad @ bad)
        negative = min(1 + c_1 / c_mu, 1 + 2 * bad_eff / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
        self._weights = np.concatenate([good / good.sum(), -negative * bad / bad.sum()])

    @property
    def deviations(self) -> Array:
        """The standard deviation of each variable."""
        variances = self._covariance.diagonal() if self.is_dense else self._covariance
        deviations: Array = self.sigma * np.sqrt(variances)
        return deviations

    @property
    def outline(self) -> Outline:
        return Outline(self.mean, self.sigma**2 * self._covariance, self.size)

    def coloured(self, z: Array) -> Array:
        """Return the points that standard normal vectors stand for."""
        points: Array = self.mean + self.sigma * (z @ self._root if self.is_dense else z * self._root)
        return points

    def sample(self) -> Array:
        """Return a generation. A whole variable always keeps some chance of taking another value."""
        box, rng = self._state.box, self._state.rng
        points = self.coloured(rng.standard_normal((self.size, box.dim)))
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
        # A point that was not sampled may be far out, and is pulled in.
        shrink = np.minimum(1, (math.sqrt(n) + 2 * n / (n + 2)) / lengths)
        good = self._weights[:mu] * shrink[:mu]
        y_w, c_c, c_sigma = good @ y[:mu], self._c_c, self._c_sigma
        self.mean = np.fmin(np.fmax(self.mean + self.sigma * y_w, box.lower), box.upper)
        self._p_sigma = (1 - c_sigma) * self._p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * self._mu_eff) * (
            good @ z[:mu]
        )
        path = math.sqrt(self._p_sigma @ self._p_sigma) / self._chi
        h_sigma = 1.0 if path < 1.4 + 2 / (n + 1) else 0.0
        self._p_c = (1 - c_c) * self._p_c + h_sigma * math.sqrt(c_c * (2 - c_c) * self._mu_eff) * y_w
        weights = np.concatenate([good * shrink[:mu], self._weights[mu:] * n / lengths[mu:] ** 2])
        if self.is_dense:
            rank_one, rank_mu = self._p_c[:, None] * self._p_c, (y.T * weights) @ y
        else:
            rank_one, rank_mu = self._p_c**2, weights @ y**2
        kept = 1 - self._c_1 - self._c_mu * self._weights.sum()
        self._covariance = kept * self._covariance + self._c_1 * rank_one + self._c_mu * rank_mu
        self._factorize()
        self.sigma *= math.exp(min(1.0, c_sigma / self._d_sigma * (path - 1)))
        self.sigma /= max(1.0, 2 * self.deviations.max())

    def reshape(self, bends: Array, axes: Array, rate: float) -> None:
        """Move the covariance towards the inverse of a model's Hessian, which is given as its eigensystem."""
        bends = np.maximum(np.abs(bends), 1e-3 * np.abs(bends).max())
        stretch = bends**-rate
        stretch /= np.exp(np.log(stretch).mean())
        half = self._root @ axes
        self._covariance = (half * stretch) @ half.T
        self._factorize()

    def _factorize(self) -> None:
        if self.is_dense:
            variances, axes = np.linalg.eigh(self._covariance)
            size = variances[-1]  # it moves into sigma, so that no long run underflows
            self._covariance, variances = self._covariance / size, variances / size
            self.sigma, self._p_c = max(self.sigma * math.sqrt(size), 1e-100), self._p_c / math.sqrt(size)
            roots = np.sqrt(np.maximum(variances, 1e-16))
            self._root, self._inverse_root = (axes * roots) @ axes.T, (axes / roots) @ axes.T
        else:
            self._root = np.sqrt(self._covariance)
            self._inverse_root = 1 / self._root


class Evolution:
    """One run of CMA-ES, a generation at a time."""

    def __init__(self, state: State, distribution: Distribution) -> None:
        self._state, self.distribution = state, distribution
        dim = state.box.dim
        self._models = dim <= surrogate.MOST_VARIABLES and not state.equalities
        self._points, self._values = np.empty((0, dim)), np.empty(0)
        self._model: Quadratic | None = None
        self._agreement = 0.0
        self._proposal: Array | None = None
        self.bests: deque[Rank] = deque(maxlen=10 + 20 * dim // distribution.size)
        """The best rank in each of the latest generations."""
        self.spread = math.inf
        """How far the median of the latest generation lies above its best."""

    def generation(self) -> Method[None]:
        """Evaluate one generation and learn from it, and then from the model as far as that is trusted."""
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
        if self._models:
            if self._model:
                self._agreement += (surrogate.agreement(self._model(points), found) - self._agreement) / 2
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
            bends, axes = np.linalg.eigh(model.hessian)
        except np.linalg.LinAlgError:
            return
        if not 0 < np.abs(bends).max() < math.inf:
            return
        self._model = model
        newton = -axes @ (model.gradient @ axes / np.maximum(np.abs(bends), 1e-9 * np.abs(bends).max()))
        newton /= max(1.0, math.sqrt(newton @ newton / box.dim) / MODEL_REACH)
        self._proposal = box.nearest(distribution.coloured(newton))
        trust = (self._agreement - TRUSTED_AGREEMENT) / (1 - TRUSTED_AGREEMENT)
        if trust > 0 and model.is_full:
            distribution.reshape(bends, axes, RESHAPING_RATE * trust)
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
            if not state.best_rank[0] and HOPELESS * variation < min(recent) - state.fitness:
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
