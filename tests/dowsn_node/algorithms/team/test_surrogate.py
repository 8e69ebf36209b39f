"""The quadratic model, against known quadratics and scipy's rank correlation."""

import numpy as np
import pytest
from scipy.stats import kendalltau

from dowsn_node.algorithms.team.search.surrogate import Quadratic, kendall_tau
from tests.dowsn_node.algorithms.team.helpers import positive_definite


@pytest.mark.parametrize(
    ("hessian", "count"),
    [(positive_definite(4, 100), 30), (np.diag([1.0, -2.0, 3.0, 4.0]), 11)],
    ids=["full", "too few points for cross terms"],
)
def test_it_recovers_a_quadratic_in_whitened_coordinates(hessian, count):
    rng = np.random.default_rng(0)
    gradient, centre, points = rng.normal(size=4), rng.normal(size=4), rng.normal(size=(count, 4))
    root = np.diag([0.5, 1.0, 2.0, 3.0])

    def function(points):
        return np.array([7 + gradient @ d + d @ hessian @ d / 2 for d in points - centre])

    model = Quadratic(points, function(points), centre, np.linalg.inv(root))
    assert model.gradient == pytest.approx(root @ gradient, abs=1e-4)
    assert model.hessian == pytest.approx(root @ hessian @ root, abs=1e-4)
    others = rng.normal(size=(5, 4))
    assert model(others) == pytest.approx(function(others) - 7, abs=1e-4)


@pytest.mark.parametrize("slope", [-1.0, 0.0, 3.0])
def test_the_rank_correlation_is_scipys(slope):
    a, noise = np.random.default_rng(0).normal(size=(2, 25))
    assert kendall_tau(a, slope * a + noise) == pytest.approx(kendalltau(a, slope * a + noise).statistic)
