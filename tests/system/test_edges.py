"""Resumes of folders that have moved, studies of unusual runs, and the commands that DOWSN suggests."""

import csv
import dataclasses
import itertools
import json
import os
import re
import shlex
import shutil
import sys

import pytest

import dowsn
from dowsn.study import store
from tests.system.harness import essence

FILES = {
    "code/model.py": (
        "def cost(x, own=None):\n"
        "    return float(((x - (1 if own is None else own['value'].mean())) ** 2).sum())\n"
        "def limit(x):\n"
        "    return x[0] - 4\n"
    ),
    "code/walk.py": (
        "class Walk:\n"
        "    def __init__(self, context): self.x = 0.0\n"
        "    def ask(self): self.x += 0.1; return [self.x]\n"
        "    def tell(self, fitness): pass\n"
        "    def adopt(self, x, fitness): pass\n"
    ),
    "quiet.py": (
        "class Quiet:\n"
        "    def __init__(self, context): self.estimate = [context.node]\n"
        "    def ask(self): return None\n"
        "    def tell(self, fitness): pass\n"
        "    def send(self): return [b'x']\n"
        "    def receive(self, frames): pass\n"
    ),
    "readings.csv": "id,value\n1,1\n2,3\n",
    "places.csv": "id,x,y\n1,0,0\n2,9,0\n",
    "work/input.txt": "1",
}
SHARED = {"constraints": "code/model.py:limit", "algorithm": "code/walk.py:Walk", "workdir": "work"}
SMALL = {"bounds": "-5:5", "layout": "places.csv", "evaluations": 3, "seed": 1}


def write_project(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    """Records a run in old/runs/a, beside its code and data."""

    def record(**settings):
        write_project(tmp_path / "old")
        monkeypatch.chdir(tmp_path / "old")
        given = SMALL | {"objective": "code/model.py:cost", "in_process": True, "out": "runs/a"} | settings
        result = dowsn.run(dowsn.Scenario(**given))
        monkeypatch.chdir(tmp_path)
        return result

    return record


@pytest.mark.parametrize("settings", [SHARED, {"data": "readings.csv"}], ids=["shared", "sum"])
@pytest.mark.quick
def test_a_project_that_has_moved_reruns_from_python(recorded, tmp_path, settings):
    first = recorded(**settings)
    (tmp_path / "old").rename("new")

    for scenario in (dowsn.load("new/runs/a").scenario, dowsn.Scenario.load("new/runs/a/scenario.toml")):
        assert essence(dowsn.run(scenario)) == essence(first)


@pytest.mark.parametrize("settings", [SHARED, {"data": "readings.csv"}], ids=["shared", "sum"])
def test_a_project_that_has_moved_twice_resumes_and_reruns(shell, recorded, tmp_path, settings):
    recorded(**settings)
    (tmp_path / "old").rename("new")
    resumed = shell.dowsn("resume", "new/runs/a", "--evaluations", 6, "--json")
    (tmp_path / "new").rename("newer")

    assert "changed" not in resumed.stderr
    assert essence(shell.json("run", "newer/runs/a")) == essence(resumed.result(0))


@pytest.mark.quick
def test_minimize_resumes_in_a_project_that_has_moved(tmp_path, monkeypatch):
    def solve(folder, evaluations):
        monkeypatch.chdir(tmp_path / folder)
        given = SMALL | SHARED | {"evaluations": evaluations, "constraints": None}
        return dowsn.minimize(sum, **given, in_process=True, out="run", resume=True)

    write_project(tmp_path / "old")
    solve("old", 3)
    (tmp_path / "old").rename(tmp_path / "new")

    assert solve("new", 5).nfev == 10


@pytest.mark.quick
def test_a_copy_of_a_project_names_its_own_files(recorded, tmp_path):
    recorded(**SHARED)
    shutil.copytree("old", "copy")

    assert dowsn.load("copy/runs/a").scenario.objective == f"{tmp_path}/copy/code/model.py:cost"
    assert dowsn.load("old/runs/a").scenario.objective == f"{tmp_path}/old/code/model.py:cost"


@pytest.mark.quick
def test_a_record_that_has_moved_alone_names_the_files_that_stayed(recorded, tmp_path):
    recorded(workdir=".", out=tmp_path / "old/runs/a")
    os.renames("old/runs/a", "archive/runs/a")

    scenario = dowsn.load("archive/runs/a").scenario
    assert scenario.objective == f"{tmp_path}/old/code/model.py:cost"
    assert scenario.workdir == f"{tmp_path}/old"


def test_a_module_that_ran_in_process_is_known_again(shell):
    write_project(shell.cwd)
    (shell.cwd / "model.py").write_text(FILES["code/model.py"])
    flags = "--bounds", "-5:5", "--evaluations", 3, "--in-process", "--out", "a"
    shell.dowsn("run", "--objective", "model:cost", *flags)

    assert "changed" not in shell.dowsn("resume", "a", "--evaluations", 6).stderr
    (shell.cwd / "model.py").write_text("def cost(x):\n    return 1.0\n")
    assert "have changed" in shell.dowsn("resume", "a", "--evaluations", 9).stderr


def resume_with(event, folder):
    given = {"nodes": 2, "evaluations": 4, "algorithm": "rs", "seed": 1, "in_process": True}
    return dowsn.minimize(sum, [(0, 1)], events=[event], out=folder, resume=True, **given)


@pytest.mark.parametrize(
    ("event", "change"),
    [
        (dowsn.Event(1 / 70, "remove", id=1), {"id": 2}),
        (dowsn.Event(1 / 70, "move", id=1, at=(1 / 3, 0)), {"at": (9, 0)}),
        (dowsn.Event(1 / 70, "outage", until=1 / 30), {"until": 1}),
        (dowsn.Event(1 / 70, "join", algorithm="rs"), {"algorithm": "ispo"}),
    ],
)
@pytest.mark.quick
def test_a_resume_takes_its_own_event_and_no_other(tmp_path, event, change):
    assert resume_with(event, tmp_path).fun == resume_with(event, tmp_path).fun
    with pytest.raises(dowsn.InputError, match="has other events"):
        resume_with(dataclasses.replace(event, **change), tmp_path)


@pytest.mark.quick
@pytest.mark.parametrize("problem", [{"nodes": 2}, {"data": [1.0, 2.0]}], ids=["team", "tally"])
@pytest.mark.parametrize("duty_cycling", ["always-on", "tsch"])
def test_an_interrupted_run_with_its_own_messages_reruns_bit_for_bit(tmp_path, problem, duty_cycling):
    calls = itertools.count(1)

    def cost(x, own=0.0):
        if next(calls) == 5:
            raise KeyboardInterrupt
        return float((x - own) @ (x - own))

    given = {"evaluations": 8, "eval_interval": 3, "duty_cycling": duty_cycling, "seed": 1, **problem}
    given |= {"in_process": True, "out": tmp_path, "resume": True}
    with pytest.raises(KeyboardInterrupt):
        dowsn.minimize(cost, [(-5, 5)] * 2, **given)
    resumed = dowsn.minimize(cost, [(-5, 5)] * 2, **given).run

    scenario = dataclasses.replace(dowsn.load(tmp_path).scenario, objective=cost, **problem)
    assert essence(dowsn.run(scenario)) == essence(resumed)


def study(shell, text, out="out", code=0):
    write_project(shell.cwd)
    (shell.cwd / "study.toml").write_text(f"format = 1\nseeds = 1\n{text}")
    return shell.dowsn("study", "study.toml", f"--out={out}", "--jobs", 1, code=code)


def test_a_studys_curve_ends_where_its_run_does(shell):
    study(shell, '[scenario]\nproblem = "sphere"\ndim = 3\nalgorithm = "team"\nevaluations = 60\nbattery = 9')

    (outcome,) = store.read(shell.cwd / "out").outcomes.values()
    assert outcome.curve[-1][1:] == (outcome.measures.network_fitness, outcome.measures.energy_mj)
    for samples in (outcome.curve, outcome.batteries):
        assert samples[-2][0] < outcome.measures.time_s <= samples[-1][0]
        assert len(samples) <= 120


@pytest.mark.parametrize("others", ["", ', "rs"'])
def test_a_study_measures_and_draws_an_algorithm_that_never_evaluates(shell, others):
    varied = f'[vary]\nalgorithm = ["quiet.py:Quiet"{others}]\nloss = [0, 0.3]'
    study(shell, f'metric = "sent"\n[scenario]\nduration = 2\n{varied}')
    shell.dowsn("report", "out")

    row = next(csv.DictReader((shell.cwd / "out/runs.csv").read_text().splitlines()))
    alone = shell.json("run", f"out/{row['scenario']}", "--seed", 1, "--in-process")
    assert (row["error"], row["network_fitness"]) == ("", "")
    assert int(row["sent"]) == alone["radio"]["sent"]


def test_the_commands_that_a_study_suggests_name_its_folder(shell):
    (shell.cwd / "bad.py").write_text("def cost(x):\n    raise ValueError\n")
    said = study(shell, '[scenario]\nobjective = "bad.py:cost"\nbounds = [[0, 1]]', "-it's; x", 1).stderr

    assert shlex.split(re.search("`(dowsn report .*)`", said)[1])[2:] == ["./-it's; x"]
    again = shlex.split(re.search("dowsn run .* --seed 1", said)[0])
    assert "ValueError" in shell.dowsn(*again[1:], "--in-process", code=1).stderr


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core has one thread anyway")
def test_a_blas_that_the_objective_loads_has_one_thread_until_the_run_ends(shell):
    script = """
import dowsn, json, os, threadpoolctl
def threads(x=None):
    import scipy.linalg
    return [each["num_threads"] for each in threadpoolctl.threadpool_info()]
during = dowsn.minimize(lambda x: max(threads()), [(0, 1)], evaluations=2, algorithm="rs", in_process=True)
print(json.dumps([during.fun, min(threads()) > 1, "OMP_NUM_THREADS" in os.environ]))
"""
    shell.env = {name: value for name, value in shell.env.items() if not name.endswith("_NUM_THREADS")}
    assert json.loads(shell.start(sys.executable, "-c", script).finish(0).stdout) == [1, True, False]


def test_a_run_in_process_keeps_none_of_the_callers_objects():
    """Python cannot shorten a tuple that it is building if anything else refers to it."""
    runs = (dowsn.minimize(sum, [(0, 1)], evaluations=count, nodes=1, in_process=True) for count in (5, 6))
    assert tuple(each.nfev for each in runs) == (5, 6)
