"""No finished evaluation is lost to Ctrl-C, an error or a stop, and a resume spends exactly the rest."""

import contextlib
import dataclasses
import json
import os
import random
import shutil
import signal
import sqlite3
import sys
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import dowsn
from tests.system.harness import essence, wait_for

BOX = [(-5, 5)] * 3
WAYS = {"processes": {}, "in process": {"in_process": True}, "wall": {"clock": "wall"}}
EVERY_WAY = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
EXAMPLES = Path(__file__).parents[2] / "deploy" / "examples"
MODEL = """
import os, time
def cost(x):
    time.sleep(float(os.environ.get("DELAY", 0)))
    return float(((x - 1) ** 2).sum()) + {offset}
"""
pytestmark = [
    pytest.mark.usefixtures("shell"),
    pytest.mark.filterwarnings("ignore:the motes were done before"),
]


def noting(delay_s=0.0):
    """Return an objective that notes each call as it returns, and a reader of the (mote, value) pairs."""
    path = Path("calls").absolute()
    path.touch()

    def cost(x):
        time.sleep(delay_s * (0.5 + abs(x[0]) / 5))
        value = float(((x - 1) ** 2).sum())
        with path.open("a") as file:
            file.write(f"[{dowsn.current_mote().id}, {value!r}]\n")
        return value

    return cost, lambda: [tuple(json.loads(line)) for line in path.read_text().splitlines()]


@contextlib.contextmanager
def ctrl_c_when(condition):
    def watch():
        wait_for(condition)
        os.kill(os.getpid(), signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=watch, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            yield caught
    finally:
        signal.signal(signal.SIGINT, before)


def assert_holds_exactly(result, calls):
    assert sorted(zip(result.history.node.tolist(), result.history.fitness.tolist(), strict=True)) == sorted(
        calls
    )
    assert (result.nfev, result.fun) == (len(calls), min(value for _, value in calls))
    assert result.fun == ((result.x - 1) ** 2).sum()


@EVERY_WAY
@pytest.mark.parametrize("seed", range(3))
def test_interruptions_at_random_moments_lose_nothing_and_a_resume_spends_the_rest(way, seed):
    rng, (cost, calls) = random.Random(seed), noting(0.012 if "in_process" in way else 0.04)
    settings = {
        "nodes": 3,
        "evaluations": 45,
        "seed": seed,
        "out": "run",
        "resume": True,
        "history": True,
    } | way
    for _ in range(2):
        moment = len(calls()) + rng.randint(1, 25)
        with ctrl_c_when(lambda: len(calls()) >= moment) as caught:  # noqa: B023
            dowsn.minimize(cost, BOX, **settings)
        assert_holds_exactly(caught.value.result, calls())
        assert not caught.value.result.success
        assert caught.value.result.run.state == "interrupted"
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*objective")
        result = dowsn.minimize(cost, BOX, **settings)
    assert_holds_exactly(result, calls())
    assert result.success
    assert [node.evaluations for node in result.run.nodes] == [45] * 3


@EVERY_WAY
def test_an_error_keeps_what_the_other_motes_had_finished(way):
    cost, calls = noting(0.03)

    def fragile(x):
        return 1 / 0 if len(calls()) > 12 and dowsn.current_mote().id == 2 else cost(x)

    with pytest.raises(dowsn.RunError) as caught:
        dowsn.minimize(fragile, BOX, nodes=3, seed=1, history=True, **way)
    result = caught.value.result
    assert sum(node.evaluations for node in result.nodes) == len(result.history) == len(calls())
    assert result.best.fitness == min(value for _, value in calls())


@EVERY_WAY
def test_a_stop_keeps_every_evaluation_and_a_resume_goes_on_after_it(way):
    cost, calls = noting(0.01)
    settings = {"nodes": 3, "evaluations": 80, "seed": 1, "history": True, "out": "run", "resume": True} | way
    stopped = dowsn.minimize(cost, BOX, callback=lambda result: result.nfev > 5, **settings)
    assert_holds_exactly(stopped, calls())
    assert stopped.nfev < 240
    assert not stopped.success
    assert_holds_exactly(result := dowsn.minimize(cost, BOX, **settings), calls())
    assert result.nfev == 240
    assert result.success


def test_the_end_of_a_duration_on_the_wall_clock_keeps_the_evaluations_under_way():
    cost, calls = noting(0.2)
    assert_holds_exactly(dowsn.minimize(cost, BOX, nodes=3, duration=1, clock="wall", history=True), calls())


def test_slow_evaluations_are_safe_before_the_next_one_holds_the_gil():
    def cost(x, made=[]):  # noqa: B006
        import ctypes

        made.append(1)
        Path(f"call-{len(made)}").touch()
        ctypes.PyDLL(None).usleep(400_000 if len(made) < 3 else 4_000_000)
        return -len(made)

    with ctrl_c_when(Path("call-3").exists) as caught:
        dowsn.minimize(cost, BOX, nodes=1, period=10)
    assert (caught.value.result.nfev, caught.value.result.fun) == (2, -2)


@pytest.mark.parametrize("presses", [1, 2])
def test_in_process_ctrl_c_waits_for_one_evaluation_and_a_second_abandons_it(presses):
    calls, handler = [], signal.signal(signal.SIGINT, signal.default_int_handler)

    def cost(x):
        calls.append(threading.current_thread())
        for _ in range(presses * (len(calls) == 4)):
            signal.raise_signal(signal.SIGINT)
        return -len(calls)

    with pytest.raises(KeyboardInterrupt) as caught:
        dowsn.run(dowsn.Scenario(objective=cost, bounds=BOX, in_process=True, on_error="worst"))
    assert calls == [threading.current_thread()] * 4
    assert caught.value.result.best.fitness == -5 + presses
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler


def test_in_process_an_evaluation_whose_program_ctrl_c_has_ended_does_not_count(shell):
    (shell.cwd / "script.py").write_text(
        "import os, subprocess, dowsn\nos.setsid()\ncalls = []\ndef cost(x):\n    calls.append(x)\n"
        "    return len(calls) < 3 or subprocess.run('kill -INT 0', shell=True).returncode\n"
        "try: dowsn.minimize(cost, [(0, 1)], in_process=True)\n"
        "except KeyboardInterrupt as error: print(error.result.nfev, error.result.fun)"
    )
    assert shell.start(sys.executable, "script.py").finish().stdout == "2 1.0\n"


def test_a_run_in_which_a_mote_had_spent_its_budget_before_its_tick_resumes_and_reruns(shell):
    calls = []

    def cost(x):
        calls.append(x)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return x @ x

    settings = {"nodes": 2, "evaluations": 2, "period": 99, "out": "run", "resume": True, "in_process": True}
    with pytest.raises(KeyboardInterrupt) as caught:
        dowsn.minimize(cost, BOX, **settings)
    assert [node.evaluations for node in caught.value.result.run.nodes] == [2, 0]
    resumed = dowsn.minimize(cost, BOX, **settings).run
    recorded = dowsn.Scenario.load("run/scenario.toml")
    assert essence(dowsn.run(dataclasses.replace(recorded, objective=cost))) == essence(resumed)


def launch_and_interrupt(shell, *flags):
    (shell.cwd / "model.py").write_text(MODEL.format(offset=0))
    shell.env["DELAY"] = "0.03"
    job = shell.launch(
        "--objective", "model.py:cost", "--bounds", "-5:5", "--dim", 3, "--evaluations", 90, *flags
    )
    job.under_way()
    job.process.send_signal(signal.SIGTERM)
    del shell.env["DELAY"]
    return job.folder, job.result(130)


@pytest.mark.parametrize("flags", [["--sink"], ["--in-process", "--nodes", 2]])
def test_a_run_that_was_interrupted_and_then_extended_reruns_to_the_same_result(shell, flags):
    folder, cut = launch_and_interrupt(shell, "--history", *flags)
    assert shell.json("status", folder) == cut
    for more in ([], ["--evaluations", 120]):
        resumed = shell.json("resume", folder, *more)
        assert {node["evaluations"] for node in resumed["nodes"]} - {0} == {120 if more else 90}
        assert resumed["history"][: len(cut["history"])] == cut["history"]
        for way in ("--in-process", "--no-in-process"):
            assert essence(shell.json("run", folder, way)) == essence(resumed)
    assert "cannot lower" in shell.refused("resume", folder, "--evaluations", 100)
    assert (
        len(shell.dowsn("export", folder, "--table", "history").stdout.splitlines())
        == len(resumed["history"]) + 1
    )


def test_a_test_problems_finished_run_can_be_extended(shell):
    first = shell.json("run", "--evaluations", 50, "--seed", 1, "--out", "run")
    extended = shell.json("resume", "--evaluations", 400)
    assert [node["evaluations"] for node in extended["nodes"]] == [400] * 5
    assert essence(shell.json("run", "run")) == essence(extended) != essence(first)


@pytest.mark.parametrize(("edit", "changed"), [("offset = 100", True), ("a comment", False)])
def test_a_resume_trusts_no_fitness_of_an_edited_file(shell, edit, changed):
    folder, cut = launch_and_interrupt(shell, "--history")
    (shell.cwd / "model.py").write_text(f"# {edit}" + MODEL.format(offset=100 * changed))
    job = shell.dowsn("resume", folder, "--json")
    result = job.result()
    assert ("have changed" in job.stderr) == changed
    assert 0 <= result["best"]["fitness"] - 100 * changed <= cut["best"]["fitness"] + 1e-9
    assert min(row["fitness"] for row in result["history"]) == result["best"]["fitness"]
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as record:
        assert (
            record.execute("SELECT min(fitness) FROM improvements").fetchone()[0] == result["best"]["fitness"]
        )
        (kept,) = record.execute("SELECT count(*) FROM superseded WHERE origin = 'history'").fetchone()
    assert kept == len(cut["history"]) * changed
    assert kept + len(result["history"]) == 450


def shifted(x, offset):
    return float(x @ x) + float(np.sum(offset))


def test_a_resume_knows_its_arguments(shell):
    settings = {"nodes": 2, "out": "run", "resume": True, "in_process": True}
    first = dowsn.minimize(shifted, BOX, (np.zeros(2),), evaluations=20, **settings)
    again = dowsn.minimize(shifted, BOX, (np.zeros(2),), evaluations=20, **settings)
    assert (again.fun, again.nfev, again.nit, again.success) == (first.fun, 40, first.nit, True)
    with pytest.raises(dowsn.InputError, match=r"have changed.*no budget left"):
        dowsn.minimize(shifted, BOX, (np.full(2, 50),), evaluations=20, **settings)
    assert "given arguments" in shell.refused("resume", "--objective", "m.py:shifted", "--evaluations", 30)
    with pytest.warns(UserWarning, match="have changed"):
        result = dowsn.minimize(shifted, BOX, (np.full(2, 50),), evaluations=21, **settings)
    assert (result.fun, result.nfev) == (first.fun + 100, 42)


def test_a_function_that_counts_its_calls_is_still_the_same_function():
    calls = []

    def cost(x):
        calls.append(1)
        return x @ x

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for evaluations in (10, 20):
            dowsn.minimize(cost, BOX, evaluations=evaluations, out="run", resume=True, in_process=True)
    assert len(calls) == 100


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bounds": [(-4, 4)] * 3}, "another value of bounds"),
        ({"bounds": [(-5, 5)] * 2}, "other settings"),
        ({"seed": 2}, "another value of seed"),
        ({"nodes": 3}, "another value of nodes"),
        ({"algorithm": "rs"}, "another value of algorithm"),
        ({"evaluations": 5}, "cannot lower"),
        ({"out": None}, "resume needs out"),
    ],
)
def test_a_resume_of_another_problem_is_refused_and_changes_nothing(changes, cause):
    settings = {"bounds": BOX, "args": (0,), "seed": 1, "evaluations": 10, "out": "run", "in_process": True}
    dowsn.minimize(shifted, **settings)
    before = Path("run/run.db").read_bytes()
    with pytest.raises(dowsn.InputError, match=cause):
        dowsn.minimize(shifted, resume=True, **settings | {"evaluations": 20} | changes)
    assert Path("run/run.db").read_bytes() == before
    assert dowsn.minimize(shifted, resume=True, **settings | {"evaluations": 20}).nfev == 100


def test_the_example_drives_a_program_on_five_motes_is_interrupted_and_goes_on(shell):
    shutil.copytree(EXAMPLES, shell.cwd / "examples")
    job = shell.start(sys.executable, "examples/external_program.py", folder=shell.cwd / "beam-run")
    job.under_way()
    job.process.send_signal(signal.SIGINT)
    assert "Interrupted after" in job.finish(1).stderr
    job = shell.start(sys.executable, "examples/external_program.py").finish()
    lightest_kg = 7850 * 2 * 0.02 * (4 * 5000 * 8 / (210e9 * 0.02 * 0.01)) ** (1 / 3)
    assert float(job.stdout.split()[0]) == pytest.approx(lightest_kg, rel=0.02)
    assert "after 500 simulations. The motes spent their evaluations;" in job.stdout
    assert not job.stderr
    assert sorted(path.name for path in (shell.cwd / "examples" / "beam").iterdir()) == [
        "material.txt",
        "simulate.sh",
    ]
