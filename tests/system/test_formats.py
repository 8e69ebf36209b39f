"""What a release has stored opens whole in every later one. The fixtures are never written again.

Each folder of tests/fixtures is a format: an interrupted run and a study, and what was shown of them.
"""

import csv
import json
import shutil
from pathlib import Path

import pytest

from tests.system.harness import check_accounts, essence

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
    assert len(tables) == 9 and holds([row for row in exported if row["table"] in tables], then)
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
