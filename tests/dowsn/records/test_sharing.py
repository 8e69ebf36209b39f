"""A record's lock, writer and readers beside each other, where no mount is needed."""

import contextlib
import json
import sqlite3
import subprocess
import sys
import time

import pytest

from dowsn import Scenario
from dowsn.records import folders
from dowsn.scenario.resolve import resolve
from dowsn_broker.record import folder, heartbeat, locking, snapshots, writer
from dowsn_broker.record.reader import Record
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.journal import Journal
from dowsn_node.formulations.evidence import FINISHED

HERE = locking.Holder("", "one", 1, "boot", 1, 1, remote=False, locks=True)


@pytest.fixture
def run(tmp_path):
    locked_run = folders.create(resolve(Scenario(out=str(tmp_path / "run"))))
    yield locked_run
    locked_run.release()


@contextlib.contextmanager
def reading(run):
    with contextlib.closing(sqlite3.connect(run.folder / "run.db", isolation_level=None)) as database:
        database.execute("BEGIN")
        database.execute("SELECT * FROM run").fetchall()
        yield


def commit_drops(record, count):
    for time_us in range(1, count + 1):
        journal = Journal()
        journal.drops.append((time_us, 1, 1))
        record.commit(Checkpoint(1, time_us=time_us), journal, [])


def finish(run, record):
    """Close the record, and return the times of its drops."""
    record.commit(Checkpoint(1, FINISHED), Journal(), [])
    record.close()
    with folders.opened(run.folder) as opened:
        return [time_us for (time_us,) in opened.database.execute("SELECT time_us FROM drops")]


def test_an_open_read_does_not_make_every_commit_swell_the_log(run):
    record = writer.Writer(run.folder, run.lock.id, print)
    with reading(run):
        commit_drops(record, 3000)  # which are 24 MB of pages
        assert (run.folder / "run.db-wal").stat().st_size < 2 * writer.WAL_BYTES
        assert finish(run, record) == list(range(1, 3001))


def test_a_backlog_that_has_gone_to_disk_is_committed_in_order(run, monkeypatch):
    monkeypatch.setattr(writer, "BACKLOG_BYTES", 300)
    with reading(run):
        record = writer.Writer(run.folder, run.lock.id, print)
        commit_drops(record, 10)
        assert folders.query(run.folder, Record.checkpoint).time_us == 0
    assert finish(run, record) == list(range(1, 11))


def test_the_last_commit_is_read_while_the_writer_is_frozen_in_the_next(run, monkeypatch):
    monkeypatch.setattr(snapshots, "COMMIT_S", 0.05)
    run.release()
    script = (
        "import sqlite3, sys; database = sqlite3.connect(sys.argv[1], isolation_level=None);"
        "database.executescript('PRAGMA cache_size = 1; BEGIN; UPDATE run SET time_us = 5;"
        "CREATE TABLE spills AS SELECT zeroblob(99999)'); print(flush=True); sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, run.folder / "run.db"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as frozen:
        frozen.stdout.readline()
        assert folders.query(run.folder, Record.checkpoint).time_us == 0


@pytest.mark.parametrize("skew_s", [-3600, 3600])
def test_a_heartbeat_is_judged_rightly_however_wrong_its_clock_is(tmp_path, monkeypatch, skew_s):
    for module, name, value in (
        (heartbeat, "INTERVAL_S", 0.01),
        (locking, "WATCH_S", 0.5),
        (locking, "SILENCE_S", 1),
    ):
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(heartbeat, "line", lambda: f"{time.time() + skew_s:016.3f}\n".encode())
    with (tmp_path / folder.LOCK).open("wb", buffering=0) as file:
        file.write(heartbeat.line() + json.dumps(HERE._replace(remote=True)._asdict()).encode())
        stop = heartbeat.start(file.fileno(), remote=False)
        try:
            assert locking.is_alive(tmp_path)
            assert locking.acquire(tmp_path, print) is None
        finally:
            stop()
    locking.look(tmp_path)
    time.sleep(locking.WATCH_S)
    assert not locking.is_alive(tmp_path)


@pytest.mark.parametrize(
    ("holder", "could_be_alive"),
    [
        pytest.param({}, False, id="here"),
        pytest.param({"remote": True, "inode": 2}, False, id="a copy on the same mount"),
        pytest.param({"device": 2, "inode": 2}, False, id="a copy on another disk"),
        pytest.param({"boot": "earlier", "device": 2}, False, id="before a reboot"),
        pytest.param({"locks": False}, True, id="a file system without locks"),
        pytest.param({"boot": "other", "remote": True}, True, id="a machine of the same name"),
        pytest.param({"host": "two", "boot": "other"}, True, id="a shared file system of unknown type"),
    ],
)
def test_a_free_lock_proves_a_crash_only_where_the_holders_lock_would_show(holder, could_be_alive):
    assert HERE._replace(**holder).is_out_of_sight(HERE) == could_be_alive
