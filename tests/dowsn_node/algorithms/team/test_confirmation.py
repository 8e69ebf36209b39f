"""The test for a local minimum, at points where a descent might stop by mistake."""

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.cliffs import find_cliff
from dowsn_node.algorithms.team.search.confirmation import Confirmation
from tests.dowsn_node.algorithms.team.helpers import evaluate, new_state, run


def is_confirmed(function, x, **fields):
    """Return whether the value at `x` is confirmed as that of a minimum, with all methods settled there."""
    state = new_state(2, -2, 2, **fields)
    state.precision.observe(np.array([np.pi]))  # or a short value would pass for a rounded one
    state.constraint_precision.observe(np.array([np.pi]))
    state.settled = value = evaluate(state, function, state.box.scaled(x)[None])[0, 0]
    run(state, Confirmation(state).run(), function)
    return value - 1e-5 <= state.floor <= value


def narrow_valley(x):
    return 1 + 1e10 * (x[0] - x[1]) ** 2 + 1e-3 * (x[0] + x[1]) ** 2


def ridge(x):
    return 1 + 10 * abs(x[0] - x[1]) + (x[0] + x[1]) ** 2


@pytest.mark.parametrize("function", [narrow_valley, ridge])
def test_the_floor_of_a_valley_is_a_minimum_only_at_its_lowest(function):
    assert is_confirmed(function, [0, 0])
    assert not is_confirmed(function, [0.5, 0.5])


def test_a_saddle_that_rises_along_each_axis_is_no_minimum():
    assert not is_confirmed(lambda x: 1 + x @ x + 3 * x[0] * x[1], [0, 0])


def test_a_plateau_that_ends_is_no_minimum():
    assert not is_confirmed(lambda x: 1 + x[0] ** 2 + min(0, x[1] + 1), [0, 1])


@pytest.mark.parametrize("slope", [1, -1])
def test_a_bound_holds_a_minimum_only_if_the_value_rises_inwards(slope):
    assert is_confirmed(lambda x: x[0] ** 2 + slope * x[1], [0, -2]) == (slope > 0)


@pytest.mark.parametrize(("x", "is_minimum"), [([-1, -1], True), ([1, 1], False), ([0, -(2**0.5)], False)])
def test_on_a_circle_only_the_lowest_point_is_a_minimum(x, is_minimum):
    assert is_confirmed(lambda x: [x.sum(), x @ x - 2], x, equalities=[True]) == is_minimum


@pytest.mark.parametrize(("jump", "expected"), [(5, (1, pytest.approx(0.123, abs=1e-6))), (0, None)])
def test_a_cliff_is_told_from_curvature(jump, expected):
    state, method = new_state(2), lambda x: x @ x + jump * (x[1] > 0.123)
    assert run(state, find_cliff(state, np.zeros(2), 0.0, np.zeros(2), np.full(2, 0.3)), method) == expected
