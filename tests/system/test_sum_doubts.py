"""Sums at awkward moments and with awkward costs end, and are right or say that they may not be."""

import numpy as np
import pandas as pd
import pytest

import dowsn
from tests.system.harness import essence

LINE = [(1, 0, 0, 0), (2, 40, 0, 0), (3, 80, 0, 0)]


def distance(x, own):
    return (x[0] - own) ** 2


def solve(cost=distance, data=(1, 2, 9), bounds=((-10, 10),), **settings):
    return dowsn.minimize_sum(cost, bounds, data, seed=1, in_process=True, **settings)


@pytest.mark.parametrize(
    ("algorithm", "cost", "cause"),
    [
        ("tally", lambda x, own: min((x[0] - 3) ** 2, 1e-6) + (x[1] - own) ** 2, "flat along a variable"),
        ("admm", lambda x, own: min((x[0] - 3) ** 2, 1) + (x[1] - own) ** 2, "has not left its start"),
        ("admm", lambda x, own: (x[0] * x[1] - own) ** 2 + x @ x / 100, "has not left its start"),
        ("admm", lambda x, own: 1e10 * (x[0] - 2) ** 2 + (x[1] - own) ** 2, "scales differ too widely"),
    ],
    ids=["tally's plateau", "admm's plateau", "saddle", "scales"],
)
def test_a_search_that_stands_still_short_of_the_minimum_says_so(algorithm, cost, cause):
    result = solve(cost, bounds=[(-10, 10)] * 2, algorithm=algorithm)
    assert not result.success
    assert cause in result.message


@pytest.mark.parametrize("algorithm", ["tally", "admm"])
def test_motes_that_each_see_only_one_variable_raise_no_doubt(algorithm):
    data = [(0, 1), (1, 2), (0, 9)]
    result = solve(lambda x, own: (x[own[0]] - own[1]) ** 2, data, [(-10, 10)] * 2, algorithm=algorithm)
    assert result.success
    assert result.x == pytest.approx([5, 2], abs=1e-6)


def test_an_answer_that_still_rests_on_a_dead_mote_says_so():
    result = solve(algorithm="admm", events=[dowsn.Event(40, "remove", id=3)], duration=42)
    assert result.x[0] == pytest.approx(4)
    assert not result.success
    assert "rests on 3 motes, of which only 2 are left" in result.message


def test_a_run_that_ends_before_its_first_count_does_not_blame_the_network():
    result = solve(duration=2)
    assert (result.success, result.counted) == (False, 0)
    assert "split" not in result.message


class NeverForgets:
    """Averages all the readings that it has ever heard."""

    def __init__(self, context):
        self.own, self.heard = bytes([context.data]), {context.node: context.data}
        self.converged = False

    def ask(self):
        return None

    def tell(self, fitness):
        pass

    def send(self):
        return [] if self.converged else [self.own] * 3

    def receive(self, frames):
        self.converged = len(self.heard) == 3
        self.heard |= {sender: payload[0] for sender, payload in frames}
        self.counted, self.estimate = len(self.heard), [np.mean(list(self.heard.values()))]


def test_a_run_ends_although_its_algorithm_never_notices_a_death():
    result = solve(algorithm=NeverForgets, events=[dowsn.Event(10, "remove", id=3)])
    assert result.run.ended_by == "converged"
    assert not result.success
    assert "only 2 are left" in result.message


def test_a_run_waits_for_a_split_to_heal():
    events = [dowsn.Event(0.1, "move", id=3, at=(500, 0, 0)), dowsn.Event(40, "move", id=3, at=(80, 0, 0))]
    result = solve(algorithm="admm", layout=LINE, events=events)
    assert result.success
    assert result.x[0] == pytest.approx(4)


def test_a_run_waits_for_an_outage_to_end():
    result = solve(events=[dowsn.Event(0, "outage", until=120)])
    assert result.success
    assert result.x[0] == pytest.approx(4)


def test_a_run_that_is_resumed_soon_after_a_death_ends_when_its_rerun_does(shell):
    (shell.cwd / "mean.py").write_text("def cost(x, own):\n    return (x[0] - own['value'][0]) ** 2\n")
    (shell.cwd / "data.csv").write_text("id,value\n1,1\n2,2\n3,9\n")
    (shell.cwd / "sum.toml").write_text(
        'objective = "mean.py:cost"\nbounds = "0:10"\ndata = "data.csv"\nseed = 1\nevaluations = 20\n'
        'in_process = true\n[[events]]\ntime = 0.5\nkind = "remove"\nid = 3\n'
    )
    shell.dowsn("run", "sum.toml", "--out", "run")
    resumed = shell.json("resume", "run", "--evaluations", 900)
    assert (resumed["sum"]["x"], resumed["sum"]["doubts"]) == ([pytest.approx(1.5)], [])
    assert essence(shell.json("run", "run/scenario.toml")) == essence(resumed)


def test_pandas_readings_reach_the_motes_that_their_keys_name():
    series, got = pd.Series([9, 1, 2, 4], index=[3, 1, 2, 3]), {}

    def cost(x, own):
        got[dowsn.current_mote().id] = own.tolist()
        return 0.0

    solve(cost, series.groupby(level=0), layout=LINE[::-1], duration=4)
    assert got == {1: [1], 2: [2], 3: [9, 4]}
    with pytest.raises(dowsn.InputError, match="repeats an id"):
        solve(data=series)


def test_the_data_sets_the_motes_of_which_a_trace_moves_some(tmp_path):
    (trace := tmp_path / "trace.txt").write_text("0 0 0 0\n1 0 10 0\n1 5 20 0\n")
    result = solve(mobility=trace)
    assert (result.success, result.counted, result.x[0]) == (True, 3, pytest.approx(4))
