"""A restarted algorithm goes on where it was."""

from random import Random

import pytest

from dowsn_node.algorithms.base import Context
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.bounds import Bounds
from tests.dowsn_node.helpers import SEARCHES


def create(name, rng, budget):
    return SEARCHES[name](Context(Bounds([-2] * 4, [2] * 4, FLOAT64), FLOAT64, rng, 1, budget))


def trials(search, count):
    points = []
    for _ in range(count):
        points.append(search.ask())
        search.tell(sum(value * value for value in points[-1]))
    return points


@pytest.mark.parametrize(("name", "before"), [("3some", 301), ("ispo", 75), ("nusa", 311)])
def test_it_makes_the_trials_that_it_would_have_made(name, before):
    first = create(name, rng := Random(1), 611)
    trials(first, before)
    while True:  # to a trial with which a step of the search begins
        state, draws, (x, fitness) = first.state(), rng.getstate(), (first.x, first.fitness)
        upcoming = first.ask()
        if first.state() != state:
            break
        first.tell(sum(value * value for value in upcoming))
    second = create(name, other := Random(), 611 - before)
    other.setstate(draws)
    second.restore(FLOAT64.unpack(FLOAT64.pack(first.state())))
    second.adopt(x, fitness)
    first.tell(sum(value * value for value in upcoming))
    assert trials(second, 200) == [upcoming, *trials(first, 199)]


def test_3some_refines_its_best_where_the_record_has_no_state():
    search = create("3some", Random(1), 500)
    search.restore([])
    search.adopt([0.01] * 4, 0.0004)
    trials(search, 500)
    assert search.fitness < 1e-12
