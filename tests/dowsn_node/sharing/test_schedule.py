from itertools import pairwise
from statistics import mean

import pytest

from dowsn_node.sharing.schedule import Schedule
from tests.dowsn_node.helpers import assignment


def test_first_ticks_are_spread_over_the_period_after_the_start():
    firsts = [Schedule(assignment(node=node, start_us=5000, period_us=4)).next_us for node in range(1, 100)]
    assert set(firsts) == {5001, 5002, 5003, 5004}


def test_each_interval_is_the_period_give_or_take_a_tenth():
    schedule = Schedule(assignment(evaluations=None, period_us=100_000))
    ticks = []
    for _ in range(1000):
        ticks.append(schedule.next_us)
        schedule.advance_past(ticks[-1])
    intervals = [later - earlier for earlier, later in pairwise(ticks)]
    assert 90_000 <= min(intervals) < 91_000
    assert 109_000 < max(intervals) <= 110_000
    assert mean(intervals) == pytest.approx(100_000, rel=0.01)


def test_missed_ticks_are_skipped():
    schedule = Schedule(assignment(evaluations=None, period_us=1000))
    schedule.advance_past(50_000)
    assert 50_000 < schedule.next_us <= 51_100


@pytest.mark.parametrize(
    ("changes", "end_us"),
    [
        ({}, 1000),
        ({"duration_us": 700}, 700),
        ({"duration_us": 7000}, 1000),
        ({"start_us": 5000, "spent": 60}, 5400),
        ({"evaluations": None}, None),
        ({"wall_clock": True}, None),
        ({"algorithm": "sink", "duration_us": 7000}, 7000),
    ],
)
def test_work_ends_at_the_first_limit_that_can_be_known(changes, end_us):
    assert Schedule(assignment(**{"evaluations": 100, "eval_cost_us": 10} | changes)).end_us == end_us


def test_the_end_comes_in_place_of_a_later_tick():
    assert Schedule(assignment(period_us=10**9, duration_us=1)).next_us == 1
