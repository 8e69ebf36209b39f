"""`dowsn.minimize` on real mote processes, with what users' objectives really do."""

import math
import os
import pathlib
import random
import signal
import sys
import textwrap
import threading
import time

import numpy as np
import psutil
import pytest
import scipy.optimize

import dowsn
from tests.system.harness import essence, wait_for

BOX = [(-5, 5)] * 3
SHORT = {"nodes": 3, "evaluations": 60, "seed": 1}
pytestmark = pytest.mark.usefixtures("shell")


def script(shell, source, name="script.py"):
    (shell.cwd / name).write_text(textwrap.dedent(source))
    return shell.start(sys.executable, name)


def logged(function):
    """The function, noting each point in a file, and a reader of that file."""
    path = os.path.abspath("calls")  # noqa: PTH100

    def noting(x):
        with open(path, "ab") as file:  # noqa: PTH123
            file.write(x.tobytes())
        return function(x)

    return noting, lambda dim: np.fromfile(path).reshape(-1, dim)


@pytest.mark.quick
def test_it_is_shaped_as_scipys_optimizers_and_leaves_nothing():
    threads = set(threading.enumerate())
    bounds = scipy.optimize.Bounds([-5, -5], [5, 5])
    result = dowsn.minimize(lambda x, a, b: (x[0] - a) ** 2 + (x[1] - b) ** 2, bounds, args=(1, -2), seed=1)
    assert result.x == pytest.approx([1, -2], abs=1e-6)
    assert result["fun"] == result.fun < 1e-12
    assert (result.nfev, result.success, result.seed) == (5000, True, 1)
    assert len({node.pid for node in result.run.nodes} - {os.getpid()}) == 5
    assert {node.algorithm for node in result.run.nodes} == {"team"}
    assert not psutil.Process().children()
    assert set(threading.enumerate()) <= threads
    assert not any(pathlib.Path().iterdir())


@pytest.mark.parametrize("clock", ["virtual", "wall"])
def test_the_calls_equal_nfev_and_every_point_is_within_bounds(clock):
    bounds = [(0.1, 0.3), (7, 7), (1e-5, 3e-5), (-1e5, 1e5)]
    fun, calls = logged(lambda x: x[0] - 1e5 * x[2] + abs(x[3] - 3) / 1e5)
    result = dowsn.minimize(fun, bounds, nodes=3, evaluations=300, seed=1, clock=clock)
    points = calls(4)
    assert len(points) == result.nfev == 900
    assert (points >= np.array(bounds)[:, 0]).all()
    assert (points <= np.array(bounds)[:, 1]).all()
    assert result.x[1] == 7
    assert result.fun == pytest.approx(-2.9, abs=1e-3)
    assert dowsn.minimize(fun, bounds, x0=result.x, evaluations=1).fun <= result.fun


@pytest.mark.parametrize("algorithm", ["scout", "3some", "ispo", "nusa", "rs"])
def test_nan_and_infinity_rank_worst_and_are_counted(algorithm):
    fun, calls = logged(lambda x: math.nan if x[0] < 0 else math.inf if x[1] < 0 else x.sum())
    result = dowsn.minimize(fun, BOX, algorithm=algorithm, nodes=3, evaluations=200, seed=2, in_process=True)
    assert result.success
    assert result.fun == result.x.sum()
    assert min(result.x[:2]) >= 0
    assert sum(node.invalid for node in result.run.nodes) == (calls(3)[:, :2] < 0).any(axis=1).sum() > 0


def test_all_nan_is_a_failed_run():
    result = dowsn.minimize(lambda x: math.nan, BOX, **SHORT)
    assert not result.success
    assert math.isnan(result.fun)
    assert result.run.state == "failed"
    assert "none of 180 evaluations" in result.message


@pytest.mark.parametrize("way", [{}, {"in_process": True}, {"clock": "wall"}])
@pytest.mark.quick
def test_an_exception_stops_the_run_with_the_traceback_and_the_point(way):
    def fragile(x):
        return x[0] if x[0] > -4 else 1 / 0

    with pytest.raises(dowsn.RunError) as caught:
        dowsn.minimize(fragile, BOX, **SHORT, **way)
    text = str(caught.value)
    assert "ZeroDivisionError" in text
    assert "else 1 / 0" in text
    assert "dowsn_node" not in text
    assert float(text.rpartition("at x = [")[2].split(",")[0]) <= -4
    assert [node.state for node in caught.value.result.nodes].count("failed") >= 1
    tolerant = dowsn.minimize(fragile, BOX, on_error="worst", **SHORT, **way)
    assert tolerant.success
    assert -4 < tolerant.fun < -3


@pytest.mark.parametrize(
    "answer", [3, np.float32(3), np.int64(3), np.array([3.0]), np.array([[3]]), 1e300, -1e300]
)
def test_any_single_number_may_be_returned(answer):
    assert dowsn.minimize(lambda x: answer, BOX, in_process=True, **SHORT).fun == np.ravel(answer)[0]


@pytest.mark.parametrize(
    ("answer", "said"), [(None, "None"), (np.zeros(3), r"shape \(3,\)"), ("1", "'1'"), (1j, "1j")]
)
def test_anything_else_gets_a_message_that_names_the_function(answer, said):
    def my_model(x):
        return answer

    with pytest.raises(dowsn.RunError, match=f"my_model must return one number.*{said}"):
        dowsn.minimize(my_model, BOX, in_process=True, **SHORT)


def test_changing_the_argument_or_the_global_generators_does_not_touch_the_search():
    def rude(x):
        value = float(x @ x)
        x[:] = 99
        random.seed(0), np.random.seed(0)
        return value

    polite = dowsn.minimize(lambda x: float(x @ x), BOX, **SHORT)
    assert essence(dowsn.minimize(rude, BOX, **SHORT).run) == essence(polite.run)


def test_each_motes_global_generators_are_seeded_apart_and_alike_in_process():
    def noise(x):
        return np.random.normal() + random.random()

    before = np.random.get_state()[1].tolist(), random.getstate()
    runs = [dowsn.minimize(noise, BOX, standalone=True, in_process=way, **SHORT).run for way in (False, True)]
    assert essence(runs[0]) == essence(runs[1])
    assert len({node.fitness for node in runs[0].nodes}) == 3
    assert before == (np.random.get_state()[1].tolist(), random.getstate())


def test_blas_has_one_thread_unless_the_user_set_otherwise(monkeypatch):
    def threads(x):
        return int(os.environ.get("OPENBLAS_NUM_THREADS", 0)) + 10 * int(os.environ["OMP_NUM_THREADS"])

    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    assert dowsn.minimize(threads, BOX, **SHORT).fun == 11
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert dowsn.minimize(threads, BOX, **SHORT).fun == 20


def test_whole_variables_are_evaluated_and_returned_whole():
    fun, calls = logged(lambda x: (x[0] - 2.4) ** 2 + (x[1] - 0.3) ** 2)
    result = dowsn.minimize(
        fun, [(-3.5, 4.2), (-1, 1)], integrality=[True, False], nodes=3, evaluations=300, seed=1
    )
    assert set(calls(2)[:, 0]) <= set(range(-3, 5))
    assert result.x == pytest.approx([2, 0.3], abs=1e-4)


def test_a_thousand_variables_travel_in_fragments():
    result = dowsn.minimize(
        lambda x: x @ x, [(-1, 2)] * 1000, nodes=3, evaluations=600, seed=1, algorithm="scout"
    )
    assert result.fun == result.x @ result.x
    assert result.run.radio.max_payload_bytes <= 128
    assert sum(node.adopted for node in result.run.nodes)


def test_q16_is_used_only_when_asked_for():
    result = dowsn.minimize(lambda x: abs(x[0] - 0.1), [(0.05, 0.3)], arithmetic="q16", **SHORT)
    assert (result.x[0] * 65536).is_integer()
    assert (result.fun * 65536).is_integer()
    with pytest.raises(dowsn.RunError, match=r"Q16\.16 cannot hold"):
        dowsn.minimize(lambda x: -1e6, BOX, arithmetic="q16", in_process=True)


@pytest.mark.parametrize("in_process", [False, True])
def test_a_callback_sees_each_best_here_and_can_stop_the_run(in_process):
    fun, calls = logged(lambda x: float(x @ x))
    seen = []

    def callback(intermediate_result):
        assert intermediate_result.fun == intermediate_result.x @ intermediate_result.x
        seen.append(intermediate_result.fun)
        if intermediate_result.fun < 0.1:
            raise StopIteration

    result = dowsn.minimize(fun, BOX, callback=callback, seed=1, in_process=in_process)
    assert seen == sorted(set(seen), reverse=True)
    assert len(seen) > 1
    assert result.fun <= seen[-1] < 0.1
    assert not result.success
    assert "callback" in result.message
    assert len(calls(3)) == result.nfev < 1000


def test_a_callback_changes_no_result_and_its_exception_is_the_callers():
    seen = []
    watched = dowsn.minimize(lambda x: x @ x, BOX, callback=seen.append, **SHORT)
    assert essence(watched.run) == essence(dowsn.minimize(lambda x: x @ x, BOX, **SHORT).run)
    assert seen[-1].fun == watched.fun
    with pytest.raises(KeyError):
        dowsn.minimize(lambda x: x @ x, BOX, callback=lambda _: {}[0], **SHORT)
    assert not psutil.Process().children()


def once(action):
    """An objective that does this at one evaluation of one mote."""

    def objective(x):
        try:
            os.close(os.open("done", os.O_CREAT | os.O_EXCL))
        except FileExistsError:
            return float(x @ x)
        action()
        return 1e9

    return objective


def test_a_crash_costs_that_mote_only():
    result = dowsn.minimize(
        once(lambda: os.kill(os.getpid(), signal.SIGKILL)), BOX, failure_timeout=1, **SHORT
    )
    assert sorted(node.state for node in result.run.nodes) == ["done", "done", "lost"]
    assert result.success
    assert "1 of 3 motes were lost" in result.message


def test_holding_the_gil_far_past_the_failure_timeout_loses_no_mote():
    def hold():
        import ctypes

        ctypes.PyDLL(None).sleep(30)

    result = dowsn.minimize(once(hold), BOX, **SHORT)
    assert [node.state for node in result.run.nodes] == ["done"] * 3


def test_an_evaluation_that_hangs_is_broken_off_and_ranked_worst():
    result = dowsn.minimize(once(lambda: time.sleep(1000)), BOX, eval_timeout=1, **SHORT)
    assert result.nfev == 180
    assert sum(node.invalid for node in result.run.nodes) == 1


def test_one_that_cannot_be_broken_off_costs_its_mote(capfd):
    result = dowsn.minimize(once(lambda: sum(range(10**15))), BOX, eval_timeout=1, failure_timeout=1, **SHORT)
    assert sorted(node.state for node in result.run.nodes) == ["done", "done", "lost"]
    assert "in objective" in capfd.readouterr().err


def test_a_script_without_a_main_guard_may_use_closures_neighbours_pools_and_subprocesses(shell):
    (shell.cwd / "neighbour.py").write_text("def shift(v):\n    return v - 1\n")
    job = script(
        shell,
        """
        import multiprocessing, subprocess
        import dowsn, neighbour

        def part(v):
            return neighbour.shift(v) ** 2

        def make(scale):
            def objective(x):
                subprocess.Popen(["sleep", "1000"])
                with multiprocessing.get_context("fork").Pool(2) as pool:
                    return scale * sum(pool.map(part, x))
            return objective

        print("started")
        result = dowsn.minimize(make(2), [(-5, 5)] * 2, nodes=2, evaluations=4)
        print(result.nfev, result.fun == 2 * sum(map(part, result.x)))
        """,
    )
    assert job.finish().stdout == "started\n8 True\n"
    wait_for(lambda: not shell.processes(), "the objective's children to end")


def test_ctrl_c_prints_the_best_so_far(shell):
    source = """
        import dowsn
        dowsn.minimize(lambda x: x @ x, [(-5, 5)] * 9, forever=True, out="out")
        """
    job = script(shell, source)
    job.folder = shell.cwd / "out"
    job.under_way()
    job.process.send_signal(signal.SIGINT)
    assert repr(job.finish(None).status()["best"]["fitness"]) in job.stderr
    assert not shell.processes()
    assert "passed from Python" in shell.refused("resume", "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": None}, "needs bounds"),
        ({"bounds": []}, "1 to 1,000 variables"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": [(0, 1), (0, math.inf)]}, r"x\[1\] must be finite"),
        ({"bounds": [(0, 1), (None, 1)]}, r"x\[1\] must be finite"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\] have the lower, 2, above"),
        ({"bounds": [(0, 1)] * 1001}, "1,000 variables"),
        ({"x0": [0, 0]}, "x0 has 2 entries for 3"),
        ({"x0": [0, 9, 0]}, r"x0\[1\] is 9.0, outside"),
        ({"x0": [0, math.nan, 0]}, r"x0\[1\]"),
        ({"integrality": [1, 0]}, "integrality has 2"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "no whole number"),
        ({"bounds": [(0, 1e6)], "arithmetic": "q16"}, r"Q16.16 cannot hold the bounds of x\[0\]"),
        ({"bounds": [(1e-6, 2e-6)], "arithmetic": "q16"}, "no q16 number"),
        ({"fun": "f"}, "must be a function"),
        ({"args": (threading.Lock(),)}, "cannot be sent.*in_process"),
        ({"algoritm": "rs"}, "did you mean 'algorithm'"),
        ({"maxiter": 10}, "use evaluations"),
    ],
)
def test_bad_input_is_refused_before_any_mote_starts(arguments, cause):
    with pytest.raises(dowsn.InputError, match=cause):
        dowsn.minimize(**{"fun": lambda x, *_: 0, "bounds": BOX, "out": "out"} | arguments)
    assert not psutil.Process().children()
    assert not any(pathlib.Path().iterdir())
