"""What a release has stored opens whole in every later one. The fixtures are never written again.

Each folder of tests/fixtures is a format: an interrupted run and a study, and what was shown of them.
"""

import contextlib
import csv
import json
import runpy
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pytest

import dowsn
from tests.system.harness import check_accounts, essence

pytestmark = pytest.mark.quick
FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*"))


@pytest.fixture(params=FIXTURES, ids=lambda path: path.name)
def stored(request, shell):
    return shutil.copytree(request.param, shell.cwd, dirs_exist_ok=True)


def holds(new, old):
    """A later release may add fields."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_stored_run_shows_and_exports_all_that_it_did(shell, stored):
    assert holds(shell.json("status", "run"), json.loads((stored / "status.json").read_text()))
    exported = [
        json.loads(line) for line in shell.dowsn("export", "run", "--format", "jsonl").stdout.splitlines()
    ]
    then = [json.loads(line) for line in (stored / "export.jsonl").read_text().splitlines()]
    tables = {row["table"] for row in then}
    assert len(tables) == 9
    assert holds([row for row in exported if row["table"] in tables], then)
    assert Path(shell.dowsn("report", "run").stdout.strip()).is_file()


def test_a_stored_scenario_reruns_and_a_stored_run_resumes(shell, stored):
    rerun = shell.json("run", "run/scenario.toml", "--speed", "max")
    assert holds(essence(rerun), json.loads((stored / "rerun.json").read_text()))
    resumed = shell.json("resume", "run", "--speed", "max")
    check_accounts(resumed)
    assert resumed["state"] == "finished"
    assert resumed["best"]["fitness"] <= json.loads((stored / "status.json").read_text())["best"]["fitness"]


def test_a_stored_study_gives_its_results_and_takes_more_seeds(shell, stored):
    assert "all are done" in shell.dowsn("study", "study.toml", "--out", "study").stderr
    assert holds(rows(stored / "study" / "runs.csv"), rows(stored / "runs.csv"))
    assert Path(shell.dowsn("report", "study").stdout.strip()).is_file()
    assert "2 to do" in shell.dowsn("study", "study.toml", "--seeds", 3, "--out", "study").stderr


def test_a_format_1_run_of_an_objective_is_migrated_and_its_bests_are_evaluated_again(shell):
    shutil.copytree(FIXTURES[0].with_name("objective-format-1"), shell.cwd, dirs_exist_ok=True)
    before, improvements = shell.json("status", "run"), shell.dowsn("export", "run").stdout
    (shell.cwd / "model.py").write_text("def cost(x):\n    return float(sum(x * x)) + 100\n")
    job = shell.dowsn("resume", "run", "--objective", "model.py:cost", "--speed", "max", "--json")
    assert "cannot tell whether the objective has changed" in job.stderr
    assert 100 <= job.result()["best"]["fitness"] <= before["best"]["fitness"] + 100
    assert [node["evaluations"] for node in job.result()["nodes"]] == [200, 200]
    assert shell.dowsn("export", "run").stdout.startswith(improvements)

    def layout(folder):
        with contextlib.closing(sqlite3.connect(shell.cwd / folder / "run.db")) as record:
            query = "SELECT m.name, c.name FROM sqlite_master m, pragma_table_info(m.name) c ORDER BY 1, cid"
            return record.execute("PRAGMA user_version").fetchone(), record.execute(query).fetchall()

    shell.dowsn("run", "--evaluations", 1, "--in-process", "--out", "new")
    assert layout("run") == layout("new")


def test_a_stored_sum_shows_its_measurements_and_goes_on_to_the_least_squares_line(shell):
    shutil.copytree(FIXTURES[0].with_name("sum-format-2"), shell.cwd, dirs_exist_ok=True)
    assert holds(shell.json("status", "run"), json.loads((shell.cwd / "status.json").read_text()))
    shell.dowsn("export", "run", "--table", "sums", "--out", "now.csv")
    assert holds(rows(shell.cwd / "now.csv"), rows(shell.cwd / "sums.csv"))
    fit = runpy.run_path("fit.py")
    problem = fit["cost"], [(-50, 50), (-5, 5)], fit["READINGS"]
    resumed = dowsn.minimize_sum(*problem, evaluations=1000, out="run", resume=True, in_process=True)
    assert resumed.success
    assert resumed.x == pytest.approx([256 / 21, 9 / 35])


def test_a_stored_noisy_run_shows_its_estimate_and_goes_on(shell):
    shutil.copytree(FIXTURES[0].with_name("noise-format-3"), shell.cwd, dirs_exist_ok=True)
    assert holds(shell.json("status", "run"), json.loads((shell.cwd / "status.json").read_text()))
    shell.dowsn("export", "run", "--table", "estimates", "--out", "now.csv")
    assert holds(rows(shell.cwd / "now.csv"), rows(shell.cwd / "estimates.csv"))
    best = shell.json("resume", "run", "--evaluations", 300)["best"]
    assert best["fitness"] == pytest.approx(
        10 + sum(x * x for x in best["x"]), abs=4 * best["standard_error"]
    )


def test_a_stored_fit_keeps_its_standard_errors_and_reruns_in_another_folder(shell):
    shutil.copytree(FIXTURES[0].with_name("fit-format-3"), shell.cwd, dirs_exist_ok=True)
    stored = shell.json("status", "run")
    assert holds(stored, json.loads((shell.cwd / "status.json").read_text()))
    again = shell.json("run", "run/scenario.toml", "--in-process", "--out", "again")
    _, times, values = np.loadtxt(shell.cwd / "readings.csv", delimiter=",", skiprows=1, unpack=True)
    errors = np.sqrt(np.polyfit(times, values, 1, cov=True)[1].diagonal())[::-1]
    assert stored["sum"]["standard_errors"] == pytest.approx(errors, rel=1e-4)
    assert again["sum"]["standard_errors"] == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_an_older_record_says_when_its_best_was_found(name, tmp_path):
    run = dowsn.load(shutil.copytree(FIXTURES[0].with_name(name) / "run", tmp_path / "run"))
    found = run.table("improvements")
    assert run.result.best.time_s == found["time_s"][found["fitness"].argmin()]
