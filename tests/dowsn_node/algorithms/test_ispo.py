import pytest

from dowsn_node.algorithms.ispo import Ispo
from dowsn_node.numerics.arithmetic import FLOAT64
from tests.dowsn_node.helpers import LSB, build, offsets, trials


def velocities(fitnesses, width=4.0):
    """Return the steps on one variable from a fitness of 0, with every U(-0.5, 0.5) drawn as 0.125."""
    ispo = build(Ispo, dim=1, low=0.0, high=width, arithmetic=FLOAT64)
    trials(ispo, [0.0])
    ispo.random = lambda: 0.625
    steps = []
    for fitness in fitnesses:
        before = ispo.x
        steps += offsets(trials(ispo, [fitness])[0], before, width)
    return steps


def test_each_variable_in_turn_is_perturbed_30_times():
    start, *asked = trials(build(Ispo, dim=3, arithmetic=FLOAT64), [0.0] + [1.0] * 120)
    moved = [[i for i in range(3) if x[i] != start[i]] for x in asked]
    assert all(moved[k] == [k // 30 % 3] for k in range(120) if k % 30 < 10)
    assert all(moved[k] in ([], [k // 30 % 3]) for k in range(120))


def test_without_success_the_step_falls_with_the_tenth_power_of_t():
    assert velocities([1.0] * 4) == pytest.approx([0.125 / t**10 for t in (1, 2, 3, 4)])


@pytest.mark.parametrize("success", [-1.0, 0.0], ids=["better", "equal"])
def test_a_success_doubles_the_step_and_a_failure_quarters_what_was_learnt(success):
    expected = [0.125, 0.25 + 0.125 / 2**10, 0.0625 + 0.125 / 3**10]
    assert velocities([success, 1.0, 1.0]) == pytest.approx(expected)


@pytest.mark.parametrize("width", [4.0, 400.0])
def test_what_was_learnt_is_forgotten_below_a_precision_that_scales_with_the_domain(width):
    steps = [step * 4 / width for step in velocities([0.0] + [1.0] * 8, width)]
    assert steps[7:] == pytest.approx([2 * 0.125 / 4**6, 0], abs=1e-9)  # 0.125 / 4^7 is below 1e-5


def test_learning_starts_afresh_on_each_variable():
    assert velocities([1.0] * 10 + [0.0] * 21)[30] == pytest.approx(0.125)


def test_in_q16_the_random_term_vanishes_rather_than_overflows():
    start, *asked = trials(build(Ispo, dim=1), [0.0] + [1.0] * 30)
    steps = [abs(offsets(x, start)[0]) for x in asked]
    assert steps[0] > LSB >= steps[2]
    assert set(steps[3:]) == {0}
