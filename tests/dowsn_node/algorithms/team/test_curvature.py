"""The BFGS and L-BFGS updates, against the secant equation and scipy."""

import numpy as np
import pytest
from scipy.optimize import BFGS, LbfgsInvHessProduct

from dowsn_node.algorithms.team.search.curvature import DenseCurvature, LimitedCurvature
from tests.dowsn_node.algorithms.team.helpers import positive_definite

HESSIAN = positive_definite(5, 100)
STEPS = np.random.default_rng(0).normal(size=(4, 5))
GRADIENT = np.array([0.1, -0.2, 0.3, 0.1, -0.1])
ALL_FREE = np.ones(5, dtype=bool)


def test_each_update_meets_the_secant_equation_and_stays_positive_definite():
    curvature = DenseCurvature(None)
    for s in STEPS:
        curvature.update(s, HESSIAN @ s)
        assert curvature.matrix @ s == pytest.approx(HESSIAN @ s)
        assert np.linalg.eigvalsh(curvature.matrix).min() > 0


@pytest.mark.parametrize("ratio", [3.0, 0.5])
def test_an_update_is_scipys_from_a_matrix_that_is_only_ever_scaled_down(ratio):
    s, y = STEPS[0], HESSIAN @ STEPS[0]
    start = (s @ y) / (s @ s) / ratio  # the step finds `ratio` times the matrix's curvature
    curvature, reference = DenseCurvature(start * np.eye(5)), BFGS(init_scale=start * min(ratio, 1))
    reference.initialize(5, "hess")
    curvature.update(s, y)
    reference.update(s, y)
    assert curvature.matrix == pytest.approx(reference.get_matrix())


def test_a_short_step_is_newtons_in_the_free_variables():
    free = np.array([True, False, True, True, False])
    step = DenseCurvature(HESSIAN).step(GRADIENT, free)
    assert (HESSIAN @ step + GRADIENT)[free] == pytest.approx(np.zeros(3))
    assert not step[~free].any()


def test_a_long_step_minimizes_the_model_within_its_own_length():
    """A step p does that if (B + lambda I) p = -g for one positive lambda."""
    step = DenseCurvature(HESSIAN).step(1000 * GRADIENT, ALL_FREE)
    lambdas = -(HESSIAN @ step + 1000 * GRADIENT) / step
    assert lambdas == pytest.approx(np.full(5, lambdas[0]))
    assert lambdas[0] > 0
    assert 0.5 <= np.linalg.norm(step) <= 1


def test_the_two_loop_recursion_is_scipys():
    curvature, changes = LimitedCurvature(), STEPS @ HESSIAN
    for s, y in zip(STEPS, changes, strict=True):
        curvature.update(s, y)
    gamma = STEPS[-1] @ changes[-1] / (changes[-1] @ changes[-1])
    inverse = gamma * LbfgsInvHessProduct(STEPS, gamma * changes).todense()  # scipy starts from the identity
    assert curvature.step(GRADIENT, ALL_FREE) == pytest.approx(-inverse @ GRADIENT)
