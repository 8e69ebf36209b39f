"""With `residuals`, a sum is fitted by Gauss-Newton, and has standard errors."""

import numpy as np
import pytest
from scipy import optimize

import dowsn
from tests.dowsn_node.algorithms.test_sums_in_any_units import solve, thirds
from tests.reference import nist

HOURS = np.linspace(0, 9, 30)
LEVELS = 40 * np.exp(-0.3 * HOURS) + np.random.default_rng(0).normal(0, 0.5, 30)
BOUNDS = [(1, 1000), (1e-3, 10)]


def decay(x, own):
    return x[0] * np.exp(-x[1] * own[0]) - own[1]


@pytest.mark.parametrize("settings", [{}, {"log_scale": [0, 1]}, {"loss": 0.3, "layout": "line"}], ids=str)
def test_the_fit_and_its_covariance_are_those_of_the_pooled_readings(settings, tmp_path):
    x, covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), HOURS, LEVELS, [40, 0.3])
    data = thirds(HOURS, LEVELS)
    fit = solve(decay, BOUNDS, data, residuals=True, out=tmp_path / "run", **settings)
    assert fit.success
    assert fit.x == pytest.approx(x, rel=1e-6)
    assert fit.covariance == pytest.approx(covariance, rel=1e-4)
    assert fit.standard_errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert [node.cost for node in fit.run.nodes] == pytest.approx(
        [sum(decay(x, own) ** 2) for own in data], 1e-4
    )
    recorded = dowsn.load(tmp_path / "run").result
    assert recorded.sum == fit.run.sum
    assert [node.cost for node in recorded.nodes] == [node.cost for node in fit.run.nodes]


@pytest.mark.parametrize("algorithm", ["tally", "admm"])
def test_a_fixed_variable_has_no_error_and_a_mote_may_have_one_reading_or_none(algorithm):
    data = [np.array([1.0]), np.array([]), np.array([2.0, 6.0])]
    fit = solve(
        lambda x, own: x[0] + x[1] - own, [(1, 1), (-9, 9)], data, residuals=True, algorithm=algorithm
    )
    assert fit.x == pytest.approx([1, 2])
    assert fit.standard_errors == pytest.approx([0, np.std([1, 2, 6], ddof=1) / 3**0.5])


@pytest.mark.parametrize(
    "misfit",
    [
        lambda x, own: x[0] * x[1] * own[0] - own[1],
        lambda x, own: x[0] + x[1] - own[1],
        lambda x, own: x[0] - own[1],
    ],
    ids=["product", "sum", "unused"],
)
def test_readings_that_do_not_determine_the_answer_raise_a_doubt(misfit):
    fit = solve(misfit, [(-50, 50)] * 2, thirds(HOURS, LEVELS), residuals=True, x0=[1, 2])
    assert not fit.success
    assert "do not determine" in fit.message
    assert fit.standard_errors is None


def test_a_saddle_that_the_jacobian_cannot_show_is_left():
    fit = solve(lambda x, own: [*x, 1 - own * x[0] * x[1]], [(-5, 5)] * 2, [3, 3], residuals=True, x0=[0, 0])
    assert fit.success
    assert abs(fit.x) == pytest.approx([2**0.5 / 3] * 2)


def test_an_algorithm_is_told_the_residuals_before_their_sum():
    told = []

    class Listener:
        estimate, converged = [2.0], True

        def __init__(self, context):
            self.points = iter([[2.0]])

        def ask(self):
            return next(self.points, None)

        def tell_residuals(self, vector):
            told.append(vector.tolist())

        def tell(self, fitness):
            told.append(fitness)

        def send(self):
            return []

        def receive(self, frames):
            pass

    solve(lambda x, own: x[0] - np.array(own), [(0, 9)], [[1, 5]], residuals=True, algorithm=Listener)
    assert told == [[1, -3], 10]


@pytest.mark.parametrize("settings", [{"maximize": True}, {"jac": True}])
def test_settings_that_do_not_go_with_residuals_are_refused(settings):
    with pytest.raises(dowsn.InputError, match=f"leave out {next(iter(settings))}"):
        solve(decay, BOUNDS, thirds(HOURS, LEVELS), residuals=True, **settings)


def test_residuals_that_are_no_numbers_are_named():
    with pytest.raises(dowsn.RunError, match="must return a vector of real residuals, and returned None"):
        solve(lambda x, own: None, BOUNDS, [1, 2], residuals=True, on_error="worst")


@pytest.mark.slow
@pytest.mark.parametrize(("residuals", "least"), [(True, 25), (False, 21)])
def test_nists_certified_regressions_are_reached_and_no_other_end_is_a_slope(residuals, least):
    right = 0
    for name in nist.MODELS:
        problem = nist.regression(name)

        def squares(b, rows, problem=problem):
            with np.errstate(all="ignore"):
                return (problem.residuals(b, rows) ** 2).sum()

        data = [problem.rows[i::3] for i in range(3)]
        for start in problem.starts:
            cost = problem.residuals if residuals else squares
            fit = solve(cost, problem.bounds, data, x0=start, residuals=residuals)
            if not fit.success:
                continue
            tight = {"bounds": problem.bounds.T, "x_scale": "jac", "ftol": 1e-14, "xtol": 1e-14, "gtol": None}
            further = optimize.least_squares(problem.residuals, fit.x, args=(problem.rows,), **tight)
            assert 2 * further.cost >= fit.fun * (1 - 1e-6) - 1e-18, name
            right += problem.is_right(fit.fun)
            if residuals and problem.is_right(fit.fun):
                assert fit.standard_errors == pytest.approx(problem.standard_errors, rel=0.03), name
    print(right, "of 28 are right")
    assert right >= least
