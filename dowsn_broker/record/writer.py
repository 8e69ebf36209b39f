"""Writing a run's record. Each commit is one transaction, so a crash leaves the last one intact."""

import contextlib
import functools
import itertools
import json
import os
import pickle
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from dowsn_broker.record import folder, locking, schema, transactions
from dowsn_broker.record.events import to_toml
from dowsn_broker.record.folder import RecordError
from dowsn_broker.record.schema import ObjectiveIdentity
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.plan import PlannedEvent
from dowsn_node.formulations.evidence import RUNNING
from dowsn_node.numerics.ranking import Goal
from dowsn_node.protocol import Evaluation

REMARK_S = 5.0  # how far the record may fall behind before the user is told
WAL_BYTES = 4 * 2**20  # the size at which SQLite folds the write-ahead log into the file and restarts it
BACKLOG_BYTES = 8 * 2**20  # rows that wait for a reader go to a temporary file beyond this size

_Tables = dict[str, Sequence[schema.Row]]
_SUPERSEDED = {
    "improvements": "evaluations, fitness, x, NULL",
    "adoptions": "evaluations, fitness, x, source",
    "history": "NULL, fitness, x, NULL",
}
_SUPERSEDE_ESTIMATES = (
    "INSERT INTO superseded SELECT 'estimates', time_us, node, NULL, estimate_fitness, x, NULL, NULL "
    "FROM estimates WHERE estimate_fitness IS NOT NULL",
    "UPDATE estimates SET estimate_fitness = NULL, estimate_error = NULL, local_minimum = NULL",
)


def create(
    directory: Path,
    scenario: str,
    events: Sequence[PlannedEvent],
    first: Checkpoint,
    objective: ObjectiveIdentity | None = None,
) -> None:
    """Create the record of a run that has not begun. `scenario` is its TOML without the events."""
    draft = directory / f".{folder.DATABASE}.new"
    with folder.writing(directory):
        try:
            with contextlib.closing(sqlite3.connect(draft)) as database:
                database.executescript(
                    f"PRAGMA journal_mode = OFF; BEGIN; PRAGMA application_id = {schema.APPLICATION_ID};"
                    f"PRAGMA user_version = {schema.FORMAT}; {schema.TABLES}"
                )
                database.execute(
                    "INSERT INTO run (started, scenario, objective) VALUES (?, ?, ?)",
                    [time.time(), scenario, _json(objective)],
                )
                _update_run(database, first)
                _insert(database, "events", [schema.event_row(event) for event in events])
                database.commit()
            folder.replace(directory / folder.SCENARIO, scenario + to_toml(events))
            draft.replace(directory / folder.DATABASE)
        finally:
            draft.unlink(missing_ok=True)


def amend(
    directory: Path,
    objective: ObjectiveIdentity | None,
    scenario: str | None = None,
    saved: Checkpoint | None = None,
    *,
    supersede: bool = False,
) -> None:
    """Change a record that no broker has open, in one transaction that also brings it to the newest format.

    Args:
        directory: The run's folder.
        objective: What is now known of the user's objective.
        scenario: The scenario's new TOML, without its events, if it changes.
        saved: The checkpoint to store in place of the last one, if that changes.
        supersede: Whether to move the rows that hold an earlier objective's values to the table `superseded`.
    """

    def change(database: sqlite3.Connection) -> None:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        steps = [statements for format_, statements in schema.MIGRATIONS.items() if format_ > version]
        for statement in f"{''.join(steps)} PRAGMA user_version = {schema.FORMAT}".split(";"):
            database.execute(statement)
        database.execute(
            "UPDATE run SET objective = ?, scenario = coalesce(?, scenario)", [_json(objective), scenario]
        )
        if saved:
            _update_run(database, saved)
            _insert(database, "motes", [schema.mote_row(mote) for mote in saved.motes])
        for table, columns in _SUPERSEDED.items() if supersede else ():
            database.execute(
                f"INSERT INTO superseded SELECT '{table}', time_us, node, {columns}, violation FROM {table}"
            )
            database.execute(f"DELETE FROM {table}")
        for statement in _SUPERSEDE_ESTIMATES if supersede else ():
            database.execute(statement)

    with folder.writing(directory):
        transactions.commit(directory / folder.DATABASE, change)


def _json(objective: ObjectiveIdentity | None) -> str | None:
    return objective and json.dumps(objective._asdict())


def _update_run(database: sqlite3.Connection, checkpoint: Checkpoint) -> None:
    row = schema.run_row(checkpoint)
    database.execute(f"UPDATE run SET {', '.join(f'{name} = :{name}' for name in row)}", row)


def _insert(database: sqlite3.Connection, table: str, rows: Sequence[schema.Row]) -> None:
    if rows:
        database.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({','.join('?' * len(rows[0]))})", rows)


def _rows(journal: Journal, history: Sequence[tuple[int, Evaluation]], goal: Goal) -> _Tables:
    """Return the rows that a journal and new evaluations add to each table.

    An infeasible best is stored without its fitness, so that no query or plot can take it for a solution.
    """
    bests = [
        (
            e.source,
            (e.time_us, node, e.evaluations, e.fitness if goal.is_feasible(e.violation) else None, e.x),
            e.violation,
        )
        for node, e in journal.bests
    ]
    return {
        "improvements": [(*row, violation) for source, row, violation in bests if source is None],
        "adoptions": [(*row, source, violation) for source, row, violation in bests if source is not None],
        "frames": [
            (
                f.number,
                f.sender,
                f.payload,
                f.start_us,
                f.end_us,
                str(delivered),
                str(sorted(collided)),
                str(lost),
            )
            for f, delivered, collided, lost in journal.frames
        ],
        "history": [(each.time_us, node, *each[1:]) for node, each in history],
        "estimates": [(time_us, node, *answer) for time_us, node, answer in journal.answers],
        "sums": list(map(schema.measurement_row, journal.measurements)),
        "overflows": journal.overflows,
        "drops": journal.drops,
        "energy": [(time_us, node, *times) for time_us, node, times in journal.energy],
        "states": [(*row[:3], *row[3]) for row in journal.states],
    }


class Writer:
    """The broker's connection to an existing record, to which it commits the run's progress.

    No reader holds it up. What cannot be committed now joins a backlog, and goes in with a later commit.
    """

    def __init__(self, directory: Path, lock_id: str, tell_user: Callable[[str], None]) -> None:
        """Open the record in a folder that is locked under `lock_id`."""
        self._directory = directory
        self._lock_id = lock_id
        self._tell_user = tell_user
        self._path = directory / folder.DATABASE
        self._started = time.time()
        self._written: Checkpoint | None = None
        self._written_s = time.monotonic()
        self._has_remarked = False
        self._events: list[PlannedEvent] = []
        self._backlog = tempfile.SpooledTemporaryFile(BACKLOG_BYTES, dir=str(directory))  # noqa: SIM115
        with folder.writing(directory):
            locking.confirm(directory, lock_id)
            self._database = transactions.connect(self._path)
            self._file = self._path.stat()
            # A cache of 64 pages is enough, since the tables are only appended to. It saves 1.8 MiB.
            self._database.execute("PRAGMA cache_size = 64")
            self._database.execute(f"PRAGMA journal_size_limit = {WAL_BYTES}")
            # A crash may have come between a commit and its events reaching the scenario file.
            ((scenario,),) = self._database.execute("SELECT scenario FROM run")
            events = map(schema.event_of, self._database.execute("SELECT * FROM events ORDER BY rowid"))
            folder.replace(directory / folder.SCENARIO, scenario + to_toml(events))
            # Unlike DELETE, TRUNCATE survives a reader of a replaced file that deletes the journal.
            self._journal_mode = (
                f"PRAGMA journal_mode = {'TRUNCATE' if folder.is_remote(directory) else 'WAL'}"
            )
            self._has_journal_mode = transactions.attempt(self._database, self._journal_mode)

    def commit(
        self,
        checkpoint: Checkpoint,
        journal: Journal,
        events: Sequence[PlannedEvent],
        history: Sequence[tuple[int, Evaluation]] = (),
        *,
        awaited: bool = False,
    ) -> None:
        """Store a checkpoint, the journal's rows, the new events and the new history in one transaction.

        The events are then appended to the scenario file too. If a reader is in the way, all this is put off
        until a later call, unless the checkpoint is the run's last. `awaited` says that a command waits.
        """
        with folder.writing(self._directory):
            self._confirm()
            self._events += events
            if checkpoint == self._written and not self._events and not self._backlog.tell():
                self._written_s = time.monotonic()
                return
            tables = _rows(journal, history, checkpoint.goal)
            change = functools.partial(self._store, checkpoint, tables)
            if checkpoint.state != RUNNING:
                if not transactions.try_commit(self._database, change):
                    self._database.close()  # the file may be about to be replaced
                    transactions.commit(self._path, change)
            elif (self._spares_the_log() and not awaited) or not transactions.try_commit(
                self._database, change
            ):
                self._put_off(tables)
                return
            self._note_commit(checkpoint)

    def close(self) -> None:
        """Close the database and, unless a reader is connected, leave it as a single file."""
        with contextlib.suppress(sqlite3.Error, OSError, RecordError):
            self._confirm()  # the journal and the log go by name, and may be another run's by now
            for _ in range(10):  # SQLite does not wait for a brief reader here
                if transactions.attempt(self._database, "PRAGMA journal_mode = DELETE", 0):
                    break
                time.sleep(transactions.BRIEF_S)
            else:
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self._database.close()
        with contextlib.suppress(OSError):
            self._backlog.close()

    def _confirm(self) -> None:
        """Raise an error unless the file at the record's path is still this run's to write."""
        locking.confirm(self._directory, self._lock_id)
        if not os.path.samestat(self._path.stat(), self._file):  # writes to the open file would still succeed
            raise OSError(f"{folder.DATABASE} was replaced")

    def _spares_the_log(self) -> bool:
        """Return whether to skip this commit because a reader keeps the write-ahead log from being emptied.

        Each commit adds whole pages to the log, however little it changes. Waiting a second for each MiB
        that the log is too long makes that waste grow only with the square root of the time.
        """
        try:
            excess = self._path.with_name(f"{folder.DATABASE}-wal").stat().st_size - WAL_BYTES
        except FileNotFoundError:
            return False
        if time.monotonic() - self._written_s > excess / 2**20:
            return False
        ((_, pages, folded),) = self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        return bool(folded < pages)

    def _put_off(self, tables: _Tables) -> None:
        """Add rows to the backlog, and tell the user once the record has fallen well behind."""
        if any(tables.values()):
            pickle.dump(tables, self._backlog)
        if time.monotonic() - self._written_s > REMARK_S and not self._has_remarked:
            self._has_remarked = True
            self._tell_user(
                f"another program keeps a read of {self._path} open: the run goes on, and its record "
                "falls behind until that ends"
            )

    def _put_off_rows(self) -> Iterator[_Tables]:
        """Yield the backlog's batches of rows, oldest first."""
        end = self._backlog.tell()
        self._backlog.seek(0)
        while self._backlog.tell() < end:
            yield pickle.load(self._backlog)

    def _store(self, checkpoint: Checkpoint, tables: _Tables, database: sqlite3.Connection) -> None:
        """Write the backlog, these rows, the events and the checkpoint, within the caller's transaction."""
        if self._written is None:
            database.execute("UPDATE run SET started = ?", [self._started])
        _update_run(database, checkpoint)
        written = {mote.id: mote for mote in self._written.motes} if self._written else {}
        _insert(database, "motes", [schema.mote_row(m) for m in checkpoint.motes if m != written.get(m.id)])
        _insert(database, "events", [schema.event_row(event) for event in self._events])
        for batch in itertools.chain(self._put_off_rows(), [tables]):
            for table, rows in batch.items():
                _insert(database, table, rows)

    def _note_commit(self, checkpoint: Checkpoint) -> None:
        """Empty the backlog, and append the events that were committed to the scenario file."""
        self._written, self._written_s = checkpoint, time.monotonic()
        self._backlog.seek(0)
        self._backlog.truncate()
        if self._events:
            with (self._directory / folder.SCENARIO).open("a", encoding="utf-8") as file:
                file.write(to_toml(self._events))
            self._events.clear()
        if not self._has_journal_mode and checkpoint.state == RUNNING:
            self._has_journal_mode = transactions.attempt(self._database, self._journal_mode, 0)
