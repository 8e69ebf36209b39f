"""The test of separability and Brent-STEP, against functions whose structure and minima are known."""

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.separable import (
    BrentStep,
    coordinate_searches,
    is_separable,
    separability_points,
)
from tests.dowsn_node.algorithms.team.helpers import evaluate, new_state, run

MINIMUM = np.array([1.3, -2.7, 0.4, 3.9])


def rastrigin(x):
    return ((x - MINIMUM) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - MINIMUM)))).sum()


@pytest.mark.parametrize(("coupling", "expected"), [(0.0, True), (1e-6, False)])
def test_a_sum_is_separable_and_the_slightest_coupling_is_not(coupling, expected):
    state = new_state(4, -5, 5)
    values = evaluate(state, lambda x: rastrigin(x) + coupling * x.sum() ** 2, separability_points(state, 3))
    assert is_separable(state, values[:, 0]) == expected


def sampled(changes):
    """Return the search of [0, 1] from 0.5, with these changes in value from there."""
    search = BrentStep(0.5, 0.0, 1.0, 0.0)
    search.propose(0.0, 2)  # the two ends
    search.add(changes)
    return search


def test_brents_step_is_the_vertex_of_a_parabola():
    search = sampled({t: (t - 0.4) ** 2 - 0.1**2 for t in (0.0, 1.0)})
    assert search.propose(1e-12, 1) == pytest.approx([0.4])


def test_step_halves_the_interval_where_the_flattest_parabola_reaches_the_best_value():
    """Through heights p and q over a width w, its coefficient is ((sqrt p + sqrt q) / w)²."""
    search = sampled({0.0: -3.0, 0.4: 13.0, 1.0: -1.0})
    search.add({0.9: 2.5})
    t, heights = np.array([0, 0.4, 0.5, 0.9, 1]), np.array([0, 16, 3, 2.5, 2])
    k = np.argmin(((np.sqrt(heights[1:]) + np.sqrt(heights[:-1])) / np.diff(t)) ** 2)
    assert search.propose(1e-12, 1) == pytest.approx([(t[k] + t[k + 1]) / 2])


@pytest.mark.parametrize("width", [1, 15])
def test_it_finds_the_global_minimum_of_rastrigins_function(width):
    state = new_state(4, -5, 5)
    state.width = width
    evaluate(state, rastrigin, np.zeros((1, 4)))
    run(state, coordinate_searches(state), rastrigin, budget=600)
    assert state.box.unscaled(state.best) == pytest.approx(MINIMUM, abs=1e-6)
