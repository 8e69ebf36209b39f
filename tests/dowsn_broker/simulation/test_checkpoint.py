"""What a run keeps when it is resumed from a checkpoint."""

from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import JOIN, LOST, REJOIN, STOP, PlannedEvent
from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.algorithms.random_search import RandomSearch
from dowsn_node.formulations.evidence import DEPLETED, FINISHED, RUNNING
from dowsn_node.numerics.arithmetic import FLOAT64
from tests.dowsn_broker.helpers import SECOND, drive, make_plan, run


def checkpoint_at(plan, time_us):
    network = Network(plan)
    drive(network, time_us)
    return network.checkpoint()


def test_a_resumed_run_keeps_the_time_of_the_first_death():
    plan = make_plan(nodes=1, battery_mj=8.0, events=[PlannedEvent(SECOND, JOIN, 2)])
    saved = checkpoint_at(plan, 2 * SECOND)
    assert [mote.state for mote in saved.motes] == [DEPLETED, RUNNING]
    resumed = Network(plan, saved=saved)
    drive(resumed)
    result = resumed.checkpoint()
    assert [mote.state for mote in result.motes] == [DEPLETED, DEPLETED]
    assert result.first_death_us == saved.first_death_us == sum(saved.motes[0].times)


def test_each_resumed_algorithm_is_given_its_motes_best_before_it_is_asked_for_a_point(monkeypatch):
    known_at_first_ask = {}

    class Spy(RandomSearch):
        def ask(self):
            known_at_first_ask.setdefault(self.context.node, (self.x, self.fitness))
            return super().ask()

    monkeypatch.setitem(ALGORITHMS, "spy", Spy)
    plan = make_plan(algorithm="spy", standalone=True)
    saved = checkpoint_at(plan, SECOND)
    known_at_first_ask.clear()
    drive(Network(plan, saved=saved))
    assert known_at_first_ask == {mote.id: (FLOAT64.unpack(mote.x), mote.fitness) for mote in saved.motes}


def test_a_run_that_was_stopping_when_it_was_saved_still_stops():
    plan = make_plan(events=[PlannedEvent(SECOND, STOP)])
    saved = checkpoint_at(plan, SECOND)
    resumed = Network(plan, saved=saved)
    drive(resumed)
    result = resumed.checkpoint()
    assert (saved.state, result.state, result.ended_by) == (RUNNING, FINISHED, "stop")
    assert result.time_us < 2 * SECOND


def test_each_resume_starts_a_new_incarnation_and_frame_numbers_go_on():
    plan, journal, saved = make_plan(nodes=1), Journal(), None
    for second in (1, 2, 3):
        network = Network(plan, journal, saved)
        drive(network, second * SECOND)
        saved = network.checkpoint()
    assert saved.motes[0].incarnation == 2
    assert [frame.number for frame, *_ in journal.frames] == [*range(1, saved.radio.sent + 1)]


def test_each_rejoin_starts_a_new_incarnation():
    events = [PlannedEvent(half * SECOND // 2, kind, 1) for half, kind in enumerate([LOST, REJOIN] * 2, 1)]
    assert run(make_plan(events=events)).motes[0].incarnation == 2
