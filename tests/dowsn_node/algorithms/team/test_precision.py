"""The estimated error of values, against the error that rounding them really made."""

import numpy as np
import pytest

from dowsn_node.algorithms.team.search.state import Precision


@pytest.mark.parametrize(
    "rounded",
    [lambda v: float(f"{v:.6g}"), lambda v: round(v, 3), lambda v: float(np.float32(v))],
    ids=["six digits", "three decimals", "float32"],
)
def test_the_estimate_is_within_a_factor_of_four_of_the_mean_rounding_error(rounded):
    exact = np.random.default_rng(0).uniform(4, 6, 200)
    values, precision = np.array([rounded(value) for value in exact.tolist()]), Precision()
    precision.observe(values)
    assert 1 / 4 < precision.error(5.0) / np.abs(values - exact).mean() < 4
