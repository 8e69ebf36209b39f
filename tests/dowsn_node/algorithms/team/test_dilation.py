"""Shor's r-algorithm, against the definition of a dilation and linear programming."""

import numpy as np
import pytest
from scipy.optimize import linprog

from dowsn_node.algorithms.team.search.dilation import _dilated, r_algorithm
from tests.dowsn_node.algorithms.team.helpers import new_state, run


def test_a_dilation_shrinks_steps_along_its_direction_and_no_others():
    b = np.random.default_rng(0).normal(size=(3, 3))
    along, across = np.array([1.0, 2.0, 2.0]), np.array([[2.0, 0.0], [-1.0, 1.0], [0.0, -1.0]])
    dilated = _dilated(b, along, 3.0)
    assert dilated @ along == pytest.approx(b @ along / 3)
    assert dilated @ across == pytest.approx(b @ across)


@pytest.mark.parametrize("size", [0.2, 0.8], ids=["inside", "at a bound"])
def test_it_minimizes_a_largest_error_as_linear_programming_does(size):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(15, 4))
    b = a @ np.linspace(0, size, 4) + 0.1 * rng.normal(size=15)
    rows = np.column_stack([np.vstack([a, -a]), -np.ones(30)])
    expected = linprog([0, 0, 0, 0, 1], rows, np.append(b, -b), bounds=[(-0.5, 0.5)] * 4 + [(0, None)])
    state = new_state(4)
    run(state, r_algorithm(state, np.zeros(4), 0.1 * np.eye(4)), lambda x: np.abs(a @ x - b).max(), 2000)
    assert state.fitness == pytest.approx(expected.fun, abs=1e-6)
