from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import JOIN, LOST, REJOIN, REMOVE, PlannedEvent
from dowsn_broker.topology.mobility import TracePoint
from tests.dowsn_broker.helpers import SECOND, drive, make_plan, result_of, run

TRACE = [TracePoint(0, 2, 0.0, 0.0), TracePoint(SECOND, 2, 500.0, 0.0), TracePoint(2 * SECOND, 2, 500.0, 0.0)]


def test_a_trace_loops_and_takes_its_mote_out_of_range_and_back():
    journal = Journal()
    run(make_plan(2, trace=TRACE, evaluations=220), journal)
    moves = [
        (time_us // SECOND, at[0])
        for time_us, node, state, at in journal.states
        if (node, state) == (2, "running")
    ]
    assert moves == [(0, 0), (1, 500), (2, 0), (3, 500), (4, 0), (5, 500)]
    assert {frame.start_us // SECOND for frame, delivered, *_ in journal.frames if delivered} == {0, 2, 4}


def test_a_resumed_run_goes_on_along_the_trace_as_its_rerun_does():
    plan = make_plan(2, trace=TRACE, evaluations=220)
    first = Network(plan)
    drive(first, 3 * SECOND + 5)
    resumed = Network(plan, None, first.checkpoint())
    drive(resumed)
    assert result_of(resumed) == run(plan._replace(events=resumed.agenda.unrecorded))
    assert resumed.members[2].position == (500, 0, 0)


def test_an_empty_swarm_does_not_follow_the_trace_for_ever():
    events = [PlannedEvent(SECOND, REMOVE, 1), PlannedEvent(SECOND, REMOVE, 2)]
    network = Network(make_plan(2, trace=TRACE, evaluations=None, forever=True, events=events))
    motes = drive(network, 5 * SECOND)
    network.advance()
    network.submit(PlannedEvent(0, JOIN))
    drive(network, 8 * SECOND, motes)
    assert network.members[3].evaluations > 100


def test_a_move_that_falls_while_no_mote_runs_is_made_up_for():
    trace = [TracePoint(4 * SECOND, 2, 500.0, 0.0), TracePoint(100 * SECOND, 2, 0.0, 0.0)]
    events = [
        PlannedEvent(time_s * SECOND, kind, node)
        for time_s, kind in ((1, LOST), (6, REJOIN))
        for node in (1, 2)
    ]
    assert run(make_plan(2, trace=trace, events=events)).motes[1].position == (500, 0, 0)


def test_a_loop_may_go_on_after_the_last_line():
    journal = Journal()
    run(make_plan(2, trace=TRACE[:2], trace_loop_us=3 * SECOND, evaluations=220), journal)
    moves = [
        time_us // SECOND for time_us, node, state, _ in journal.states if (node, state) == (2, "running")
    ]
    assert moves == [0, 1, 3, 4]
