"""The moves of whole variables, against enumeration and known minima."""

import itertools

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.whole import every_point, pattern_search
from tests.dowsn_node.algorithms.team.helpers import evaluate, new_state, run


def search(function, dim, largest):
    state = new_state(dim, -0.5, largest + 0.5, integral=range(dim))
    x = np.zeros(dim)
    end, _ = run(state, pattern_search(state, x, evaluate(state, function, x[None])[0]), function, 1000)
    return state.box.unscaled(end).tolist()


def test_the_minimum_of_a_sphere_is_its_rounded_centre():
    assert search(lambda x: ((x - [700.3, 12.8, 2000]) ** 2).sum(), 3, 1000) == [700, 13, 1000]


def test_it_follows_a_diagonal_valley_in_which_no_single_move_improves():
    def valley(x):
        return 100 * (x[0] - x[1]) ** 2 + (x[0] + x[1] - 6) ** 2

    assert search(valley, 2, 9) == list(min(itertools.product(range(10), repeat=2), key=valley))


@pytest.mark.parametrize(("dim", "count"), [(1, 7), (2, 6), (3, 4), (2, 10)])
def test_the_walk_visits_each_point_once(dim, count):
    state = new_state(dim, 1.5, count + 1.5, integral=range(dim))
    visited = sorted(tuple(state.box.unscaled(point)) for point in every_point(state))
    assert visited == list(itertools.product(range(2, count + 2), repeat=dim))
