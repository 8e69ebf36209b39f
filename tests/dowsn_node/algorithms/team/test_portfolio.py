"""The methods together, without a radio: their shares, and the detection of noise."""

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.lanes import Lanes
from dowsn_node.algorithms.team.search.portfolio import Portfolio
from tests.dowsn_node.algorithms.team.helpers import new_context, new_state


def search(function, dim, budget):
    portfolio = Portfolio(new_context(dim), is_first=True)
    portfolio.state.width = 5
    for left in range(budget, 0, -5):
        portfolio.state.left = left
        for trial in portfolio.take(5):
            portfolio.answer(trial, [float(function(trial.x))])
    return portfolio


def test_lanes_get_evaluations_in_proportion_to_their_shares():
    def method(position):
        while True:
            yield np.array([[position]])

    lanes, asked = Lanes(new_state(1)), []
    lanes.start(method(0.0), 1.0)
    lanes.start(method(0.25), 3.0)
    for _ in range(400):
        (trial,) = lanes.take(1)
        asked.append(trial.x[0])
        lanes.answer(trial, [np.inf])
    assert asked.count(0.25) == pytest.approx(300, abs=2)


@pytest.mark.parametrize(("deviation", "is_noisy"), [(1e-13, False), (1e-3, True)])
def test_noise_is_told_from_rounding(deviation, is_noisy):
    rng = np.random.default_rng(0)
    portfolio = search(lambda x: 1 + x @ x + deviation * rng.normal(), 2, 400)
    assert (portfolio.estimate is not None) == is_noisy
