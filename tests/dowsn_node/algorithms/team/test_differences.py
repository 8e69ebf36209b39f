"""Finite differences, against exact derivatives and their orders of accuracy."""

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.differences import Differences
from tests.dowsn_node.algorithms.team.helpers import new_state

X = np.array([0.1, 0.5, -0.5])  # inside, at the upper bound, and at the lower


def functions(x):
    return np.array([np.exp(x).sum(), np.exp(-2 * x).sum()])


def errors(step, central):
    stencil = Differences(new_state(3), X, step, central)
    assert np.abs(stencil.points).max() <= 0.5
    found = stencil.gradients(functions(X), np.array([functions(point) for point in stencil.points]))
    return np.abs(found - np.column_stack([np.exp(X), -2 * np.exp(-2 * X)]))


@pytest.mark.parametrize(("central", "order"), [(False, 1), (True, 2)])
def test_the_error_has_its_order_inside_the_box_and_at_both_bounds(central, order):
    orders = np.log10(errors(1e-3, central) / errors(1e-4, central))
    assert orders == pytest.approx(np.full((3, 2), order), abs=0.01)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_central_difference_uses_one_side_if_the_other_has_no_value(side):
    stencil = Differences(new_state(1), np.zeros(1), 1e-3, central=True)
    values = np.where(side * stencil.points > 0, np.inf, 3 * stencil.points)
    assert stencil.gradients(np.zeros(1), values).item() == pytest.approx(3)
