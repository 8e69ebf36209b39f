"""The noisy search, against the true values and the known noise of a sphere."""

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.noise import NoisySearch
from tests.dowsn_node.algorithms.team.helpers import new_state, run

DEVIATION = 0.01


def sphere(x):
    return 1 + ((x - 0.2) ** 2).sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_is_near_the_minimum_and_unbiased_unlike_the_lowest_value(seed):
    rng, state = np.random.default_rng(seed), new_state(3)
    state.left, state.width = 3000, 5
    search = NoisySearch(state)
    run(state, search.run(), lambda x: sphere(x) + DEVIATION * rng.normal(), budget=3000)
    estimate = search.estimate
    true_value, standard_error = sphere(estimate.point), DEVIATION / np.sqrt(estimate.repeats)
    assert estimate.is_final
    assert true_value - 1 < DEVIATION / 4
    assert estimate.mean == pytest.approx(true_value, abs=3 * standard_error)
    assert estimate.deviation == pytest.approx(DEVIATION, rel=0.25)
    assert state.fitness < 1 - 2 * DEVIATION
