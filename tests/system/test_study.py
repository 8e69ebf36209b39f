"""`dowsn study`, on this machine and on Dask."""

import contextlib
import csv
import signal
import sqlite3

import pytest

from dowsn.study import store
from dowsn.study.ranking import ranking
from tests.system.harness import DOWSN, wait_for

STUDY = """
seeds = 10
[scenario]
dim = 5
evaluations = 400
[vary]
problem = ["ackley", "rosenbrock"]
standalone = [false, true]
"""
RESULTS = ("runs.csv", "summary.csv", "tables.md", "tables.tex")


def results(folder):
    return {name: (folder / name).read_text() for name in RESULTS}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def saved(folder):
    if not (folder / "study.db").exists():
        return 0
    with contextlib.closing(sqlite3.connect(folder / "study.db", timeout=30)) as database:
        return database.execute("SELECT count(*) FROM runs").fetchone()[0]


@pytest.fixture
def undisturbed(shell):
    (shell.cwd / "s.toml").write_text(STUDY)
    job = shell.dowsn("study", "s.toml", "--out", "whole")
    assert "40 runs (4 configurations x 10 seeds)" in job.stderr
    assert job.stdout.strip() == (shell.cwd / "whole" / "tables.md").read_text().strip()
    return results(shell.cwd / "whole")


def test_a_study_that_is_killed_halfway_is_continued_to_the_same_tables(shell, undisturbed):
    command, folder = ("study", "s.toml", "--out", "cut", "--jobs", 1), shell.cwd / "cut"
    for number, code in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        before, job = saved(folder), shell.start(DOWSN, *command)
        wait_for(lambda before=before: saved(folder) > before + 3)
        job.process.send_signal(number)
        job.finish(code)
        wait_for(lambda: not shell.processes(), "the workers to end")
    left = 40 - saved(folder)
    assert 0 < left < 40
    assert f"{left} to do" in shell.dowsn(*command).stderr
    assert results(folder) == undisturbed
    assert "all are done" in shell.dowsn(*command).stderr


def test_a_study_on_dask_with_a_worker_killed_gives_the_same_tables(lab, undisturbed):
    address, workers = lab.serve_dask()
    job = lab.start("hub", "study", "s.toml", "--out", "far", "--dask", address)
    wait_for(lambda: saved(lab.shell.cwd / "far") >= 3 or job.process.poll() is not None)
    assert job.process.poll() is None, job.stderr
    workers[0].process.kill()
    assert saved(lab.shell.cwd / "far") < 40
    job.finish()
    assert results(lab.shell.cwd / "far") == undisturbed


def test_any_run_repeats_alone_and_a_changed_study_is_kept_out(shell, undisturbed):
    row = rows(shell.cwd / "whole" / "runs.csv")[27]
    result = shell.json("run", f"whole/{row['scenario']}", "--seed", row["seed"])
    assert (result["network_fitness"], result["radio"]["sent"]) == (
        float(row["network_fitness"]),
        int(row["sent"]),
    )
    assert len({node["pid"] for node in result["nodes"]}) == 5

    (shell.cwd / "s.toml").write_text(STUDY.replace("400", "401"))
    assert "other settings" in shell.refused("study", "s.toml", "--out", "whole")
    assert "holds no study" in shell.refused("study", "s.toml", "--out", "runs")
    assert results(shell.cwd / "whole") == undisturbed


def test_failed_runs_are_reported_and_stop_nothing(shell):
    code = "import os\nprint('noise')\nfine = sum\ndef raises(x): 1 / 0\ndef crashes(x): os._exit(3)\n"
    (shell.cwd / "f.py").write_text(code)
    (shell.cwd / "s.toml").write_text(
        "seeds = 2\n[scenario]\nbounds = [[0, 1]]\nevaluations = 20\n"
        '[vary]\nobjective = ["f.py:raises", "f.py:crashes", "f.py:fine"]'
    )
    job = shell.dowsn("study", "s.toml", "--out", "out", code=1)
    assert "ZeroDivisionError: division by zero" in job.stderr
    assert "4 runs failed" in job.stderr
    assert "no run" in job.stdout
    assert "noise" not in job.stdout
    errors = [row["error"] for row in csv.DictReader((shell.cwd / "out" / "runs.csv").open())]
    assert "ZeroDivisionError" in errors[0]
    assert "exit code 3" in errors[2]
    assert errors[4:] == ["", ""]
    (shell.cwd / "f.py").write_text(code + "# changed\n")
    assert "f.py was changed" in shell.dowsn("study", "s.toml", "--out", "out", code=2).stderr


def test_names_stay_text_in_every_format(shell):
    name = r"=1+1 <b>|_x_ & 50% \input{x} $y$"
    (shell.cwd / "s.toml").write_text(
        f"name = '{name}'\nseeds = 1\n[scenario]\nduration = 1\n[[configurations]]\nname = '{name}'"
    )
    shell.dowsn("study", "s.toml", "--out", "out")
    written = results(shell.cwd / "out")
    for table in ("runs.csv", "summary.csv"):
        assert rows(shell.cwd / "out" / table)[0]["column"] == f"'{name}"
    assert r"=1+1 \<b\>\|\_x\_ \& 50% \\input{x} \$y\$" in written["tables.md"]
    assert r"\textbar{}\_x\_ \& 50\% \textbackslash{}input\{x\} \$y\$" in written["tables.tex"]


def test_a_quick_part_of_the_paper_stands_beside_its_figures(shell):
    assert "from 1 to 13" in shell.refused("study", "paper", "--tables", "14", "--out", "p")
    job = shell.dowsn("study", "paper", "--tables", "4", "--seeds", 1, "--out", "p")
    assert "30 runs" in job.stderr
    assert "Table 4. Network size, n = 5" in job.stdout
    cell = next(row for row in rows(shell.cwd / "p" / "summary.csv") if row["function"] == "f5")
    assert (cell["column"], cell["paper_mean"], cell["runs"]) == ("5 motes", "0.003248", "1")


def test_a_maximized_noisy_study_ranks_the_highest_first_and_warns_in_every_display(shell):
    (shell.cwd / "gain.py").write_text(
        "import random\ndef gain(x):\n    return random.gauss(9 - x @ x, 0.3)\n"
    )
    (shell.cwd / "s.toml").write_text(
        'seeds = 2\nmetric = "best_fitness"\n[scenario]\nobjective = "gain.py:gain"\nbounds = "-5:5,-5:5"\n'
        'maximize = true\nnodes = 2\nevaluations = 100\n[vary]\nalgorithm = ["team", "scout"]\n'
    )

    printed = shell.dowsn("study", "s.toml", "--out", "out", "--jobs", 1).stdout

    study = store.read(shell.cwd / "out")
    means = [each.cell.mean for each in ranking(study, study.design.tables[0], "best_fitness")]
    assert means[0] > means[1]
    assert "Lower counts as better" not in printed
    page = (shell.cwd / shell.dowsn("report", "out").stdout.strip()).read_text()
    for text in (" ".join(printed.split()), page):
        assert "Warning, in 2 runs of team: the objective is noisy" in text
    assert (shell.cwd / "out/runs.csv").read_text().count("the objective is noisy") == 2
