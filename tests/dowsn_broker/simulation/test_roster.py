import math

from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.plan import JOIN, REMOVE, PlannedEvent
from dowsn_node.algorithms import ALGORITHMS
from tests.dowsn_broker.helpers import SECOND, make_plan, on_a_line, run


def test_a_mixed_network_draws_each_motes_algorithm_from_the_seed_and_its_id():
    def algorithms(nodes, seed):
        return [
            mote.algorithm
            for mote in run(make_plan(nodes, seed=seed, algorithm="mixed", evaluations=1)).motes
        ]

    assert set(algorithms(30, 1)) == set(ALGORITHMS["mixed"])
    assert algorithms(30, 1)[:10] == algorithms(10, 1) != algorithms(10, 2)


def test_newcomers_are_placed_beside_motes_that_still_run():
    events = [PlannedEvent(0, REMOVE, 1), *(PlannedEvent(SECOND, JOIN, node) for node in range(4, 10))]
    motes = run(make_plan(positions=on_a_line(0, 1000, 2000), events=events)).motes
    for index in range(3, 9):
        assert any(math.dist(motes[index].position, other.position) <= 50 for other in motes[1:index])


def test_a_stand_alone_mote_has_its_radio_off():
    result = run(make_plan(standalone=True))
    assert [mote.times for mote in result.motes] == [StateTimes(cpu_us=3 * SECOND)] * 3
    assert not any(result.radio)


def test_a_mote_that_is_done_sleeps_with_its_radio_off():
    short, long = run(make_plan()), run(make_plan(duration_us=10 * SECOND))
    assert [mote.times for mote in long.motes] == [m.times._replace(lpm_us=7 * SECOND) for m in short.motes]


def test_energy_is_recorded_once_a_second_and_at_the_end():
    journal = Journal()
    result = run(make_plan(nodes=1, duration_us=10 * SECOND), journal)
    assert sorted({time_us // SECOND for time_us, _, _ in journal.energy}) == [0, 1, 2, 3, 10]
    assert journal.energy[-1] == (10 * SECOND, 1, result.motes[0].times)
