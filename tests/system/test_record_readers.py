"""No reader harms a run or a study, and every record opens from read-only storage."""

import contextlib
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

import dowsn
from tests.system.harness import DOWSN, essence, wait_for
from tests.system.mounts import NO_LOCKS, READ_ONLY, signal_all

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
SWARM = ("--seed", 3, "--duration", 20, "--in-process")
DIES_WHILE_WRITING = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript(f"PRAGMA cache_size = 1; BEGIN; {sys.argv[2]}")
database.execute("CREATE TABLE spills AS SELECT zeroblob(99999)")
os._exit(0)
"""
SHOWS = """
import sys
from dowsn.cli.export import export
from dowsn.cli.live import status
for name in sys.argv[2:]:
    status([f"{sys.argv[1]}/{name}", "--json"], standalone_mode=False)
    export([f"{sys.argv[1]}/{name}", "--format", "jsonl"], standalone_mode=False)
"""


def rows_of(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        tables = "improvements", "adoptions", "frames", "energy", "states"
        return [sorted(database.execute(f"SELECT * FROM {table}")) for table in tables]


def check_complete(shell, result):
    """The record holds all that a repeat of the run records when nobody reads."""
    repeat = shell.json("run", "disk/run/scenario.toml", "--speed", "max", "--out", "repeat")
    assert essence(repeat) == essence(result)
    assert shell.json("status", "disk/run") == result
    assert rows_of("disk/run/run.db") == rows_of("repeat/run.db")


@pytest.mark.parametrize("mount", [NO_LOCKS, None], ids=["journal", "wal"])
def test_a_run_is_steered_and_ends_while_a_users_read_stays_open(shell, machine, mount):
    here = machine("one", mount)
    job = here.launch(*SWARM, "--speed", 2)
    here.hold("mnt/run/run.db")
    here.dowsn("move", 2, 5, 5, "--run", "mnt/run")
    here.dowsn("speed", "max", "--run", "mnt/run")
    result = job.result()

    assert result["time_s"] == 20
    assert result["nodes"][1]["position"] == [5, 5, 0]
    check_complete(shell, result)


def test_the_record_catches_up_when_the_read_ends(shell, machine):
    here = machine("one", NO_LOCKS)
    job = here.launch(*SWARM, "--speed", 1)
    reader = here.hold("mnt/run/run.db")
    wait_for(lambda: "keeps a read" in job.stderr, "the remark")
    paused = here.json("pause", "mnt/run")
    assert here.json("status", "mnt/run")["time_s"] == int(reader.stdout) / 1e6 < paused["time_s"]
    reader.process.kill()
    wait_for(lambda: here.json("status", "mnt/run")["time_s"] == paused["time_s"], "the backlog")
    here.dowsn("speed", "max", "--run", "mnt/run")
    check_complete(shell, job.result())


def test_a_resume_goes_round_a_read_and_survives_what_that_reader_does_next(shell):
    folder = shutil.copytree(FORMAT_1 / "run", Path("run"))
    with contextlib.closing(sqlite3.connect("run/run.db", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM run").fetchall()
        job = shell.start(DOWSN, "resume", "run", "--speed", 0.01, "--in-process", "--json", folder=folder)
        wait_for((folder / "run.db-wal").exists, "the resume")
        reader.execute("COMMIT")
        with contextlib.suppress(sqlite3.DatabaseError):
            reader.execute("SELECT * FROM run").fetchall()
    assert (folder / "run.db-wal").exists()
    shell.dowsn("speed", "max", "--run", "run")
    result = job.result()

    assert result["state"] == "finished"
    assert shell.json("status", "run") == result


def test_an_export_in_a_pager_holds_no_read_open(shell):
    job = shell.launch("--forever", "--speed", 50, "--in-process")
    job.until(lambda status: status["time_s"] > 60)
    command = [DOWSN, "export", job.folder, "--format", "jsonl"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as export:
        first = export.stdout.readline()
        time_s = job.time_s()
        wait_for(lambda: job.time_s() > time_s)
        with contextlib.closing(sqlite3.connect(job.folder / "run.db", timeout=5)) as database:
            wait_for(
                lambda: not database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0], timeout_s=9
            )
        assert export.poll() is None
        rows = [json.loads(line) for line in (first, *export.stdout)]
    assert max(row.get("time_s", 0) for row in rows) <= time_s


def test_a_study_ends_while_a_read_stays_open(shell, machine):
    here = machine("one", None)
    shutil.copytree(FORMAT_1, "disk", dirs_exist_ok=True)
    job = here.start("study", "mnt/study.toml", "--seeds", 4, "--jobs", 1, "--out", "mnt/study")
    wait_for(lambda: "to do" in job.stderr)
    reader = here.hold("mnt/study/study.db", "SELECT count(*) FROM runs")
    job.finish()

    assert int(reader.stdout) < len(Path("disk/study/runs.csv").read_text().splitlines()[1:]) == 8


def test_every_record_opens_from_read_only_storage(shell, machine):
    archive = machine("one", READ_ONLY)
    shutil.copytree(FORMAT_1, "disk", dirs_exist_ok=True)
    job = shell.start(DOWSN, "run", "--forever", "--in-process", "--out", "disk/wal", folder=Path("disk/wal"))
    job.under_way()
    assert archive.json("status", "mnt/wal")["state"] == "running"
    signal_all(job, signal.SIGKILL)
    job.finish(None)
    shutil.copytree("disk/wal", "disk/wal-without-index", ignore=shutil.ignore_patterns("*-shm"))
    shutil.copytree("disk/wal", "disk/wal-folded")
    rows_of("disk/wal-folded/run.db")
    dowsn.run(dowsn.Scenario(duration=2, in_process=True, out="disk/finished"))
    shutil.copytree("disk/run", "disk/journal")
    for path, table in ("disk/journal/run.db", "motes"), ("disk/study/study.db", "runs"):
        shell.start(sys.executable, "-c", DIES_WHILE_WRITING, path, f"DELETE FROM {table}").finish()
        assert Path(f"{path}-journal").stat().st_size
    shutil.copytree("disk", "writable")

    names = "run", "finished", "wal", "wal-without-index", "wal-folded", "journal"
    shown = archive.python(SHOWS, "mnt", *names), shell.start(sys.executable, "-c", SHOWS, "writable", *names)
    assert shown[0].finish().stdout == shown[1].finish().stdout
    assert shown[0].stdout.count('{"state": "failed"') == 3
    reports = [archive.start("report", f"mnt/{name}", "--out", name) for name in ("journal", "study")]
    dashboard = archive.start("dashboard", "mnt/wal-without-index")
    url = wait_for(lambda: dashboard.stdout.strip(), "the address").rstrip("/")
    fetch = f"import urllib.request as r; print(r.urlopen('{url}/view').read().decode())"
    for _ in range(2):
        assert archive.python(fetch).result()["run"]["state"] == "failed"
    assert all(Path(report.finish().stdout.strip()).is_file() for report in reports)
    assert archive.json("resume", "mnt/finished")["state"] == "finished"
    assert "read-only, so carry on in a copy" in archive.dowsn("resume", "mnt/wal", code=2).stderr
