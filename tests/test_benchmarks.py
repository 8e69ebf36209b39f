"""The benchmarks take too long to run here, but a change must not break their imports or their peers."""

import importlib

import numpy as np
import pytest

from tests.benchmarks import applied
from tests.benchmarks.__main__ import NAMES
from tests.benchmarks.applied_problems import PROBLEMS, Problem


@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_can_be_started(name):
    assert callable(importlib.import_module(f"tests.benchmarks.{name}").main)


@pytest.mark.parametrize(
    ("name", "package"), [("slsqp", "scipy"), pytest.param("lq-cma", "cma", marks=pytest.mark.slow)]
)
def test_a_peer_restarts_within_the_bounds_until_the_budget_is_spent(name, package, monkeypatch):
    pytest.importorskip(package)
    points = []

    def bowl(x):
        points.append(x)
        return (x[0] - 3) ** 2 + (x[1] - 1) ** 2

    monkeypatch.setitem(PROBLEMS, "bowl", Problem(bowl, [(-4, 2), (0, 10)]))
    assert applied.final_value("bowl", 500, name, seed=1) == pytest.approx(1, abs=1e-8)
    assert len(points) == 500 + 1  # the answer is evaluated again to score it
    assert np.array_equal(points, np.clip(points, [-4, 0], [2, 10]))


def test_an_applied_score_does_not_depend_on_the_other_runs():
    lowest = applied.LOWEST["PID controller"]
    alone = applied.shares("PID, 2% noise", np.array([1.01 * lowest]))
    together = applied.shares("PID, 2% noise", np.array([1.01 * lowest, lowest]))
    assert 0 < alone[0] < 1
    assert together.tolist() == [alone[0], 1]


def test_a_run_below_the_lowest_known_value_is_named(capsys):
    applied.shares("antenna", np.array([0.0]))
    assert "antenna: a run reached 0.0" in capsys.readouterr().out
