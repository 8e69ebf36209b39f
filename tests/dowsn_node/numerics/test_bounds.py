import math
from collections import Counter

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dowsn_node.numerics.arithmetic import FLOAT64, Q16
from dowsn_node.numerics.bounds import Bounds
from dowsn_node.numerics.random_streams import random_stream
from tests.dowsn_node.helpers import LSB, arithmetics, on_grid, raws, seeds

DOMAIN = Bounds([-2.0], [2.0], Q16)
lows, widths = st.floats(-1000, 1000), st.floats(2 * LSB, 1000)


@pytest.mark.parametrize(
    ("value", "wrapped"), [(2.25, -1.75), (-2.25, 1.75), (10.5, -1.5), (2.0, 2.0), (-2.0, -2.0), (0.5, 0.5)]
)
def test_what_passes_one_bound_comes_in_from_the_other(value, wrapped):
    assert DOMAIN.wrap(0, value) == wrapped


@given(lows, widths, raws)
def test_q16_wraps_by_whole_widths_onto_the_grid(low, width, raw):
    bounds = Bounds([low], [low + width], Q16)
    wrapped = bounds.wrap(0, raw * LSB)
    assert low <= wrapped <= low + width
    assert on_grid(wrapped)
    assert (wrapped - raw * LSB) % bounds.widths[0] == 0


@given(lows, widths, st.floats(-1e300, 1e300))
def test_float64_wraps_into_the_box(low, width, value):
    assert low <= Bounds([low], [low + width], FLOAT64).wrap(0, value) <= low + width


def test_rounding_does_not_wrap_past_the_upper_bound():
    assert Bounds([-0.1], [0.3], FLOAT64).wrap(0, math.nextafter(-0.1, -1)) <= 0.3


@given(lows, widths, arithmetics, seeds)
@example(0.1, 2 * LSB, Q16, 0)
def test_a_uniform_point_is_in_the_box_and_survives_packing(low, width, arithmetic, seed):
    bounds = Bounds([low] * 20, [low + width] * 20, arithmetic)
    x = bounds.uniform(random_stream(seed, "test"))
    assert bounds.contains(x)
    assert low <= min(x)
    assert max(x) <= low + width
    assert arithmetic.unpack(arithmetic.pack(x)) == x


def test_uniform_points_do_not_lean_to_the_centre():
    rng = random_stream(1, "test")
    quarters = Counter(math.floor(DOMAIN.uniform(rng)[0]) for _ in range(4000))
    assert [quarters[k] for k in range(-2, 2)] == pytest.approx([1000] * 4, abs=100)


def test_a_variable_with_equal_bounds_is_held_fixed():
    bounds = Bounds([1.5], [1.5], Q16)
    assert [bounds.wrap(0, 7.0)] == bounds.uniform(random_stream(1, "test")) == [1.5]


@pytest.mark.parametrize("x", [[2.0 + LSB], [-2.0 - LSB], [math.nan], [], [0.0, 0.0]])
def test_the_box_does_not_contain_a_point_outside_or_of_another_length(x):
    assert not DOMAIN.contains(x)


@pytest.mark.parametrize(("low", "high"), [(0.1, 0.1), (1.0, -1.0), (4e4, 5e4), (-5e4, -4e4)])
def test_bounds_with_no_number_between_them_are_refused(low, high):
    with pytest.raises(ValueError, match="no q16 number"):
        Bounds([low], [high], Q16)
