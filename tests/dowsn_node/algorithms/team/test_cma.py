"""CMA-ES, against the formulae of Hansen's tutorial and the known behaviour on quadratics."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh, sqrtm

from dowsn_node.algorithms.team.search import cma, surrogate
from dowsn_node.algorithms.team.search.cma import Distribution, cma_es, default_population
from dowsn_node.algorithms.team.search.outlines import Role
from tests.dowsn_node.algorithms.team.helpers import new_state, positive_definite, run


def adapt(distribution, hessian, generations):
    for _ in range(generations):
        points = distribution.sample()
        distribution.update(points[np.argsort(((points @ hessian) * points).sum(axis=1))])


def test_samples_have_the_given_mean_and_covariance():
    mean, covariance = np.array([0.1, -0.2, 0.3]), positive_definite(3, 10)
    points = Distribution(new_state(3), mean, 0.01, 20_000, covariance).sample()
    whitened = (points - mean) @ np.linalg.inv(0.01 * sqrtm(covariance))
    assert whitened.mean(axis=0) == pytest.approx(np.zeros(3), abs=0.03)
    assert np.cov(whitened.T) == pytest.approx(np.eye(3), abs=0.03)


@pytest.mark.parametrize("is_diagonal", [False, True])
def test_the_first_update_follows_the_tutorial(is_diagonal, monkeypatch):
    """The rates c_sigma and c_mu are the two that the module says it changes."""
    if is_diagonal:
        monkeypatch.setattr(cma, "MOST_DENSE_VARIABLES", 0)
    n, size, mu, sigma = 4, 8, 4, 0.01
    y = np.random.default_rng(0).uniform(-1, 1, (size, n))
    distribution = Distribution(new_state(n), np.zeros(n), sigma, size)
    distribution.update(sigma * y)

    w = np.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
    mu_eff, mu_eff_minus = (part.sum() ** 2 / (part**2).sum() for part in (w[:mu], w[mu:]))
    c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
    if is_diagonal:  # Ros and Hansen's faster rates
        c_1, c_mu = c_1 * (n + 2) / 3, c_mu * (n + 2) / 3
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    c_sigma = (mu_eff + 2) / (n + mu_eff + 3)
    alpha = min(1 + c_1 / c_mu, 1 + 2 * mu_eff_minus / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu))
    w = np.where(w > 0, w / w[:mu].sum(), alpha * w / -w[mu:].sum())
    y_w = w[:mu] @ y[:mu]
    p_c, p_sigma = (np.sqrt(c * (2 - c) * mu_eff) * y_w for c in (c_c, c_sigma))
    covariance = (1 - c_1 - c_mu * w.sum()) * np.eye(n) + c_1 * np.outer(p_c, p_c)
    for w_i, y_i in zip(w, y, strict=True):
        covariance += c_mu * (w_i if w_i > 0 else w_i * n / (y_i @ y_i)) * np.outer(y_i, y_i)
    if is_diagonal:
        covariance = covariance.diagonal()
    expected_length = 3 * np.sqrt(2 * np.pi) / 4  # the mean of the chi distribution for n = 4
    new_sigma = sigma * np.exp(c_sigma / (1 + c_sigma) * (np.linalg.norm(p_sigma) / expected_length - 1))

    assert distribution.mean == pytest.approx(sigma * y_w)
    assert distribution.outline.matrix == pytest.approx(new_sigma**2 * covariance, rel=1e-3)


def test_the_covariance_becomes_proportional_to_the_inverse_hessian():
    hessian = positive_definite(5, 1e6)
    distribution = Distribution(new_state(5), np.full(5, 0.2), 0.1, 12)
    adapt(distribution, hessian, 200)
    ratios = eigvalsh(distribution.outline.matrix, np.linalg.inv(hessian))
    assert ratios.max() / ratios.min() < 20


def test_a_diagonal_covariance_learns_the_scale_of_each_variable():
    curvatures = np.geomspace(1, 1e4, 101)
    distribution = Distribution(new_state(101), np.full(101, 0.2), 0.1, default_population(101))
    adapt(distribution, np.diag(curvatures), 800)
    exponent = np.polyfit(np.log(curvatures), np.log(distribution.outline.matrix), 1)[0]
    assert exponent == pytest.approx(-1, abs=0.15)


def test_reshaping_at_the_full_rate_gives_the_inverse_hessian_and_keeps_the_volume():
    hessian = positive_definite(4, 100)
    distribution = Distribution(new_state(4), np.zeros(4), 0.1, 8)
    distribution.reshape(*np.linalg.eigh(hessian), 1.0)
    expected = 0.1**2 * np.linalg.inv(hessian) * np.linalg.det(hessian) ** (1 / 4)
    assert distribution.outline.matrix == pytest.approx(expected)


def test_the_model_solves_a_quadratic_with_a_budget_that_is_too_small_without_it(monkeypatch):
    hessian = positive_definite(5, 1e4)

    def best():
        state = new_state(5)
        method = cma_es(state, Distribution(state, np.zeros(5), 0.2, 8), Role.EVOLUTION)
        run(state, method, lambda x: (x - 0.1) @ hessian @ (x - 0.1), budget=150)
        return state.fitness

    assert best() < 1e-12
    monkeypatch.setattr(surrogate, "MOST_VARIABLES", 0)
    assert best() > 1e-4
