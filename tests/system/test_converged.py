"""Team's evidence for `converged`, against certified answers, closed forms and scipy."""

import numpy as np
import pytest
from scipy.optimize import least_squares, rosen

import dowsn
from tests.reference import nist

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
BOX = [(-2, 3)] * 3
KNOWN = {  # an objective whose minimum is 0 at the origin, and its constraint
    "rosenbrock": (lambda z: rosen(z + 1), None),
    "valley": (lambda z: np.geomspace(1, 1e4, 3) @ (ROTATION @ z) ** 2, None),
    "hyperbola": (lambda z: np.hypot(1, ROTATION @ z).sum() - 3, None),
    "ball": (np.sum, lambda z: (z - 1) @ (z - 1) - 3),
}


def bowl(x):
    return 1 + ((x - 0.3) ** 2).sum() + x[0] * x[-1]


def minimize(fun=bowl, bounds=BOX, **settings):
    settings = {"evaluations": 100, "seed": 1, "in_process": True, "progress": False} | settings
    return dowsn.minimize(fun, bounds, **settings)


def in_other_units(name, seed):
    """Return how far above the minimum a run ends in random units, offsets and bounds, and its result."""
    (fun, constraint), rng = KNOWN[name], np.random.default_rng(seed)
    scale, cost_scale = 10 ** rng.uniform(-9, 9, 3), 10 ** rng.uniform(-9, 9)
    shift, widening, offset, strength = 10 ** rng.uniform(0, 9, 4) * (rng.random(4) < 0.5)
    bounds = scale[:, None] * (shift + (1 + widening) * rng.uniform(2, 5, (3, 2)) * [-1, 1])
    result = minimize(
        lambda x: cost_scale * (offset + fun(x / scale - shift)),
        bounds,
        constraints=constraint and (lambda x: (1 + strength) * constraint(x / scale - shift)),
        x0=scale * (shift + rng.uniform(-1, 1, 3)) if seed % 2 else None,
        evaluations=200,
    )
    return fun(result.x / scale - shift), result


@pytest.mark.parametrize("count", [pytest.param(1, marks=pytest.mark.quick), 10])
def test_in_any_units_a_result_is_right_or_has_not_converged(count):
    runs = [in_other_units(name, 101 * k + seed) for k, name in enumerate(KNOWN) for seed in range(count)]
    assert [error for error, result in runs if result.converged and error > 1e-4] == []
    assert np.mean([error <= 1e-4 for error, _ in runs]) >= 0.9
    assert np.mean([result.converged for _, result in runs]) >= 0.6


def test_on_nists_regressions_most_right_answers_have_converged_and_none_where_scipy_descends():
    def fit(problem, start):
        def residuals(b):
            return problem.residuals(b, problem.rows)

        with np.errstate(all="ignore"):
            result = minimize(lambda b: (residuals(b) ** 2).sum(), problem.bounds, x0=start, evaluations=1000)
        if result.converged:
            further = least_squares(residuals, result.x, bounds=problem.bounds.T, x_scale="jac", gtol=1e-15)
            assert 2 * further.cost > (1 - 1e-7) * result.fun - 1e-22
        return result

    problems = map(nist.regression, nist.MODELS)
    fits = [(problem, fit(problem, start)) for problem in problems for start in problem.starts]
    assert np.mean([result.converged for problem, result in fits if problem.is_right(result.fun)]) >= 0.8


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"fun": np.sum}, -6),
        ({"fun": lambda x: 1 + (x[0] - 1) ** 2}, 1),
        ({"integrality": [True, False, True]}, 1.18),
        ({"fun": lambda x: bowl(np.log(x)), "bounds": [(1e-6, 1e3)] * 3, "log_scale": True}, 1.06),
        ({"fun": np.sum, "constraints": {"type": "eq", "fun": lambda x: 1e12 * (x @ x - 3)}}, -3),
        ({"fun": np.sum, "constraints": lambda x: 1e-9 * (x @ x - 3), "constraint_tolerance": 1e-16}, -3),
        ({"fun": lambda x: np.abs(x - 0.3).sum() + abs(x[0] - x[1]), "evaluations": 1000}, 0),
        ({"evaluations": 200, "events": [dowsn.Event(20, "remove", id=1)]}, 1.06),
    ],
    ids=["corner", "unused", "whole", "log", "large units", "small units", "kink", "new leader"],
)
def test_each_kind_of_minimum_is_confirmed(settings, expected):
    result = minimize(**settings)
    assert result.fun == pytest.approx(expected)
    assert result.converged


def test_a_plateau_noise_and_a_short_budget_are_not_converged():
    rng = np.random.default_rng(0)
    assert not minimize(lambda x: 1.0).converged
    assert not minimize(lambda x: bowl(x) + rng.normal(0, 1e-3)).converged
    assert not minimize(rosen, evaluations=20).converged


def test_a_start_in_a_narrow_well_of_a_wide_box_leads_to_its_bottom():
    def well(x):
        return 1e-9 * x @ x - np.exp(-((x - 700) ** 2).sum())

    assert minimize(well, [(-1e3, 1e3)] * 3, x0=[700.5, 699.6, 700.3], evaluations=40).fun < -0.998


def test_a_constraint_that_is_the_largest_of_many_is_followed():
    loads = np.geomspace(2, 90, 9)
    result = minimize(
        np.sum, [(0.5, 12)] * 9, constraints=lambda h: (loads / h**2).max() - 1, evaluations=1000
    )
    assert result.fun == pytest.approx(np.sqrt(loads).sum(), rel=1e-4)
