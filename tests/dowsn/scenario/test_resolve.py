import pytest

from dowsn import InputError, Scenario
from dowsn.scenario.resolve import resolve


def test_the_defaults_are_the_papers():
    scenario = resolve(Scenario()).scenario

    assert (scenario.problem, scenario.dim, scenario.arithmetic) == ("rastrigin", 15, "q16")
    assert (scenario.nodes, scenario.algorithm, scenario.imitation_rate) == (5, "3some", 0.9)
    assert (scenario.period, scenario.eval_cost, scenario.speed) == (0.25, 0.0458, "max")


@pytest.mark.parametrize(
    ("settings", "limits"),
    [
        ({}, (1000, 60_000_000)),
        ({"evaluations": 7}, (7, None)),
        ({"duration": 2}, (None, 2_000_000)),
        ({"evaluations": 7, "duration": 2}, (7, 2_000_000)),
        ({"forever": True}, (None, None)),
    ],
)
def test_giving_one_limit_lifts_the_other(settings, limits):
    task = resolve(Scenario(**settings)).plan.task

    assert (task.evaluations, task.duration_us) == limits


def test_a_seed_is_drawn_only_if_none_is_given():
    assert resolve(Scenario(seed=0)).plan.task.seed == 0
    assert len({resolve(Scenario()).scenario.seed for _ in range(4)}) > 1


def test_fragments_stretch_the_period_unless_it_is_given():
    stretched, given = resolve(Scenario(dim=300, seed=1)), resolve(Scenario(dim=300, period=0.25))

    assert stretched.scenario.period > 0.25
    assert f"{stretched.scenario.period:g} s" in stretched.remarks[0]
    assert (given.plan.task.period_us, given.remarks) == (250_000, [])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"forever": True, "duration": 5}, "rule each other out"),
        ({"sink": True, "standalone": True}, "a sink hears nothing"),
        ({"clock": "wall", "in_process": True}, "needs real processes"),
        ({"clock": "wall", "speed": 2}, "runs in real time"),
        ({"problem": "rosenbrock", "dim": 1}, "at least 2 variables"),
        ({"problem": "schwefel", "dim": 100}, "overflows Q16.16"),
        ({"duration": 0.01}, "too short for one evaluation"),
        ({"evaluations": 10**12}, "outlast the clock"),
    ],
)
def test_settings_that_cannot_work_together_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        resolve(Scenario(**settings))
