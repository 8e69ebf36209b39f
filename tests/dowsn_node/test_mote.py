import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.algorithms.random_search import RandomSearch
from dowsn_node.mote import Mote
from dowsn_node.numerics.arithmetic import FLOAT64, Q16
from dowsn_node.numerics.problems import PROBLEMS
from dowsn_node.sharing import packets
from tests.dowsn_node.helpers import SEARCHES, assignment, on_grid, seeds

HALF = [0.5, 0.5, 0.5]
algorithms = st.sampled_from(list(SEARCHES))
costs_us = st.sampled_from([1000, 20_000, 250_000, 700_000])


def frames(fitness, x=HALF, sender=2, arithmetic=Q16):
    return [(sender, payload) for payload in packets.encode(x, fitness, 1, arithmetic)]


def ever_better(tick):
    return frames(-100.0 - tick)


def run(mote, inbox=lambda tick: []):
    """Run a mote to its end on the virtual clock, and return its reports."""
    reports = []
    while True:
        mote.work()
        reports.append(mote.report(mote.schedule.next_us))
        if reports[-1].next_us is None:
            return reports
        mote.hear(inbox(len(reports)), mote.reported_us)


def watch(mote):
    """Return a list to which each of the mote's evaluations is appended, as (fitness, point)."""
    evaluated, objective = [], mote.objective

    def watched(x):
        evaluated.append((objective(x), x.copy()))
        return evaluated[-1][0]

    mote.objective = watched
    return evaluated


def mote_at(fitness, **changes):
    """Return a mote that is between two evaluations and has this node-local best."""
    mote = Mote(assignment(**changes))
    mote.ask()
    mote.tell(fitness, 0)
    return mote


@pytest.fixture
def spy(monkeypatch):
    """Register the algorithm "spy", which records its budget and the calls that it gets."""

    class Spy(RandomSearch):
        calls = ""

        def __init__(self, context):
            super().__init__(context)
            Spy.budget = context.budget

        def ask(self):
            Spy.calls += "("
            return super().ask()

        def tell(self, fitness):
            Spy.calls += ")"
            super().tell(fitness)

        def adopt(self, x, fitness):
            Spy.calls += "a"
            super().adopt(x, fitness)

    monkeypatch.setitem(ALGORITHMS, "spy", Spy)
    return Spy


@given(seeds, algorithms, st.sampled_from(list(PROBLEMS)), st.integers(1, 6), st.integers(1, 120), costs_us)
def test_a_mote_makes_exactly_its_evaluations_in_bounds_and_on_the_grid(seed, name, problem, dim, n, cost_us):
    mote = Mote(
        assignment(seed=seed, algorithm=name, problem=problem, dim=dim, evaluations=n, eval_cost_us=cost_us)
    )
    evaluated = watch(mote)
    last = run(mote)[-1]
    assert len(evaluated) == last.evaluations == n
    assert (last.time_us, last.frames, mote.has_work) == (n * cost_us, [], False)
    assert all(len(x) == dim and all(-2 <= v <= 2 and on_grid(v) for v in x) for _, x in evaluated)
    assert mote.best.fitness == min(evaluated)[0]


@given(seeds, algorithms, costs_us, st.integers(0, 10**6), st.integers(1, 40))
def test_a_broadcast_is_the_best_of_the_evaluations_finished_by_then(seed, name, cost_us, start_us, n):
    mote = Mote(assignment(seed=seed, algorithm=name, eval_cost_us=cost_us, start_us=start_us, evaluations=n))
    evaluated = watch(mote)
    reports = run(mote)
    for report, following in pairwise(reports):
        finished = evaluated[: (report.time_us - start_us) // cost_us]
        best = sorted(finished, key=lambda pair: pair[0])[:1]
        assert report.frames == [packets.encode(x, fitness, 0, Q16)[0] for fitness, x in best]
        assert (report.evaluations, report.next_us) == (len(finished), following.time_us)
    for entry in (entry for report in reports for entry in report.log):
        assert entry.time_us == start_us + entry.evaluations * cost_us
        assert (entry.fitness, FLOAT64.unpack(entry.x)) == evaluated[entry.evaluations - 1]


def test_the_duration_cuts_off_an_unfinished_evaluation():
    last = run(Mote(assignment(duration_us=1_019_999, eval_cost_us=20_000)))[-1]
    assert (last.time_us, last.evaluations) == (1_019_999, 50)


@pytest.mark.parametrize("cost_us", [1, 3, 10, 35])
def test_an_adoption_never_comes_between_ask_and_tell(spy, cost_us):
    mote = Mote(assignment(algorithm="spy", period_us=10, eval_cost_us=cost_us))
    run(mote, ever_better)
    assert spy.calls.replace("()", "") == "a" * mote.adopted != ""


@pytest.mark.parametrize(("told", "best", "adopted"), [(6.0, 5.0, 1), (5.0, 5.0, 0), (4.0, 4.0, 0)])
def test_an_adoption_waits_for_the_evaluation_and_must_then_still_be_better(told, best, adopted):
    mote = mote_at(9.0)
    mote.ask()
    mote.hear(frames(5.0), 10)
    mote.hear(frames(5.5), 15)
    assert mote.best.fitness == 9.0
    mote.tell(told, 20)
    assert (mote.best.fitness, mote.adopted) == (best, adopted)


def test_the_best_solution_of_a_tick_is_adopted_logged_and_passed_on():
    mote = mote_at(9.0)
    mote.report(5)
    mote.hear(frames(3.0, sender=2) + frames(1.0, sender=3) + frames(2.0, sender=4), 5)
    report = mote.report(10)
    assert [(entry.time_us, entry.fitness, entry.source) for entry in report.log] == [(5, 1.0, 3)]
    assert (report.adopted, report.frames) == (1, packets.encode(HALF, 1.0, 0, Q16))


@pytest.mark.parametrize(("rate", "slack"), [(0.0, 0), (0.1, 60), (0.5, 90), (0.9, 60), (1.0, 0)])
def test_imitation_is_one_draw_at_its_rate_however_much_a_tick_brings(rate, slack):
    mote = mote_at(9.0, imitation_rate=rate)
    for tick in range(2000):
        mote.hear(ever_better(2 * tick) + ever_better(2 * tick + 1), tick)
    assert mote.adopted == pytest.approx(2000 * rate, abs=slack)


@pytest.mark.parametrize(
    ("fitness", "x"),
    [(9.0, HALF), (math.nan, HALF), (-math.inf, HALF), (0.0, [0, 0, 2.5]), (0.0, [0, 0, math.nan])],
)
def test_a_solution_that_is_no_better_or_impossible_is_ignored_and_hides_no_other(fitness, x):
    mote = mote_at(9.0, arithmetic="float64")
    ignored = [*frames(fitness, x, arithmetic=FLOAT64), (3, b"\xc1")]
    mote.hear(ignored, 1)
    assert mote.adopted == 0
    mote.hear(ignored + frames(8.0, arithmetic=FLOAT64), 2)
    assert mote.best == (HALF, 8.0, 2)


def test_fragments_of_a_motes_successive_bests_are_never_joined():
    sender, sink = mote_at(9.0, dim=40), Mote(assignment(dim=40, algorithm="sink"))
    old = sender.report(1).frames
    sender.hear(frames(1.0, [0.5] * 40), 1)
    new = sender.report(2).frames
    sink.hear([(1, old[0]), (1, new[1])], 2)
    assert sink.adopted == 0
    sink.hear([(1, new[0])], 3)
    assert sink.best == ([0.5] * 40, 1.0, 1)


def test_a_standalone_mote_sends_nothing():
    assert {len(report.frames) for report in run(Mote(assignment(standalone=True)))} == {0}


def test_a_sink_only_listens_and_keeps_the_best_whatever_the_imitation_rate():
    sink = Mote(assignment(algorithm="sink", imitation_rate=0.0, duration_us=10**6))
    reports = run(sink, ever_better)
    assert {(report.evaluations, len(report.frames)) for report in reports} == {(0, 0)}
    assert sink.best.fitness == -100.0 - (len(reports) - 1)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_restarted_mote_keeps_its_best_and_what_is_left_of_its_budget(name):
    mote = Mote(
        assignment(algorithm=name, incarnation=1, spent=60, adopted=4, fitness=-1.0, x=FLOAT64.pack(HALF))
    )
    evaluated = watch(mote)
    reports = run(mote)
    assert (len(evaluated), reports[-1].evaluations, reports[-1].adopted) == (40, 100, 4)
    assert reports[0].frames == packets.encode(HALF, -1.0, 0, Q16)


@pytest.mark.parametrize(
    ("changes", "budget"),
    [
        ({"spent": 30}, 70),
        ({"duration_us": 5000}, 100),
        ({"duration_us": 505}, 50),
        ({"evaluations": None, "duration_us": 5000, "start_us": 1000}, 400),
        ({"evaluations": None}, None),
        ({"wall_clock": True, "duration_us": 505}, 100),
        ({"wall_clock": True, "duration_us": 505, "evaluations": None}, None),
    ],
)
def test_an_algorithm_is_told_the_evaluations_that_it_can_expect(spy, changes, budget):
    Mote(assignment(algorithm="spy", eval_cost_us=10, **changes))
    assert spy.budget == budget


@pytest.mark.parametrize("name", SEARCHES)
def test_a_seed_and_an_id_decide_all_that_a_mote_does(name):
    def reports(seed, node):
        return run(Mote(assignment(algorithm=name, seed=seed, node=node, imitation_rate=0.5)), ever_better)

    assert reports(1, 2) == reports(1, 2) != reports(2, 1)


@pytest.mark.parametrize(("name", "slots"), [("3some", 3), ("ispo", 2), ("nusa", 3), ("rs", 2), ("sink", 1)])
def test_memory_is_counted_in_slots_of_one_solution(name, slots):
    assert Mote(assignment(algorithm=name, dim=15)).report(1).slot_bytes == slots * 15 * 4
