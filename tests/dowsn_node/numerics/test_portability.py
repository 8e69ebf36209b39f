"""No platform's sin, cos, exp, log or pow decides a bit of Q16.16.

Maths libraries differ in the last place or two. That changes a rounded result only if the true value is
that near a tie, and there are few enough Q16.16 arguments to try them all.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from dowsn_node.algorithms.three_some import ALPHA
from dowsn_node.numerics import arithmetic, problems
from dowsn_node.numerics.arithmetic import Q16
from tests.dowsn_node.helpers import LSB, ONE, SEARCHES, build, on_grid

MAX_DIM = 1000
MARGIN_ULPS = 32
ARGUMENTS = {
    "sin": (-1274, 1274),  # Michalewicz reaches 4 n / pi
    "cos": (-13, 13),
    "exp": (-32768, 1),
    "log": (LSB, 1),
}


def ulps_from_a_tie(values):
    """Return a lower bound on the values' distance from a rounding tie, in ulps of the largest value."""
    scaled = np.abs(values) * ONE
    return (0.5 - np.abs(scaled - np.rint(scaled)).max()) / np.spacing(scaled.max())


@pytest.mark.parametrize("name", ARGUMENTS)
def test_no_argument_gives_a_value_near_a_rounding_tie(name):
    low, high = ARGUMENTS[name]
    low = max(low, -12 if name == "exp" else 0)  # exp(-12) is 0.4 LSB; sin and cos are symmetric
    end = high * ONE + 1
    for start in range(int(low * ONE), end, 2**14):
        arguments = np.arange(start, min(start + 2**14, end), dtype=float) * LSB
        assert ulps_from_a_tie(getattr(np, name)(arguments)) > MARGIN_ULPS, arguments[0]


@pytest.mark.parametrize("inherited", [ALPHA, 1 - ALPHA])
def test_no_crossover_rate_is_near_a_rounding_tie(inherited):
    assert ulps_from_a_tie(0.5 ** (1 / (np.arange(1, MAX_DIM + 1) * inherited))) > MARGIN_ULPS


def test_problems_and_algorithms_use_only_those_arguments(monkeypatch):
    seen = {name: [] for name in ARGUMENTS}

    def spy(name):
        return lambda value: seen[name].append(value) or getattr(math, name)(value)

    spies = {name: spy(name) for name in ARGUMENTS}
    for name in spies.keys() & vars(problems).keys():
        monkeypatch.setattr(problems, name, spies[name])
    monkeypatch.setattr(arithmetic, "math", SimpleNamespace(**vars(math) | spies))

    points = [[value] * MAX_DIM for value in (-2.0, 0.0, 0.5, 2.0)]
    points.append(build(SEARCHES["rs"], dim=MAX_DIM).ask())
    for name in problems.PROBLEMS:
        for x in points:
            problems.objective(name, Q16)(x)
    for kind in SEARCHES.values():
        algorithm = build(kind, budget=200)
        for _ in range(200):
            algorithm.tell(problems.objective("rastrigin", Q16)(algorithm.ask()))

    for name, (low, high) in ARGUMENTS.items():
        assert low <= min(seen[name]) <= max(seen[name]) <= high, name
        assert all(map(on_grid, seen[name])), name
