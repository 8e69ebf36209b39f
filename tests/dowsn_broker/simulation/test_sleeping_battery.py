"""A battery drains while its mote sleeps."""

import pytest

from dowsn_broker.radio.hardware import TELOSB
from dowsn_broker.simulation.network import Network
from tests.dowsn_broker.helpers import SECOND, drive, make_plan, result_of, run

SLEEPY = {"evaluations": 20, "duration_us": 86_400 * SECOND, "battery_mj": 1000.0}


def test_a_mote_dies_in_its_sleep_when_its_battery_is_empty_but_the_sink_does_not():
    result = run(make_plan(sink=True, **SLEEPY))
    *motes, sink = result.motes
    assert [mote.state for mote in motes] == ["depleted"] * 3
    assert sink.state == "done"
    for mote in motes:
        assert TELOSB.energy_mj(*mote.times) == pytest.approx(1000, abs=1e-6)
    assert result.first_death_us == min(sum(mote.times) for mote in motes)
    assert result.first_death_us / SECOND == pytest.approx(1000 / (3 * 0.0545), rel=0.01)


def test_a_battery_that_outlasts_the_run_changes_nothing():
    short = SLEEPY | {"duration_us": 600 * SECOND}
    assert run(make_plan(**short))._replace(battery_mj=None) == run(make_plan(**short | {"battery_mj": None}))


def test_a_sleeping_motes_battery_still_runs_out_after_a_resume():
    network = Network(plan := make_plan(**SLEEPY | {"duration_us": None, "forever": True}))
    drive(network, 100 * SECOND)
    drive(resumed := Network(plan, saved=network.checkpoint()), 7000 * SECOND)
    assert result_of(resumed).first_death_us == run(make_plan(**SLEEPY)).first_death_us
