from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dowsn_broker.radio.hardware import TELOSB
from dowsn_broker.simulation import plan as kinds
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import JOIN, MOVE, OUTAGE, REJOIN, REMOVE, RESUME, STOP, PlannedEvent
from dowsn_node.formulations.evidence import DEPLETED, DONE, LOST, REMOVED, RUNNING
from tests.dowsn_broker.helpers import (
    EVAL_COST_US,
    LONGEST_INTERVAL_US,
    MAX_TURNS,
    SECOND,
    drive,
    make_plan,
    on_a_line,
    result_of,
    run,
    started,
)


def states(result):
    return [mote.state for mote in result.motes]


def lifetime_us(mote):
    return sum(mote.times)


# Order and pace


@pytest.mark.parametrize("seed", range(10))
def test_the_order_of_reports_and_the_pace_never_change_the_result(seed):
    plan = make_plan(
        positions=on_a_line(0, 30, 60, 60, 90),
        seed=seed,
        dim=20,  # a solution then takes two fragments
        algorithm="mixed",
        sink=True,
        loss=0.1,
        period_us=40_000,
        evaluations=40,
        events=[PlannedEvent(300_000, JOIN, 7), PlannedEvent(500_000, REMOVE, 2)],
    )
    rng, journal, expected = Random(seed), Journal(), Journal()
    network, processes = started(plan, journal)
    for _ in range(MAX_TURNS):
        if network.over:
            break
        if processes.ready():
            processes.receive_report(rng.choice(processes.ready()))
        network.advance(network.clock.now_us + rng.randint(0, 30_000))
        processes.read_messages()
    assert result_of(network) == run(plan, expected)
    assert journal == expected
    assert any(entry.source for _, entry in journal.bests)


def test_a_mote_that_has_not_reported_holds_the_clock_short_of_its_tick():
    network, processes = started(make_plan())
    late = processes.reports.pop(2)
    for _ in range(5):
        processes.deliver()
        network.advance()
    assert network.clock.held_by == 2
    assert network.clock.next_us == late.time_us


def test_a_solution_is_adopted_only_after_a_frame_has_brought_it():
    journal = Journal()
    run(make_plan(), journal)
    adoptions = [(node, entry) for node, entry in journal.bests if entry.source]
    assert adoptions
    for node, adopted in adoptions:
        found_us = min(e.time_us for n, e in journal.bests if n == adopted.source and e.x == adopted.x)
        assert any(
            frame.sender == adopted.source and node in delivered
            for frame, delivered, _, _ in journal.frames
            if found_us <= frame.start_us and frame.end_us < adopted.time_us
        )


# Limits


@given(
    seed=st.integers(0, 2**32 - 1),
    limits=st.tuples(st.none() | st.integers(1, 60), st.none() | st.integers(1, SECOND)).filter(any),
    cost_us=st.integers(10_000, 90_000),
    nodes=st.integers(1, 4),
)
def test_a_mote_spends_its_budget_exactly_unless_the_duration_comes_first(seed, limits, cost_us, nodes):
    budget, duration_us = limits
    result = run(
        make_plan(
            nodes,
            seed=seed,
            algorithm="mixed",
            evaluations=budget,
            duration_us=duration_us,
            eval_cost_us=cost_us,
        )
    )
    end_us = duration_us or budget * cost_us
    evaluations = min(end_us // cost_us, budget or end_us)
    assert (result.time_us, result.ended_by) == (
        end_us,
        "evaluations" if evaluations == budget else "duration",
    )
    assert [(m.state, m.evaluations, lifetime_us(m)) for m in result.motes] == [
        (DONE, evaluations, end_us)
    ] * nodes


def test_a_target_ends_the_run_within_a_tick_of_being_reported():
    journal = Journal()
    result = run(make_plan(target=0.01, evaluations=None, forever=True), journal)
    reached_us = min(entry.time_us for _, entry in journal.bests if entry.fitness <= 0.01)
    assert (result.ended_by, states(result)) == ("target", [DONE] * 3)
    assert result.best.fitness <= 0.01
    assert reached_us <= result.time_us <= reached_us + 2 * LONGEST_INTERVAL_US


def test_a_spent_battery_silences_its_mote_at_its_next_tick():
    journal = Journal()
    result = run(make_plan(battery_mj=8.0), journal)
    assert (result.ended_by, states(result)) == ("no_motes", [DEPLETED] * 3)
    assert result.first_death_us == min(map(lifetime_us, result.motes))
    for mote in result.motes:
        assert 8.0 <= TELOSB.energy_mj(*mote.times) < 10.0
        assert max(row[0].start_us for row in journal.frames if row[0].sender == mote.id) < lifetime_us(mote)


def test_the_sink_only_listens_and_keeps_the_best_that_it_heard():
    journal = Journal()
    result = run(make_plan(sink=True, imitation_rate=0.0), journal)
    *others, sink = result.motes
    assert (sink.id, sink.state, sink.evaluations, sink.times.tx_us, sink.times.cpu_us) == (4, DONE, 0, 0, 0)
    found = [entry for _, entry in journal.bests if entry.source is None]
    assert sink.fitness in [entry.fitness for entry in found]
    assert sink.fitness <= min(entry.fitness for entry in found if entry.time_us < 2 * SECOND)
    assert [mote.x for mote in others] == [mote.x for mote in run(make_plan(imitation_rate=0.0)).motes]


def test_the_sink_has_no_battery_and_does_not_keep_a_run_going():
    result = run(make_plan(sink=True, battery_mj=0.001))
    assert (result.ended_by, states(result)) == ("no_motes", [DEPLETED] * 3 + [DONE])


def test_a_swarm_that_runs_for_ever_waits_for_the_next_mote():
    network = Network(make_plan(nodes=1, evaluations=None, forever=True, events=[PlannedEvent(0, REMOVE, 1)]))
    motes = drive(network, 100 * SECOND)
    assert (network.over, states(network.checkpoint())) == (False, [REMOVED])
    assert network.submit(PlannedEvent(0, JOIN)) == PlannedEvent(100 * SECOND + 1, JOIN, 2)
    drive(network, 101 * SECOND, motes)
    network.submit(PlannedEvent(0, STOP))
    drive(network, motes=motes)
    assert (network.ending, states(network.checkpoint())) == ("stop", [REMOVED, DONE])


# Scripted events


def test_a_joiner_gets_a_full_budget_and_adopts_the_swarms_best():
    journal = Journal()
    result = run(make_plan(events=[PlannedEvent(2 * SECOND, JOIN, 4, (5.0, 0.0, 0.0), "rs")]), journal)
    joiner = result.motes[3]
    assert (joiner.algorithm, joiner.position, joiner.evaluations) == ("rs", (5.0, 0.0, 0.0), 120)
    assert (result.time_us, lifetime_us(joiner)) == (5 * SECOND, 3 * SECOND)
    assert min(e.time_us for node, e in journal.bests if node == 4 and e.source) < 3 * SECOND


def test_a_run_waits_for_a_scripted_joiner_unless_it_would_come_after_the_duration():
    events = [PlannedEvent(8 * SECOND, JOIN, 2), PlannedEvent(20 * SECOND, JOIN, 3)]
    plan = make_plan(nodes=1, duration_us=20 * SECOND, events=events)
    assert Network(plan).processes_needed == 2
    assert [mote.evaluations for mote in run(plan).motes] == [120, 120]


def test_a_removed_mote_leaves_at_its_next_tick_and_its_work_counts():
    result = run(make_plan(nodes=1, events=[PlannedEvent(SECOND, REMOVE, 1)]))
    (mote,) = result.motes
    assert (result.ended_by, mote.state, result.best.fitness) == ("no_motes", REMOVED, mote.fitness)
    assert SECOND <= lifetime_us(mote) <= SECOND + LONGEST_INTERVAL_US
    assert mote.evaluations == lifetime_us(mote) // EVAL_COST_US


def test_a_moved_mote_changes_its_neighbours():
    journal = Journal()
    run(
        make_plan(positions=on_a_line(0, 0, 500), events=[PlannedEvent(SECOND, MOVE, 2, (500.0, 0.0, 0.0))]),
        journal,
    )
    links = {
        (frame.start_us >= SECOND, frame.sender, *delivered) for frame, delivered, _, _ in journal.frames
    }
    assert {link for link in links if len(link) == 3} == {
        (False, 1, 2),
        (False, 2, 1),
        (True, 2, 3),
        (True, 3, 2),
    }


def test_an_outage_loses_exactly_the_frames_that_touch_it():
    journal = Journal()
    result = run(make_plan(events=[PlannedEvent(SECOND, OUTAGE, until_us=2 * SECOND)]), journal)
    assert result.radio.lost > 0
    for frame, _, _, lost in journal.frames:
        assert bool(lost) == (frame.end_us >= SECOND and frame.start_us < 2 * SECOND)


def test_a_stop_reaches_each_mote_at_its_next_tick_and_admits_nobody():
    result = run(
        make_plan(duration_us=60 * SECOND, events=[PlannedEvent(SECOND, STOP), PlannedEvent(SECOND, JOIN, 4)])
    )
    assert (result.ended_by, states(result)) == ("stop", [DONE] * 3)
    assert SECOND <= result.time_us <= SECOND + LONGEST_INTERVAL_US


def test_a_rejoin_that_comes_before_the_mote_has_left_cancels_its_loss():
    events = [PlannedEvent(SECOND, kinds.LOST, 2), PlannedEvent(SECOND + 1, REJOIN, 2)]
    assert run(make_plan(events=events)) == run(make_plan())


def test_a_rejoin_during_a_stop_does_not_shut_down_a_mote_that_owes_a_report():
    network, processes = started(make_plan(events=[PlannedEvent(0, STOP), PlannedEvent(0, REJOIN, 2)]))
    drive(network, motes=processes)
    assert states(network.checkpoint()) == [DONE] * 3


# Live changes


def test_a_live_join_takes_an_id_that_no_scripted_joiner_has():
    network = Network(make_plan(sink=True, events=[PlannedEvent(2 * SECOND, JOIN, 5)]))
    drive(network, SECOND)
    assert [network.submit(PlannedEvent(0, JOIN)).node for _ in range(2)] == [6, 7]


def test_a_live_change_happens_while_the_run_is_paused():
    network = Network(make_plan())
    drive(network, SECOND)
    network.submit(PlannedEvent(0, MOVE, 1, (9.0, 9.0, 0.0)))
    assert network.has_live_changes
    network.advance(SECOND)
    assert (network.members[1].position, network.has_live_changes) == ((9.0, 9.0, 0.0), False)


@pytest.mark.parametrize("kind", [JOIN, STOP])
def test_a_change_after_the_end_is_not_recorded(kind):
    network = Network(make_plan(duration_us=SECOND))
    drive(network)
    network.submit(PlannedEvent(0, kind))
    assert network.agenda.unrecorded == []


def test_a_lost_mote_leaves_at_the_tick_that_it_promised_and_its_best_stays():
    network, processes = started(make_plan(nodes=1))
    drive(network, SECOND, processes)
    processes.freeze(1)
    drive(network, motes=processes)
    result = network.checkpoint()
    assert network.agenda.unrecorded == [PlannedEvent(processes.reports[1].time_us, kinds.LOST, 1)]
    assert (states(result), result.time_us, result.best.node) == (
        [LOST],
        network.agenda.unrecorded[0].time_us,
        1,
    )
    assert result.motes[0].evaluations < processes.reports[1].evaluations


def test_a_lost_mote_comes_back_with_its_id_its_best_and_the_rest_of_its_budget():
    network, processes = started(make_plan(standalone=True))
    drive(network, SECOND, processes)
    processes.freeze(2)
    drive(network, 2 * SECOND, processes)
    before = network.checkpoint().motes[1]
    processes.thaw(2)
    drive(network, 2 * SECOND + 1, processes)
    assert network.checkpoint().motes[1] == before._replace(state=RUNNING, incarnation=1)
    drive(network, motes=processes)
    assert network.clock.now_us == 2 * SECOND + 1 + (120 - before.evaluations) * EVAL_COST_US
    assert [event.kind for event in network.agenda.unrecorded] == [kinds.LOST, REJOIN]


def test_a_lost_mote_that_was_removed_may_not_come_back():
    network, processes = started(make_plan())
    processes.freeze(2)
    network.submit(PlannedEvent(0, REMOVE, 2))
    processes.thaw(2)
    drive(network, motes=processes)
    assert states(network.checkpoint()) == [DONE, REMOVED, DONE]


def test_a_process_may_be_marked_unreachable_and_reachable_before_its_join():
    network, processes = started(make_plan())
    node = network.submit(PlannedEvent(0, JOIN)).node
    processes.freeze(node)
    processes.thaw(node)
    drive(network, motes=processes)
    assert states(network.checkpoint()) == [DONE] * 4


def test_a_resumed_run_goes_on_from_its_checkpoint():
    plan = make_plan(events=[PlannedEvent(0, REMOVE, 3), PlannedEvent(0, OUTAGE, until_us=60 * SECOND)])
    first = Network(plan)
    drive(first, SECOND)
    saved = first.checkpoint()
    second = Network(plan, saved=saved)
    assert (second.checkpoint(), second.processes_needed) == (saved, 2)
    drive(second)
    result = second.checkpoint()
    assert second.agenda.unrecorded == [PlannedEvent(SECOND, RESUME)]
    assert [mote.evaluations for mote in result.motes] == [120, 120, saved.motes[2].evaluations]
    assert result.radio.delivered == 0 < saved.radio.lost < result.radio.lost


def test_the_wall_clock_stands_at_the_duration_until_the_last_report():
    events = [PlannedEvent(2 * SECOND, MOVE, 1, (9.0, 9.0, 0.0))]
    network, processes = started(make_plan(nodes=1, wall_clock=True, duration_us=SECOND, events=events))
    network.advance(3 * SECOND)
    assert (network.clock.now_us, network.over) == (SECOND, False)
    network.receive_report(1, processes.reports[1]._replace(next_us=None))
    network.advance(3 * SECOND)
    assert (network.clock.now_us, network.over, network.ending) == (SECOND, True, "duration")
