"""How a network ends motes that fail, are lost or are removed, and which processes it shuts down."""

import pytest

from dowsn_broker.simulation import plan as kinds
from dowsn_broker.simulation.plan import REJOIN, REMOVE, PlannedEvent
from dowsn_node.formulations.evidence import DONE, FAILED, LOST, NO_SOLUTION, REMOVED, RUNNING
from tests.dowsn_broker.helpers import SECOND, drive, make_plan, run, started
from tests.dowsn_broker.simulation.test_network import states


def test_an_error_in_a_report_fails_the_run_at_that_tick():
    network, processes = started(make_plan())
    report = processes.reports[2] = processes.reports[2]._replace(error="no file named \udcff")
    drive(network, motes=processes)
    result = network.checkpoint()
    assert (result.state, result.error, result.time_us) == (FAILED, "mote 2: no file named ?", report.time_us)
    assert states(result) == [RUNNING, FAILED, RUNNING]


def test_a_run_fails_if_no_evaluation_gave_a_number():
    network, processes = started(make_plan(nodes=2, evaluations=1, eval_cost_us=1))
    processes.reports = {node: each._replace(log=[], invalid=1) for node, each in processes.reports.items()}
    drive(network, motes=processes)
    assert network.error == f"{NO_SOLUTION}: none of 2 evaluations gave a number"


def test_a_run_fails_if_its_motes_are_lost_before_they_report():
    network, processes = started(make_plan(nodes=1))
    processes.freeze(1)
    drive(network, motes=processes)
    assert network.error == f"{NO_SOLUTION}: the motes were lost before their first reports"


def test_a_report_whose_next_tick_is_its_own_time_is_refused():
    network, processes = started(make_plan())
    report = processes.reports[2]
    assert "a next tick" in network.receive_report(2, report._replace(next_us=report.time_us))


def test_the_process_of_a_mote_that_a_script_loses_for_good_is_shut_down():
    network, processes = started(make_plan(events=[PlannedEvent(SECOND, kinds.LOST, 2)]))
    drive(network, 2 * SECOND, processes)
    assert (states(network.checkpoint()), processes.gone) == ([RUNNING, LOST, RUNNING], {2})


def test_a_mote_that_is_removed_while_it_sleeps_stops_using_energy():
    result = run(make_plan(nodes=2, duration_us=10 * SECOND, events=[PlannedEvent(5 * SECOND, REMOVE, 2)]))
    assert states(result) == [DONE, REMOVED]
    assert [sum(mote.times) for mote in result.motes] == [10 * SECOND, 5 * SECOND]


def test_on_the_wall_clock_the_run_waits_for_the_last_report_of_its_sink():
    network, processes = started(make_plan(nodes=1, sink=True, wall_clock=True, duration_us=SECOND))
    for node, over in [(1, False), (2, True)]:
        network.receive_report(node, processes.reports[node]._replace(next_us=None))
        network.advance(3 * SECOND)
        assert network.over == over


@pytest.mark.parametrize("has_reported", [False, True])
def test_a_mote_that_was_never_unreachable_does_not_rejoin_when_a_script_loses_it(has_reported):
    network, processes = started(make_plan(events=[PlannedEvent(SECOND, kinds.LOST, 2)]))
    if has_reported:
        processes.receive_report(2)
    network.mark_reachable(2)
    drive(network, motes=processes)
    assert (states(network.checkpoint()), network.agenda.unrecorded) == ([DONE, LOST, DONE], [])


def test_invalid_evaluations_do_not_fail_a_run_that_has_a_solution():
    network, processes = started(make_plan(nodes=1, evaluations=2, eval_cost_us=1))
    processes.reports[1] = processes.reports[1]._replace(invalid=1)
    drive(network, motes=processes)
    assert (network.error, network.checkpoint().motes[0].invalid) == (None, 1)


def test_a_report_with_the_most_and_the_longest_frames_is_accepted():
    network, processes = started(make_plan())
    assert network.receive_report(2, processes.reports[2]._replace(frames=[bytes(128)] * 127)) is None


def test_a_mote_that_is_reachable_again_before_it_has_left_rejoins_as_soon_as_it_has():
    network, processes = started(make_plan())
    processes.freeze(2)
    processes.thaw(2)
    drive(network, motes=processes)
    lost, rejoin = network.agenda.unrecorded
    assert (lost.kind, rejoin.kind, rejoin.time_us) == (kinds.LOST, REJOIN, lost.time_us + 1)
    assert states(network.checkpoint()) == [DONE] * 3
