"""Objectives that end their process: the point ranks worst, or is named."""

import json
import os
import signal

import pytest

import dowsn
from tests.system.harness import DOWSN, essence
from tests.system.relay import free_port

BOX = [(-2, 2)] * 3
MODEL = """
import os, threading, time

if {slow_to_load}:  # a thread makes the spawner start each mote in a fresh interpreter
    threading.Thread(target=time.sleep, args=[600], daemon=True).start()
    time.sleep(1.5)


def cost(x):
    if x[0] < -1.3:
        os._exit(139)
    return float(((x - 1) ** 2).sum())
"""


def minimize(tmp_path, is_fatal, end=lambda: os.kill(os.getpid(), signal.SIGKILL), bounds=BOX, **settings):
    """Return the result for a sphere round (1, 1, 1), with the points of all calls and of the fatal ones."""
    log = tmp_path / "calls"

    def cost(x):
        with log.open("a") as file:
            print(json.dumps([bool(is_fatal(x)), x.tolist()]), file=file)
        if is_fatal(x):
            end()
        return float(((x - 1) ** 2).sum())

    result = dowsn.minimize(cost, bounds, **{"evaluations": 50, "on_error": "worst", "seed": 1} | settings)
    calls = [json.loads(line) for line in log.read_text().splitlines()]
    return result, [tuple(x) for _, x in calls], [tuple(x) for was_fatal, x in calls if was_fatal]


@pytest.mark.parametrize(
    "settings",
    [{}, {"loss": 0.3}, {"bounds": [(0.01, 10)] * 3, "log_scale": True, "constraints": lambda x: x[0] - 5}],
    ids=["plain", "loss", "log_scale"],
)
def test_a_fatal_point_ends_no_second_mote_of_a_team(tmp_path, settings):
    result, _, fatal = minimize(tmp_path, lambda x: x[1] < 0.05 and x[0] < 0.5, **settings)
    assert len(fatal) == len(set(fatal)) > 2
    assert [node.state for node in result.run.nodes] == ["done"] * 5
    assert result.nfev == 250
    assert result.success
    assert result.fun < 1e-6


def test_a_mote_keeps_its_counts_and_its_best_through_crashes(tmp_path):
    result, calls, fatal = minimize(tmp_path, lambda x: x[0] < 0, algorithm="rs", evaluations=20, nodes=2)
    assert result.nfev == len(calls) == 40
    assert sum(node.invalid for node in result.run.nodes) == len(fatal)
    assert result.fun == pytest.approx(min(sum((v - 1) ** 2 for v in x) for x in calls if x not in fatal))


def test_a_fatal_start_is_not_evaluated_again(tmp_path):
    result, _, fatal = minimize(tmp_path, lambda x: (x == -1).all(), algorithm="scout", x0=[-1] * 3, nodes=1)
    assert fatal == [(-1, -1, -1)]
    assert result.fun < 0.01


def test_a_mote_that_hangs_in_compiled_code_is_started_again(tmp_path):
    settings = {"x0": [-1] * 3, "eval_timeout": 0.5, "nodes": 2}
    result, _, fatal = minimize(tmp_path, lambda x: (x == -1).all(), lambda: sum(range(10**15)), **settings)
    assert len(fatal) == 1
    assert result.nfev == 100


def test_by_default_the_mote_is_lost_and_the_message_names_the_point(tmp_path):
    settings = {"x0": [-1.25] * 3, "on_error": "stop", "failure_timeout": 1}
    result, _, _ = minimize(tmp_path, lambda x: (x == -1.25).all(), **settings)
    assert result.run.nodes[0].state == "lost"
    assert "the process of mote 1 ended while it evaluated x = [-1.25, -1.25, -1.25]" in result.message


@pytest.mark.parametrize("algorithm", ["team", "3some"])
def test_the_recorded_crashes_rerun_to_the_same_result_even_in_process(shell, algorithm):
    (shell.cwd / "model.py").write_text(MODEL.format(slow_to_load=False))
    problem = ("--objective", "model.py:cost", "--bounds=-2:2", "--dim", 3, "--on-error", "worst")
    job = shell.launch(*problem, "--algorithm", algorithm, "--evaluations", 40, "--seed", 1)
    result, scenario = job.result(), job.folder / "scenario.toml"
    assert scenario.read_text().count('kind = "crash"') > 1
    assert essence(shell.json("run", scenario, "--in-process")) == essence(result)


def test_a_lone_mote_waits_for_a_model_that_loads_slowly(shell):
    (shell.cwd / "model.py").write_text(MODEL.format(slow_to_load=True))
    problem = ("--objective", "model.py:cost", "--bounds=-2:2", "--dim", 1, "--on-error", "worst", "--x0=-2")
    result = shell.json(
        "run", *problem, "--nodes", 1, "--evaluations", 3, "--failure-timeout", 2, "--seed", 1
    )
    assert result["nodes"][0]["invalid"] >= 1
    assert result["nodes"][0]["evaluations"] == 3


def test_motes_that_were_started_by_hand_restart_on_their_own_host(shell):
    (shell.cwd / "model.py").write_text(MODEL.format(slow_to_load=False))
    code, endpoint = ("--objective", "model.py:cost"), f"tcp://127.0.0.1:{free_port()}"
    settings = ("--bounds=-2:2", "--dim", 3, "--on-error", "worst", "--nodes", 2, "--evaluations", 40)
    job = shell.launch("--bind", endpoint, *code, *settings, "--seed", 1, command="broker")
    motes = shell.start(DOWSN, "node", "--broker", endpoint, "--count", 2, *code)
    nodes = job.result()["nodes"]
    assert [node["evaluations"] for node in nodes] == [40, 40]
    assert any(node["invalid"] for node in nodes)
    motes.finish()
