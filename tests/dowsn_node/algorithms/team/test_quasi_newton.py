"""BFGS and its line search, against known minima and scipy's bounded least squares."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen

from dowsn_node.algorithms.team.search.quasi_newton import Descent, _line_search
from tests.dowsn_node.algorithms.team.helpers import evaluate, new_state, positive_definite, run


def descend(state, function, x):
    descent = Descent(state, x, evaluate(state, function, x[None])[0, 0])
    while run(state, descent.advance(), function):
        pass
    return descent


@pytest.mark.parametrize("speculates", [False, True])
def test_it_finds_the_minimum_of_rosenbrocks_function(speculates):
    state = new_state(2, -2, 2)
    state.rounds_are_scarce, state.left = speculates, 1000
    descent = descend(state, rosen, state.box.scaled([-1.2, 1]))
    assert state.box.unscaled(descent.x) == pytest.approx([1, 1], abs=1e-6)
    assert state.left > 0


@pytest.mark.parametrize("dim", [6, 101], ids=["BFGS", "L-BFGS"])
def test_it_finds_a_minimum_at_which_some_bounds_are_active(dim):
    a = positive_definite(dim, 3)
    b = a @ np.linspace(-0.7, 0.7, dim)
    expected = lsq_linear(a, b, bounds=(-0.5, 0.5), method="bvls")
    descent = descend(new_state(dim), lambda x: ((a @ x - b) ** 2).sum(), np.zeros(dim))
    assert expected.active_mask.any()
    assert descent.x == pytest.approx(expected.x, abs=1e-4)


@pytest.mark.parametrize("minimum", [0.13, 0.002], ids=["bracketed", "backtracking"])
def test_the_line_search_finds_the_vertex_of_a_parabola(minimum):
    def parabola(x):
        return (x[0] - minimum) ** 2

    state, lengths = new_state(1), np.array([1.0, 2.5, 0.4])
    found = evaluate(state, parabola, 0.1 * lengths[:, None])[:, 0]
    method = _line_search(state, np.zeros(1), minimum**2, np.array([0.1]), -0.2 * minimum, lengths, found)
    best, _, vertex = run(state, method, parabola)
    assert (best if vertex is None else vertex) == pytest.approx([minimum])
