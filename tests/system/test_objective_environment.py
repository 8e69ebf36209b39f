"""What an objective finds on its mote, what becomes of its files and logs, and the check of its answer."""

import gzip
import logging
import math
import os
import random
import re
import subprocess
import sys
import tempfile
import textwrap
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from jupyter_client.manager import run_kernel

import dowsn
from tests.system.harness import essence

BOX = [(-5, 5)] * 2
SHORT = {"nodes": 3, "evaluations": 20, "seed": 1}
BOTH_WAYS = pytest.mark.parametrize("in_process", [False, True])
pytestmark = pytest.mark.usefixtures("shell")


def square(x):
    return float(x @ x)


@pytest.mark.parametrize(
    "limit",
    [
        {"evaluations": 20},
        {"evaluations": 20, "in_process": True},
        {"evaluations": 30, "clock": "wall"},
        {"duration": 0.6},
        {"target": 1e-3},
        {"target": 1e-3, "eval_cost": 0.7, "in_process": True},
        {"target": 1e-3, "forever": True, "clock": "wall"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the motes were done before")
def test_each_motes_last_evaluation_repeats_its_best_and_noise_is_pointed_out(limit):
    quiet = dowsn.minimize(lambda x: float(x @ x), BOX, nodes=3, seed=1, history=True, **limit)
    assert "repeat" not in quiet.message
    assert quiet.nfev == len(quiet.history)
    assert quiet.nfev == 3 * limit.get("evaluations", quiet.nfev / 3)
    for node in quiet.run.nodes:
        assert node.verification.agrees
        assert quiet.history[quiet.history.node == node.id][-1].fitness == node.verification.fitness
    with pytest.warns(
        UserWarning, match="did not repeat on 3 of 3 motes.*noise.*share files.*different data"
    ):
        noisy = dowsn.minimize(
            lambda x: (x @ x + 1e-4) * (1 + 1e-4 * random.random()), BOX, nodes=3, seed=1, **limit
        )
    assert noisy.success
    assert "did not repeat" in noisy.message


def test_verification_is_on_only_for_an_objective_without_a_named_algorithm(shell):
    def verified(**settings):
        return (
            dowsn.run(dowsn.Scenario(in_process=True, **SHORT | settings)).nodes[0].verification is not None
        )

    own = {"objective": square, "bounds": BOX}
    assert verified(**own)
    assert verified(**own, algorithm="rs", verify=True)
    assert not (verified())
    assert not (verified(**own, algorithm="scout"))
    assert not (verified(**own, verify=False))
    (shell.cwd / "f.py").write_text("import random\ndef cost(x): return random.random()")
    flags = ("--objective", "f.py:cost", "--bounds", "0:1", "--evaluations", 5)
    assert "did not repeat" in shell.dowsn("run", *flags, "--out", "out").stdout
    assert essence(shell.json("run", "out")) == essence(shell.json("status", "out"))
    for verify in ("", "verify = true"):
        study = f'seeds = 1\n[scenario]\nobjective = "f.py:cost"\nbounds = "0:1"\nevaluations = 5\n{verify}'
        (shell.cwd / "s.toml").write_text(study)
        assert ("did not repeat" in shell.dowsn("study", "s.toml", "--out", len(verify)).stderr) == bool(
            verify
        )


@BOTH_WAYS
def test_a_program_with_fixed_file_names_works_in_a_workdir(shell, monkeypatch, in_process):
    (case := shell.cwd / "case").mkdir()
    (case / "run.sh").write_text("#!/bin/sh\nsleep 0.01; cat in >> seen; awk '{print $1 * $1}' in > out")
    (case / "run.sh").chmod(0o555)
    (shell.cwd / "linked").touch()
    (case / "seen").symlink_to(shell.cwd / "linked")
    (scratch := shell.cwd / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    monkeypatch.setattr(tempfile, "tempdir", None)

    def cost(x):
        assert dowsn.current_mote().folder.samefile(".")
        Path("in").write_text(f"{x[0]}\n")
        subprocess.run(["./run.sh"], check=True)
        return float(Path("out").read_text()) + 100 * (len(Path("seen").read_text().split()) > 20)

    folders = []
    settings = {"workdir": "case", "history": True, "in_process": in_process, "out": "case/run"}
    result = dowsn.minimize(
        cost, [(-5, 5)], callback=lambda _: folders.append(Path.cwd()), **SHORT | settings
    )
    assert result.history.fitness == pytest.approx(result.history.x[:, 0] ** 2, rel=1e-5)
    assert set(folders) == {Path.cwd()} == {shell.cwd}
    assert not (case / "in").exists()
    assert not (case / "seen").read_text()
    assert not list(scratch.iterdir())


def test_a_workdir_that_cannot_be_used_is_named(shell):
    with pytest.raises(dowsn.InputError, match=r"no folder .*nowhere"):
        dowsn.minimize(square, BOX, workdir="nowhere")
    assert "of your own" in shell.refused("run", "--workdir", ".")
    (shell.cwd / "case").mkdir()
    (shell.cwd / "case" / "up").symlink_to(shell.cwd)
    with pytest.raises(dowsn.DowsnError, match="leads to a folder that holds it"):
        dowsn.minimize(square, BOX, workdir="case")


@BOTH_WAYS
def test_current_mote_follows_the_motes_time_position_and_battery(in_process):
    def cost(x):
        mote = dowsn.current_mote()
        with Path("seen").open("a") as file:
            print(mote.id, *mote.position, mote.time_s, mote.battery_j, file=file)
        return 0

    events, layout = [dowsn.Event(0.5, "move", id=7, at=(1, 2, 3))], [[7, 10, 20, 0]]
    settings = {"evaluations": 60, "layout": layout, "events": events, "battery": 1, "history": True}
    result = dowsn.minimize(cost, BOX, in_process=in_process, **settings)
    seen = np.loadtxt("seen")
    assert seen[0].tolist() == pytest.approx([7, 10, 20, 0, 0.025, 1], rel=1e-3)
    assert seen[-1, :4].tolist() == [7, 1, 2, 3]
    assert seen[:, 4].tolist() == result.history.time_s.tolist()
    assert 0 < 1 - seen[-1, 5] == pytest.approx(result.run.nodes[0].energy.energy_mj / 1000, rel=0.25)
    assert dowsn.current_mote() is None


@pytest.mark.parametrize("algorithm", ["scout", "3some", "ispo", "nusa", "rs"])
@pytest.mark.parametrize(("ids", "first"), [((9, 4), 9), ((2, 1), 1)])
def test_one_mote_starts_at_x0_whatever_the_ids(algorithm, ids, first):
    settings = {"layout": [[node, 0, 0, 0] for node in ids], "algorithm": algorithm, "in_process": True}
    history = dowsn.minimize(square, BOX, x0=[1, 2], evaluations=1, history=True, **settings).history
    assert [row.node for row in history if row.x.tolist() == [1, 2]] == [first]


@pytest.mark.parametrize("arithmetic", ["float64", "q16"])
@pytest.mark.parametrize("worst", [-math.inf, -(10**400), np.ma.masked])
def test_minus_infinity_ranks_worst(arithmetic, worst):
    result = dowsn.minimize(
        lambda x: worst if x[0] > 0 else 1, BOX, arithmetic=arithmetic, in_process=True, **SHORT
    )
    assert result.fun == 1
    assert result.x[0] <= 0
    assert sum(node.invalid for node in result.run.nodes)


def test_bounds_in_pygmos_way_are_pointed_out():
    with pytest.warns(UserWarning, match="fix every variable.*zip"):
        dowsn.minimize(square, ([0, 0], [1, 1]), in_process=True, **SHORT)
    with pytest.raises(dowsn.InputError, match="zip"):
        dowsn.minimize(square, ([0, 0, 0], [1, 1, 1]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dowsn.minimize(square, [(0, 0), (0, 1)], in_process=True, **SHORT)


@BOTH_WAYS
def test_sys_exit_is_an_error_like_any_other(in_process):
    def cost(x):
        return sys.exit(3) if x[0] > 0 else 1

    assert dowsn.minimize(cost, BOX, on_error="worst", in_process=in_process, **SHORT).fun == 1
    with pytest.raises(dowsn.RunError, match="SystemExit"):
        dowsn.minimize(cost, BOX, in_process=in_process, **SHORT)


class Column:
    """An array-like that, as a pandas Series does, refuses `float`."""

    def __array__(self, dtype=None, copy=None):
        return np.array([3.0])


@pytest.mark.parametrize(
    "answer", [Column(), [[3]], (3,), range(3, 4), np.ma.array([3.0]), memoryview(b"\3")]
)
def test_anything_array_like_with_one_element_is_a_number(answer):
    assert dowsn.minimize(lambda x: answer, BOX, in_process=True, **SHORT).fun == 3


FILES = """
import atexit, ctypes, gc, gzip, os, tempfile, dowsn
LOG = open("log.csv", "a")
LOG.write("header\\n")
SHARED = tempfile.TemporaryDirectory()
libc = ctypes.CDLL(None)
seen, own = [], []
gc.freeze()
atexit.register(lambda: seen and open(f"exit-{os.getpid()}", "w").write(str(len(seen))))
def cost(x):
    assert os.path.isdir(SHARED.name)
    seen.append(x)
    own or own.append(gzip.open(f"{os.getpid()}.gz", "wt"))
    own[0].write(".")
    LOG.write("row\\n")
    libc.printf(b"from C\\n")
    return x @ x
"""


@pytest.mark.parametrize("ending", ["budget", "interrupt"])
def test_files_are_flushed_and_exit_handlers_run_on_each_mote(shell, ending):
    (shell.cwd / "model.py").write_text(FILES)
    (shell.cwd / "s.toml").write_text('[[events]]\ntime = 0.3\nkind = "remove"\nid = 1')
    limit = ("--evaluations", 80) if ending == "budget" else ("--forever",)
    job = shell.launch("s.toml", "--objective", "model.py:cost", "--bounds", "0:1", "--nodes", 3, *limit)
    if ending == "interrupt":
        job.until(lambda status: status["time_s"] > 1)
        job.process.terminate()
    nodes = job.result(None)["nodes"]
    for node in nodes:
        assert int((shell.cwd / f"exit-{node['pid']}").read_text()) == node["evaluations"] > 0
        assert gzip.decompress((shell.cwd / f"{node['pid']}.gz").read_bytes()) == b"." * node["evaluations"]
    total = sum(node["evaluations"] for node in nodes)
    assert (shell.cwd / "log.csv").read_text() == "header\n" + "row\n" * total
    assert job.stderr.count("from C") == total
    assert "Traceback" not in job.stderr


def test_a_named_files_log_is_flushed_after_a_run_in_process(shell):
    (shell.cwd / "model.py").write_text("LOG = open('log', 'a')\ndef cost(x): return LOG.write('.')")
    dowsn.run(dowsn.Scenario(objective="model.py:cost", bounds=BOX, in_process=True, **SHORT))
    assert (shell.cwd / "log").read_text() == "." * 60


def test_logging_reaches_the_callers_handlers_at_the_callers_levels(caplog, capfd):
    def cost(x):
        log = logging.getLogger("plant.model")
        log.debug("too fine")
        print("no line: end", end="", flush=True)
        try:
            return 1 / 0
        except ZeroDivisionError:
            log.info("%s  ü ", "long " * 2000, exc_info=True, extra={"point": 5})
        return 0

    with caplog.at_level(logging.INFO, "plant"):
        dowsn.minimize(cost, BOX, **SHORT)
    assert [(each.name, each.message, each.point) for each in caplog.records] == [
        ("plant.model", f"{'long ' * 2000}  ü ", 5)
    ] * 60
    assert "ZeroDivisionError" in caplog.text
    assert len({each.process for each in caplog.records}) == 3
    assert capfd.readouterr().err.replace("\n", "") == "no line: end" * 60


def test_a_handler_that_a_module_adds_writes_each_record_once(shell):
    (shell.cwd / "model.py").write_text(
        "import logging\nlog = logging.getLogger(__name__)\nlog.addHandler(logging.FileHandler('log'))\n"
        "def cost(x):\n    log.warning('call')\n    return 0"
    )
    script = "import dowsn, model; dowsn.minimize(model.cost, [(0, 1)], evaluations=2)"
    assert shell.start(sys.executable, "-c", script).finish().stderr == ""
    assert (shell.cwd / "log").read_text() == "call\n" * 10


SLOW_CALL = "import dowsn, time; dowsn.minimize(lambda x: time.sleep({}) or x @ x, [(1, 2)], nodes=1, {})"
PROGRESS = r"dowsn: best [\d.]+, (\d)/8 evaluations, about \d s left"


@pytest.mark.parametrize(
    ("keywords", "delay_s", "shown"),
    [
        ("", 0.5, True),
        ("in_process=True", 0.5, True),
        ("progress=False", 0.3, False),
        ("in_process=True", 0, False),
    ],
)
def test_a_long_call_shows_its_progress_on_a_terminal(shell, keywords, delay_s, shown):
    terminal, far_end = os.openpty()
    script = SLOW_CALL.format(delay_s, f"evaluations=8, period=9, {keywords}")
    subprocess.run([sys.executable, "-c", script], stderr=far_end, env=shell.env, check=True)
    os.write(far_end, b"END")
    screen = ""
    while not screen.endswith("END"):
        time.sleep(0.01)
        screen += os.read(terminal, 2**16).decode()
    os.close(terminal), os.close(far_end)
    assert (
        len(set(re.findall(PROGRESS, screen))) >= 2 and screen.endswith(" \rEND")
        if shown
        else screen == "END"
    )


def test_a_notebook_shows_progress_and_gets_the_result_after_an_interrupt():
    cell = textwrap.dedent("""
        import functools, os, signal, threading, time, dowsn
        @functools.cache
        def delay(): return 0.5
        def cost(x):
            time.sleep(delay())
            return x @ x
        def interrupt_at_the_end(intermediate_result): os.kill(os.getpid(), signal.SIGINT); time.sleep(5)
        try:
            dowsn.minimize(cost, [(1, 2)], nodes=1, evaluations=8, period=99, callback=interrupt_at_the_end,
                           algorithm="scout")
        except KeyboardInterrupt as error:
            print(error.result.nfev)
        """)
    messages = []
    with run_kernel(kernel_name="python3") as kernel:
        assert (
            kernel.execute_interactive(cell, timeout=90, output_hook=messages.append)["content"]["status"]
            == "ok"
        )
    streams = [message["content"] for message in messages if message["msg_type"] == "stream"]
    assert re.search(PROGRESS, "".join(each["text"] for each in streams if each["name"] == "stderr"))
    assert "".join(each["text"] for each in streams if each["name"] == "stdout") == "8\n"
