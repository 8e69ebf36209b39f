"""Motes in the broker's process, which may take their deliveries at once."""

import pytest

from dowsn_broker.service import local_motes
from dowsn_broker.service.local_motes import LocalMotes
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from tests.dowsn_broker.helpers import LONGEST_INTERVAL_US, drive, make_plan, result_of


def started(plan):
    network = Network(plan, Journal())
    motes = LocalMotes(network)
    network.start()
    return network, motes


@pytest.mark.parametrize("algorithm", ["3some", "nusa", "scout", "team"])
@pytest.mark.parametrize("slice_s", [-1, 0.0002, 1000])
def test_a_run_has_the_same_result_as_through_the_outbox(monkeypatch, algorithm, slice_s):
    monkeypatch.setattr(local_motes, "SLICE_S", slice_s)
    (direct, motes), (posted, others) = (started(make_plan(nodes=4, algorithm=algorithm)) for _ in range(2))
    posted.responder = None
    drive(direct, motes=motes), drive(posted, motes=others)
    assert direct.over
    assert result_of(direct) == result_of(posted)


def test_a_run_without_an_end_gives_its_caller_a_turn_within_a_period_of_the_slices_end(monkeypatch):
    monkeypatch.setattr(local_motes, "SLICE_S", -1)
    network, motes = started(make_plan(evaluations=10_000))
    motes.deliver()
    network.advance()
    assert 0 < network.clock.now_us < 2 * LONGEST_INTERVAL_US
    assert len(network.outbox) == 1
