import pytest

from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import JOIN, LOST, REJOIN, REMOVE, PlannedEvent
from dowsn_broker.topology.mobility import TracePoint
from tests.dowsn_broker.helpers import SECOND, drive, make_plan, result_of, run

# Mote 2 waits for a second, goes 200 m east in two, and then 30 m north in one.
PATH = [
    TracePoint(SECOND, 2, 0.0, 0.0),
    TracePoint(3 * SECOND, 2, 200.0, 0.0),
    TracePoint(4 * SECOND, 2, 200.0, 30.0),
]


def travelling(trace=PATH, **changes):
    return make_plan(2, trace=trace, travels=True, **{"evaluations": 400, **changes})


def positions(plan):
    run(plan, journal := Journal())
    return {time_us: at[:2] for time_us, node, state, at in journal.states if node == 2}, journal


def test_a_mote_travels_in_steps_leaves_the_range_on_the_way_and_stays_at_its_last_waypoint():
    seen, journal = positions(travelling())
    assert seen[1_100_000] == (10, 0)
    assert seen[2 * SECOND] == (100, 0)
    assert seen[3_500_000] == (200, 15)
    assert {at for time_us, at in seen.items() if time_us >= 4 * SECOND} == {(200, 30)}
    assert 1.2 < max(frame.start_us for frame, delivered, *_ in journal.frames if delivered) / SECOND < 1.6


def test_a_slow_mote_takes_longer_steps():
    seen, _ = positions(travelling([TracePoint(0, 2, 0.0, 0.0), TracePoint(8 * SECOND, 2, 0.4, 0.0)]))
    assert sorted(seen)[:9] == [second * SECOND for second in range(9)]


def test_a_mote_that_is_done_travels_on_until_the_duration_ends():
    assert run(travelling(evaluations=5, duration_us=2 * SECOND)).motes[1].position == (100, 0, 0)


@pytest.mark.parametrize("stop_us", [SECOND // 2, 1_234_567, 3 * SECOND])
def test_a_resumed_run_travels_on_as_its_rerun_does(stop_us):
    plan = travelling()
    first = Network(plan)
    drive(first, stop_us)
    resumed = Network(plan, None, first.checkpoint())
    drive(resumed)
    assert result_of(resumed) == run(plan._replace(events=resumed.agenda.unrecorded))
    assert resumed.members[2].position == (200, 30, 0)


def test_the_way_that_falls_while_no_mote_runs_is_made_up_for():
    events = [PlannedEvent(t * SECOND, kind, node) for t, kind in ((1, LOST), (6, REJOIN)) for node in (1, 2)]
    assert run(travelling(events=events)).motes[1].position == (200, 30, 0)


def test_an_empty_swarm_does_not_rush_to_the_end_of_the_trace():
    events = [PlannedEvent(SECOND, REMOVE, 1), PlannedEvent(SECOND, REMOVE, 2)]
    network = Network(travelling(evaluations=None, forever=True, events=events))
    drive(network, 3 * SECOND // 2)
    network.advance()
    assert network.submit(PlannedEvent(0, JOIN)).time_us < 2 * SECOND
