"""A sum's answer does not depend on units, offsets or the width of the bounds, or else is in doubt."""

import numpy as np
import pytest
from scipy import optimize

import dowsn
from tests.rescaled_sums import rescaled

YEARS = np.arange(1990, 2026.0)
NOISE = np.random.default_rng(3).normal(0, 0.2, 36)
TREND = 14 + 0.02 * (YEARS - 2000) + 0.003 * (YEARS - 2000) ** 2 + NOISE
PLACES = np.random.default_rng(4).uniform(0, 1, (36, 2))


def solve(cost, bounds, data, **settings):
    quick = {"seed": 1, "in_process": True, "eval_cost": 1e-4, "progress": False}
    return dowsn.minimize_sum(cost, bounds, data, **quick | settings)


def squares(x, own):
    return ((own[0] @ x - own[1]) ** 2).sum()


def thirds(*columns):
    return [tuple(column[i::3] for column in columns) for i in range(3)]


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 120), marks=pytest.mark.slow)], ids=str)
def test_a_rescaled_sum_is_right_or_has_no_success(seeds):
    right = 0
    for seed in seeds:
        keywords, excess = rescaled(seed)
        result = solve(**keywords)
        assert excess(result.x) < 1e-5 or not result.success, seed
        right += result.success
    assert right >= 0.9 * len(seeds)


@pytest.mark.parametrize("log_scale", [False, True])
def test_a_rate_far_below_the_width_of_its_bounds_is_found(log_scale):
    def likelihood(x, own):
        return (np.log(x[0]) - x[0] * own).sum()

    seconds = np.random.default_rng(1).exponential(3e6, (3, 10))
    result = solve(likelihood, [(1e-12, 10)], seconds, maximize=True, log_scale=log_scale)
    assert result.success
    assert result.x[0] == pytest.approx(1 / seconds.mean(), rel=1e-6)
    assert result.fun == pytest.approx(likelihood([1 / seconds.mean()], seconds))


@pytest.mark.parametrize(
    ("features", "bounds"),
    [
        (np.vander(YEARS, 4), [(-1e9, 1e9)] * 4),
        (np.vander(YEARS, 3), [(-1, 1), (-1e3, 1e3), (-1e6, 5e3)]),
        (np.vander(1.7e9 + 60 * (YEARS - 1990), 2), [(-1e9, 1e9)] * 2),
        (np.column_stack([np.ones(36), [52.5, 13.4] + PLACES / 100]), [(-1e6, 1e6)] * 3),
    ],
    ids=["years", "years at a bound", "unix times", "degrees"],
)
def test_uncentred_columns_are_fitted(features, bounds):
    sizes = np.linalg.norm(features, axis=0)
    best = optimize.lsq_linear(features / sizes, TREND, np.array(bounds).T * sizes, method="bvls", tol=1e-15)
    result = solve(squares, bounds, thirds(features, TREND), history=True)
    assert result.success
    assert result.fun == pytest.approx(2 * best.cost, rel=1e-6)
    assert (result.history.x == result.x).all(axis=1).any()


def test_admm_doubts_a_point_in_a_valley_along_which_it_cannot_move():
    features = np.vander(1.7e9 + 60 * (YEARS - 1990), 2)
    bounds = [(-1e-2, 1e-2), (-1.7e7, 1.7e7)]
    result = solve(squares, bounds, thirds(features, TREND), algorithm="admm")
    assert result.fun > 2 * np.polyfit(YEARS, TREND, 1, full=True)[1][0]
    assert "admm has stopped short" in result.message
    assert not result.success


@pytest.mark.parametrize("size", [1e-300, 1e150, 1e300])
def test_derivatives_that_overflow_raise_no_error(size):
    result = solve(lambda x, own: size * ((x - own) ** 2).sum(), [(-9, 9)] * 2, [1, 2, 6])
    assert result.x == pytest.approx([3, 3]) or not result.success


@pytest.mark.parametrize("residuals", [False, True])
def test_a_minimum_in_a_corner_of_the_bounds_is_found_exactly(residuals):
    def cost(x, own):
        return x - own if residuals else ((x - own) ** 2).sum()

    result = solve(cost, [(3, 1e9), (-1e9, -1e-9)], [1, 2], residuals=residuals)
    assert result.success
    assert result.x.tolist() == [3, -1e-9]
