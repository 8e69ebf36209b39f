"""SQP and its subproblem, against the KKT conditions, closed forms and scipy."""

import numpy as np
import pytest
from scipy.optimize import BFGS, minimize

from dowsn_node.algorithms.team.search.sqp import _Iterate, quadratic_program, sqp
from tests.dowsn_node.algorithms.team.helpers import evaluate, new_state, positive_definite, run


@pytest.mark.parametrize("seed", range(5))
def test_the_subproblems_solution_meets_the_kkt_conditions(seed):
    rng, hessian = np.random.default_rng(seed), positive_definite(5, 100, seed)
    gradient, a = 30 * rng.normal(size=5), rng.normal(size=(8, 5))
    b = a @ rng.normal(size=5) + rng.random(8)
    step, multipliers = quadratic_program(hessian, gradient, a, b)
    assert hessian @ step + gradient + multipliers @ a == pytest.approx(np.zeros(5), abs=1e-8)
    assert (a @ step - b).max() < 1e-10
    assert multipliers.min() >= 0
    assert multipliers.max() > 0
    assert multipliers * (a @ step - b) == pytest.approx(np.zeros(8), abs=1e-8)


def test_a_subproblem_with_contradictory_constraints_has_no_solution():
    assert quadratic_program(np.eye(1), np.zeros(1), np.array([[1.0], [-1.0]]), -np.ones(2)) is None


def test_powells_damping_is_scipys():
    """The step finds 1% of the matrix's curvature, so the matrix first shrinks by the most that it may."""
    s, y = np.array([0.1, 0.0]), np.array([0.001, 0.02])
    iterate = _Iterate(new_state(2, equalities=[False]), np.zeros(2), np.zeros(2))
    iterate.hessian, iterate.gradients = np.eye(2), np.zeros((2, 2))
    iterate.move(s, np.zeros(2), np.column_stack([y, np.zeros(2)]))
    reference = BFGS("damp_update", init_scale=0.2)
    reference.initialize(2, "hess")
    reference.update(s, y)
    assert iterate.hessian == pytest.approx(reference.get_matrix())


def solve(state, function, x0):
    x = state.box.scaled(x0)
    end, _ = run(state, sqp(state, x, evaluate(state, function, x[None])[0]), function)
    return state.box.unscaled(end)


def test_a_linear_function_on_a_sphere_has_its_minimum_opposite_its_gradient():
    gradient = np.array([1.0, 2.0, 2.0])
    x = solve(new_state(3, -2, 2, equalities=[True]), lambda x: [gradient @ x, 1 - x @ x], [0.1, -0.2, 0.1])
    assert x == pytest.approx(-gradient / 3, abs=1e-5)


@pytest.mark.parametrize("speculates", [False, True])
def test_it_agrees_with_slsqp_on_an_equality_an_inequality_and_a_bound(speculates):
    def objective(x):
        return x[0] * x[3] * x[:3].sum() + x[2]

    constraints = [
        {"type": "eq", "fun": lambda x: x @ x - 40},
        {"type": "ineq", "fun": lambda x: x.prod() - 25},
    ]
    x0 = [1.0, 5.0, 5.0, 1.0]
    expected = minimize(
        objective, x0, method="SLSQP", bounds=[(1, 5)] * 4, constraints=constraints, tol=1e-10
    )
    state = new_state(4, 1, 5, equalities=[True, False])
    state.rounds_are_scarce = speculates
    x = solve(state, lambda x: [objective(x), x @ x - 40, 25 - x.prod()], x0)
    assert x == pytest.approx(expected.x, abs=1e-4)
