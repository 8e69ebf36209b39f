import pytest

from dowsn_broker.clock import NEVER
from dowsn_node.formulations.evidence import LOST
from dowsn_node.protocol import BestUpdate
from tests.dowsn_broker.helpers import SECOND, drive, make_plan, started


@pytest.mark.parametrize(
    ("duration_us", "forged", "reason"),
    [
        (None, {"frames": [bytes(129)]}, "above 128 bytes"),
        (None, {"frames": [b""] * 128}, "too many frames"),
        (None, {"time_us": 0}, "promised"),
        (None, {"next_us": 0}, "outside the run"),
        (None, {"next_us": NEVER}, "outside the run"),
        (SECOND, {"next_us": SECOND + 1}, "outside the run"),
        (None, {"evaluations": 121}, "count of evaluations"),
        (None, {"log": [BestUpdate(1, 1, -1.0, bytes(8), None)]}, "wrong length"),
    ],
)
def test_a_report_that_cannot_be_true_loses_its_mote_and_the_run_goes_on(duration_us, forged, reason):
    network, processes = started(make_plan(duration_us=duration_us))
    assert reason in network.receive_report(2, processes.reports.pop(2)._replace(**forged))
    drive(network, motes=processes)
    assert [mote.state for mote in network.checkpoint().motes] == ["done", LOST, "done"]
    assert network.members[2].evaluations == 0


def test_a_report_from_an_earlier_incarnation_is_ignored():
    network, processes = started(make_plan(nodes=1))
    network.members[1].incarnation += 1
    processes.receive_report(1)
    assert network.clock.held_by == 1
