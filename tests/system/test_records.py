"""`dowsn status` and `dowsn export` tell what the run itself printed."""

import contextlib
import csv
from collections import Counter

import pytest

from dowsn.records.tables import OUTCOMES, TABLES
from tests.system.harness import DOWSN, Shell, strict_json


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with contextlib.closing(Shell(tmp_path_factory.mktemp("recorded"))) as shell:
        job = shell.launch("--seed", 1, "--nodes", 8, "--dim", 4, "--duration", 10, "--period", 0.05)
        yield job.folder, job.result()


def check_against(result, tables):
    radio = result["radio"]
    assert radio["delivered"]
    assert radio["collided"]
    assert radio["lost"]
    assert (len(tables["frames"]), len(tables["drops"])) == (radio["sent"], radio["dropped_busy"])
    assert max(row["payload_bytes"] for row in tables["frames"]) == radio["max_payload_bytes"]
    receptions = Counter(row["outcome"] for row in tables["receptions"])
    for outcome in OUTCOMES:
        assert sum(row[outcome] for row in tables["frames"]) == receptions[outcome] == radio[outcome]
    best = min(tables["improvements"], key=lambda row: row["fitness"])
    assert all(best[key] == result["best"][key] for key in ("fitness", "x", "node"))
    for node in result["nodes"]:
        own = {name: [row for row in rows if row.get("node") == node["id"]] for name, rows in tables.items()}
        assert min(row["fitness"] for row in own["improvements"] + own["adoptions"]) == node["fitness"]
        assert len(own["adoptions"]) == node["adopted"]
        assert node["energy"].items() <= own["energy"][-1].items()
        assert (node["energy"] | node["memory"] | {"pid": node["pid"]}).items() <= own["motes"][0].items()
        assert own["states"][-1]["state"] == node["state"]


def test_status_prints_the_result_of_a_finished_run(shell, run):
    folder, result = run

    assert shell.json("status", "--run", folder) == result
    summary = shell.dowsn("status", folder).stdout
    assert f"{result['best']['fitness']:.8g} (mote {result['best']['node']})" in summary
    assert all(f" {node['pid']} " in summary for node in result["nodes"])
    assert f"{result['radio']['collided']:,} collided" in summary


def test_csv_files_agree_with_the_result(shell, run):
    def typed(row):
        for key, cell in row.items():
            with contextlib.suppress(ValueError):
                row[key] = float(cell)
        return row | {"x": [row.get(f"x{i}") for i in range(1, 5)]}

    folder, result = run
    shell.dowsn("export", folder, "--format", "csv", "--out", "tables")

    texts = {path.stem: path.read_text() for path in shell.cwd.glob("tables/*")}
    assert set(texts) == set(TABLES)
    check_against(
        result, {name: list(map(typed, csv.DictReader(texts[name].splitlines()))) for name in texts}
    )


def test_json_lines_agree_with_the_result(shell, run):
    folder, result = run
    shell.dowsn("export", "--run", folder, "--out", "run.jsonl")

    rows = list(map(strict_json, (shell.cwd / "run.jsonl").read_text().splitlines()))
    check_against(result, {name: [row for row in rows if row["table"] == name] for name in TABLES})


def test_an_export_into_a_pipe_that_closes_ends_quietly(shell, run):
    job = shell.start("sh", "-c", '"$0" export "$1" --format jsonl | head -1', DOWSN, run[0]).finish()

    assert strict_json(job.stdout)["table"] == "improvements"
    assert job.stderr == ""
