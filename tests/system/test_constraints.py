"""Constraints, `maximize` and `log_scale`, from the call to everything that shows the run."""

import csv
import io
import math
import random
import re
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import dowsn
from dowsn.dashboard import charts
from dowsn.dashboard.record_index import RecordIndex
from dowsn.records.folders import opened
from dowsn.report import comparison, history
from dowsn.study import store
from tests.system.harness import DOWSN, essence
from tests.system.test_by_hand import broker
from tests.system.test_dashboard_page import Page

BOX = [(-5, 5)] * 2
HERE = {"in_process": True, "seed": 1, "evaluations": 200, "algorithm": "scout"}

# The highest feasible gain is 8, at (4, 2). Most of the box is infeasible, with gains of up to 10,000.
MODEL = """
from types import SimpleNamespace

def gain(x):
    return x[0] * x[1]

def excess(x):
    return [x[0] + 2 * x[1] - 8, 1 - x[0], 1 - x[1]]

def never(x):
    return 1 + abs(x[0] - 3)

FORMS = [{"type": "ineq", "fun": lambda x: 8 - x[0] - 2 * x[1]}, SimpleNamespace(lb=1, ub=float("inf"))]
"""
GAIN = ("--objective", "model.py:gain", "--bounds", "0.01:100", "--dim", 2, "--log-scale", "--maximize")
RUN = (*GAIN, "--seed", 1, "--evaluations", 200, "--algorithm", "scout")
LIMITED = ("--constraints", "model.py:excess")


@pytest.fixture
def model(shell):
    (shell.cwd / "model.py").write_text(MODEL)
    return shell


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def below_the_line(x):
    return x[0] + x[1] - 1


def exported(shell, table, run="run"):
    return list(csv.DictReader(io.StringIO(shell.dowsn("export", run, "--table", table).stdout)))


def test_the_optimum_on_a_constraint_is_found():
    result = dowsn.minimize(bowl, BOX, constraints=LinearConstraint([1, 1], ub=1), seed=1, in_process=True)
    assert result.success
    assert result.fun == pytest.approx(2, abs=1e-3)
    assert result.x == pytest.approx([0, 1], abs=0.03)
    assert result.constr_violation == max(0, below_the_line(result.x)) <= 1e-6


def test_an_equality_is_met_and_an_algorithm_that_only_ranks_gets_a_warning():
    line = NonlinearConstraint(sum, 1, 1, keep_feasible=True)
    with (
        pytest.warns(UserWarning, match="keep_feasible"),
        pytest.warns(UserWarning, match="along an equality"),
    ):
        result = dowsn.minimize(bowl, BOX, constraints=line, **HERE)
    assert result.success
    assert result.constr_violation == abs(below_the_line(result.x)) <= 1e-6


@pytest.mark.parametrize("algorithm", ["3some", "ispo", "nusa", "rs", "scout"])
def test_every_algorithm_ends_at_the_best_feasible_point_that_it_saw(algorithm):
    seen = []
    result = dowsn.minimize(
        bowl,
        BOX,
        constraints=lambda x: x + 3,
        target=5,  # which only infeasible points reach
        history=True,
        sink=True,
        callback=lambda intermediate_result: seen.append(intermediate_result),
        **HERE | {"algorithm": algorithm},
    )
    rows = result.history
    assert np.array_equal(rows.constr_violation, np.maximum(0, (rows.x + 3).max(axis=1)))
    assert rows.fitness.min() < result.fun == rows.fitness[rows.feasible].min()
    assert result.run.ended_by == "evaluations"
    assert result.success
    assert min(result.run.network_fitness, result.run.sink.fitness) >= result.fun
    assert seen[-1].fun == result.fun
    assert all(max(each.x) + 3 <= 1e-6 for each in seen)


def test_without_a_feasible_point_the_least_violation_is_no_success():
    result = dowsn.minimize(bowl, BOX, constraints=lambda x: 1 + x @ x, target=100, history=True, **HERE)
    assert not result.success
    assert "least violation is 1" in result.message
    assert result.nfev == 1000
    assert result.constr_violation == result.history.constr_violation.min() == pytest.approx(1, abs=1e-6)
    assert result.fun == bowl(result.x)
    assert not result.run.best.feasible
    assert result.run.network_fitness is None
    assert {node.fitness for node in result.run.nodes} == {None}


@pytest.mark.parametrize("arithmetic", ["float64", "q16"])
def test_maximizing_mirrors_minimizing(arithmetic):
    def holed(x):
        return bowl(x) - 7 if x[0] > -2 else math.nan

    seen, settings = [], HERE | {"history": True, "arithmetic": arithmetic, "verify": True}
    low = dowsn.minimize(holed, BOX, target=-6.999, **settings)
    high = dowsn.minimize(
        lambda x: -holed(x), BOX, target=6.999, maximize=True, callback=seen.append, **settings
    )
    assert high.run.ended_by == "target"
    assert seen[-1].fun == high.fun == -low.fun >= 6.999
    assert np.array_equal(high.history.fitness, -low.history.fitness)
    assert -math.inf in high.history.fitness
    assert high.run.network_fitness == -low.run.network_fitness
    assert all(node.verification.repeated > 0 for node in high.run.nodes)


@pytest.mark.parametrize("arithmetic", ["float64", "q16"])
def test_a_log_scale_spreads_points_over_decades_in_the_users_units(arithmetic):
    calls = []
    result = dowsn.minimize(
        lambda x: calls.append(x) or abs(math.log10(x[0]) + 7),
        [(1e-9, 1e9), (1, 1000), (0, 1)],
        x0=[0.3, 7, 0.5],
        log_scale=[True, True, False],
        integrality=[False, True, False],
        history=True,
        **HERE | {"algorithm": "rs", "arithmetic": arithmetic},
    )
    x = result.history.x
    assert sorted(map(tuple, calls)) == sorted(map(tuple, x))
    assert calls[0] == pytest.approx([0.3, 7, 0.5], rel=1e-4 * (arithmetic == "q16"), abs=0)
    assert np.histogram(np.log10(x[:, 0]), 3, (-9, 9))[0] == pytest.approx([333] * 3, rel=0.15)
    assert np.all(x[:, 1] % 1 == 0)
    assert x[:, 1].min() == 1
    assert 15 < np.median(x[:, 1]) < 35
    assert result.x[0] == pytest.approx(1e-7, rel=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"log_scale": True}, r"x\[0\] has a log scale, so its lower bound must be above 0, not -5"),
        ({"log_scale": [True] * 3}, "log_scale has 3 entries for 2 variables"),
        ({"constraints": sum, "arithmetic": "q16"}, "finer numbers than Q16.16"),
        ({"constraints": LinearConstraint([1, 2, 3], 0)}, "3 columns for 2 variables"),
        ({"constraints": {"fun": sum}}, "'eq' or 'ineq'"),
        ({"maximize": "up"}, "maximize"),
    ],
)
def test_bad_settings_are_refused_before_the_run(settings, words):
    with pytest.raises(dowsn.InputError, match=words):
        dowsn.minimize(bowl, BOX, **settings)


def test_a_sum_refuses_constraints():
    with pytest.raises(dowsn.InputError, match=r"a sum .* leave out constraints"):
        dowsn.minimize_sum(np.dot, [(1, 2)], [[1.0], [2.0]], constraints=sum)


@pytest.mark.parametrize(("fun", "jac"), [(np.prod, np.flip), (lambda x: (x.prod(), x[::-1]), True)])
def test_a_gradient_is_that_of_what_the_algorithm_minimizes(fun, jac):
    told = []

    class Asker:
        wants_gradient = True
        tell = tell_gradient = tell_constraints = adopt = staticmethod(told.append)

        def __init__(self, context):
            self.x0 = context.x0

        def ask(self):
            return self.x0

    settings = {"x0": [3, 5], "log_scale": [True, False], "maximize": True, "nodes": 1, "evaluations": 1}
    dowsn.minimize(fun, [(1, 9)] * 2, jac=jac, constraints=sum, algorithm=Asker, in_process=True, **settings)
    assert told == [[-15, -3], [8], -15]


def test_a_failure_of_the_constraints_is_blamed_on_them_or_ranked_worst():
    def root(x):
        return 1 - math.sqrt(x[0] - 1)

    with pytest.raises(dowsn.RunError, match=r"(?s)the constraints raised ValueError.*in root.*at x = "):
        dowsn.minimize(bowl, BOX, constraints=root, **HERE)
    result = dowsn.minimize(bowl, BOX, constraints=root, on_error="worst", **HERE)
    assert result.x[0] == pytest.approx(2, abs=1e-3)
    assert "gave no number" in result.message
    with pytest.raises(dowsn.RunError, match="as many values at every point"):
        dowsn.minimize(bowl, BOX, constraints=lambda x: x[x > 0], on_error="worst", **HERE)


def test_the_time_limit_covers_the_constraints(shell):
    def slow(x):
        time.sleep(60 * (x[0] == 1))
        return -1

    result = dowsn.minimize(
        bowl, BOX, constraints=slow, x0=[1, 2], eval_timeout=0.5, nodes=1, evaluations=3, algorithm="rs"
    )
    assert result.run.nodes[0].invalid == 1
    assert result.fun > 0


def test_verification_notices_a_constraint_that_does_not_hold_again():
    with pytest.warns(UserWarning, match="broke a constraint by"):
        dowsn.minimize(bowl, BOX, constraints=lambda x: random.random() - 0.1, verify=True, **HERE)


@pytest.mark.filterwarnings("ignore:the motes were done before")
@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_scipys_objects_reach_mote_processes(shell, clock):
    constraints = [LinearConstraint([1, 2], ub=8), {"type": "ineq", "fun": lambda x, a: x - a, "args": [1]}]
    settings = HERE | {"constraints": constraints, "maximize": True, "log_scale": True, "nodes": 2}
    here, apart = (
        dowsn.minimize(np.prod, [(0.01, 100)] * 2, **settings | changes)
        for changes in ({}, {"in_process": False, "clock": clock})
    )
    assert apart.success
    assert 1 < apart.fun == np.prod(apart.x) <= 8.00001
    assert clock == "wall" or essence(apart.run) == essence(here.run)


def test_motes_started_by_hand_must_name_the_constraints(model):
    job, endpoint = broker(model, *RUN, "--nodes", 2, "--constraints", "model.py:FORMS")
    node = (DOWSN, "node", "--broker", endpoint, "--objective", "model.py:gain")
    assert "name it with --constraints" in model.start(*node).finish(1).stderr
    model.start(*node, "--constraints", "model.py:FORMS", "--count", 2).finish()
    assert essence(job.result()) == essence(model.json("run", *RUN, *LIMITED, "--nodes", 2, "--in-process"))


def test_the_constraints_go_along_over_ssh_and_dask(lab, model):
    lab.serve_ssh()
    (model.cwd / "hosts").write_text("h1 2\n")
    settings = (*RUN, *LIMITED, "--nodes", 2)
    here = essence(model.json("run", *settings, "--in-process"))
    assert essence(lab.run("--hosts", "hosts", *settings).result()) == here
    assert essence(lab.run("--dask", lab.serve_dask()[0], *settings).result()) == here


def test_a_resume_keeps_the_units_and_takes_a_changed_constraint_for_a_changed_objective(shell):
    def go(evaluations, limit, **changes):
        constraints = limit and LinearConstraint([1, 2], ub=limit)
        settings = HERE | {"maximize": True, "log_scale": True, "history": True, "out": "run", "resume": True}
        settings |= {"evaluations": evaluations, "constraints": constraints} | changes
        return dowsn.minimize(np.prod, [(1, 100)] * 2, **settings)

    assert not go(20, 2).success
    assert not go(20, 2).success
    with pytest.warns(UserWarning, match="its constraints, .* have changed"):
        first = go(100, 8)
    second = go(150, 8)
    assert len(second.history) == 650
    assert first.fun <= second.fun == np.prod(second.x) <= 8.00001
    assert go(150, 8).constr_violation == second.constr_violation
    with pytest.raises(dowsn.InputError, match="no budget left"):
        go(150, 4)
    with pytest.raises(dowsn.InputError, match="another value of maximize"):
        go(200, 8, maximize=False)
    with pytest.warns(UserWarning, match="have changed"):
        free = go(200, None)
    assert free.fun > 100
    assert free.run.constr_violation is None
    with pytest.warns(UserWarning, match="have changed"):
        tight = go(400, 4)
    assert tight.success
    assert tight.fun <= 2.00001


def test_a_resume_notices_an_edit_of_the_constraints_own_file(model):
    (model.cwd / "limit.py").write_text("def excess(x): return x - 3")
    model.dowsn("run", *RUN, "--constraints", "limit.py:excess", "--in-process", "--out", "run")
    (model.cwd / "limit.py").write_text("def excess(x): return x - 2")
    job = model.dowsn("resume", "run", "--evaluations", 400, "--json")
    assert "have changed" in job.stderr
    assert 3 < job.result()["best"]["fitness"] <= 4.00001


def test_everything_that_shows_a_run_shows_feasible_points_in_the_users_terms(model, browser):
    job = model.dowsn("run", *RUN, *LIMITED, "--history", "--in-process", "--out", "run")
    best = model.json("status", "run")["best"]["fitness"]
    assert 7.5 < best <= 8.00001
    assert f"Best fitness     {best:.8g} (the highest" in job.stdout

    for table in ("improvements", "adoptions", "history"):
        rows = exported(model, table)
        assert {row["feasible"] for row in rows} == {"True", "False"}
        for row in rows:
            a, b = float(row["x1"]), float(row["x2"])
            assert float(row["constr_violation"]) == max(0, a + 2 * b - 8, 1 - a, 1 - b)
            assert row["fitness"] == (repr(a * b) if row["feasible"] == "True" or table == "history" else "")

    with opened(Path("run")) as record:
        drawn = history.read(record).progress.fitness
    assert np.nanmax(drawn) == drawn[:, -1].max() == best
    assert not (np.diff(drawn) < 0).any()
    index = RecordIndex(Path("run"))
    index.catch_up()
    curve = charts.curves(index, None)["charts"][0]["values"]["best"]
    assert np.nanmax(np.array(curve, float)) == curve[-1] == best

    page = Page(browser, model.start(DOWSN, "dashboard", "run"))
    page["map"].send_keys("\ue010")  # End
    page.says("best", f"{best:.8g}")
    page.check_quiet()


def test_a_run_without_a_feasible_point_fails_and_shows_no_solution(model):
    job = model.dowsn("run", *RUN, "--constraints", "model.py:never", "--in-process", "--out", "run", code=1)
    assert "Least violation  1" in job.stdout
    assert "infeasible by 1" in job.stdout
    assert not re.search("Best fitness|Solution", job.stdout)
    assert {(row["fitness"], row["feasible"]) for row in exported(model, "motes")} == {("", "False")}


def test_a_study_ranks_by_the_users_sign_and_puts_infeasible_runs_last(model):
    study = """
    seeds = 5
    configurations = [
        {name = "limited", constraints = "model.py:excess"},
        {name = "free"},
        {name = "hopeless", constraints = "model.py:never"},
    ]
    [scenario]
    objective = "model.py:gain"
    bounds = "0.01:100,0.01:100"
    maximize = true
    nodes = 2
    algorithm = "scout"
    evaluations = 100
    """
    (model.cwd / "study.toml").write_text(study)
    job = model.dowsn("study", "study.toml", "--jobs", 1, "--out", "study", code=1)
    assert "none feasible +" in job.stdout
    assert "Higher is better" in job.stdout
    with (model.cwd / "study" / "summary.csv").open() as file:
        limited, free, hopeless = csv.DictReader(file)
    assert 0 < float(limited["mean"]) <= 8.00001 < float(free["mean"])
    assert (free["test"], hopeless["test"], hopeless["mean"]) == ("reference worse", "reference better", "")
    saved = store.read(model.cwd / "study")
    figure = comparison.figure_specs(saved, saved.design.tables[0])[0][0].draw()
    lengths = [len(outcome.curve) for outcome in saved.succeeded(0)]
    assert np.isfinite(figure.axes[0].lines[0].get_ydata()).sum() == np.median(lengths) > min(lengths)

    (model.cwd / "study.toml").write_text(study.replace('"free"', '"free", maximize = false'))
    assert "cannot be tested against" in model.refused("study", "study.toml", "--out", "other")
