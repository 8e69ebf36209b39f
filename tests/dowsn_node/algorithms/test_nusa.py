import math
from itertools import cycle

import pytest

from dowsn_node.algorithms.nusa import NuSa
from dowsn_node.numerics.arithmetic import FLOAT64, Q16
from tests.dowsn_node.helpers import build, trials

SAMPLES = [2.0, 3.0, 1.0] + [2.5] * 8
HOTTEST = -(3.0 - 2.0) / math.log(0.9)
HOPELESS = 30000.0


def test_annealing_starts_from_the_best_of_11_points():
    nusa = build(NuSa)
    asked = trials(nusa, SAMPLES)
    assert nusa.x == asked[2]
    assert len(set(map(tuple, asked))) == 11


def test_the_first_temperature_comes_from_the_samples_and_falls_every_three_trials():
    nusa = build(NuSa)
    trials(nusa, SAMPLES)
    temperatures = []
    for k in range(9):
        if k == 4:
            nusa.adopt([0.5, 0.5, 0.5], 0.0)  # which keeps the temperature
        trials(nusa, [HOPELESS])
        temperatures.append(nusa.temperature)
    assert temperatures == pytest.approx([HOTTEST * 0.9 ** (k // 3) for k in range(9)], rel=2e-4)


@pytest.mark.parametrize("arithmetic", [Q16, FLOAT64], ids=lambda arithmetic: arithmetic.name)
@pytest.mark.parametrize(("draw", "bound"), [(0.25, 2.0), (0.75, -2.0)])
def test_every_variable_moves_by_equations_2_and_3(arithmetic, draw, bound):
    nusa = build(NuSa, arithmetic=arithmetic, budget=11 + 3 * 10)
    trials(nusa, SAMPLES)
    nusa.random = lambda: draw
    start = nusa.x
    for n, x in enumerate(trials(nusa, [HOPELESS] * 30)):
        share = 1 - draw ** ((1 - n // 3 / 10) ** 5)
        assert x == pytest.approx([v + (bound - v) * share for v in start], abs=3e-4)


def test_each_variable_draws_its_own_distance_and_direction():
    nusa = build(NuSa, dim=2)
    trials(nusa, SAMPLES)
    nusa.adopt([0.0, 0.0], 0.0)
    nusa.random = cycle([0.25, 0.0, 0.5, 0.9]).__next__
    assert nusa.ask() == pytest.approx([1.5, -1.0], abs=1e-4)


def test_a_worse_trial_is_accepted_by_the_metropolis_rule():
    nusa = build(NuSa)
    nusa.fitness, nusa.temperature = 1.0, 2.0
    assert sum(nusa.accepts(3.0) for _ in range(4000)) / 4000 == pytest.approx(math.exp(-1), abs=0.03)


def test_no_worse_trial_is_accepted_if_the_first_sample_was_the_worst():
    nusa = build(NuSa)
    trials(nusa, [3.0] + [1.0] * 10 + [1.0 + Q16.resolution] * 30)
    assert (nusa.temperature, nusa.fitness) == (0, 1.0)


def test_a_first_temperature_that_overflows_saturates():
    nusa = build(NuSa)
    trials(nusa, [-1.0] + [Q16.largest] * 11)
    assert nusa.temperature == Q16.largest


@pytest.mark.parametrize(("budget", "length"), [(1, 3), (12, 3), (41, 30), (None, 990)])
def test_annealing_starts_over_when_its_steps_are_used_up(budget, length):
    nusa = build(NuSa, dim=1, arithmetic=FLOAT64, budget=budget)
    trials(nusa, SAMPLES + [HOPELESS] * length)
    assert nusa.temperature == pytest.approx(HOTTEST * 0.9 ** (length / 3 - 1), rel=1e-9, abs=0)
    nusa.ask()
    assert nusa.temperature == pytest.approx(HOTTEST)
