"""Reading the record of a run that is live, has finished or has crashed."""

import contextlib
import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from dowsn_broker.record import folder, locking, schema, snapshots
from dowsn_broker.record.folder import RecordError
from dowsn_broker.record.locking import Presence
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.plan import PlannedEvent
from dowsn_node.formulations import FORMULATIONS
from dowsn_node.formulations.evidence import DEPLETED, FAILED, RUNNING, Measurement
from dowsn_node.protocol import Answer, Evaluation

T = TypeVar("T")


class Record:
    """A snapshot of a run's record, which stays consistent while the run goes on."""

    def __init__(
        self, directory: Path, database: sqlite3.Connection, was_alive: Callable[[], bool], version: int
    ) -> None:
        self.directory = directory
        self.version = version
        self.database = database
        self._was_alive = was_alive

    def started(self) -> float:
        """Return when the run was last started or resumed, in seconds since the Unix epoch."""
        return float(self.database.execute("SELECT started FROM run").fetchone()[0])

    def scenario(self) -> str:
        """Return the scenario as TOML, without its events."""
        return str(self.database.execute("SELECT scenario FROM run").fetchone()[0])

    def events(self) -> list[PlannedEvent]:
        """Return the scripted and live events, in the order in which they were recorded."""
        return [schema.event_of(row) for row in self.database.execute("SELECT * FROM events ORDER BY rowid")]

    def objective(self) -> schema.ObjectiveIdentity | None:
        """Return what the record knows of the user's objective, or None if it knows nothing."""
        text = self.database.execute("SELECT objective FROM run").fetchone()[0] if self.version > 1 else None
        return schema.ObjectiveIdentity(**json.loads(text)) if text else None

    def history(self) -> Iterator[tuple[int, Evaluation]]:
        """Yield a (mote, evaluation) pair for each evaluation in order of time, if the run keeps them."""
        query = "SELECT node, time_us, fitness, x, violation FROM history ORDER BY time_us, node, rowid"
        for node, *evaluation in self.database.execute(query) if self.version > 1 else ():
            yield node, Evaluation(*evaluation)

    def has_table(self, name: str) -> bool:
        """Return whether the record's format has this table."""
        return bool(self.database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [name]).fetchall())

    def rows(self, table: str, clauses: str = "") -> Iterator[schema.Columns]:
        """Yield a table's rows with their `rowid`. A table or a column that the format lacks is empty."""
        if self.has_table(table):
            cursor = self.database.execute(f"SELECT rowid AS rowid, * FROM {table} {clauses}")
            names = [column[0] for column in cursor.description]
            for row in cursor:
                yield defaultdict(lambda: None, zip(names, row, strict=True))

    def measurements(self, *, newest_first: bool = False) -> Iterator[Measurement]:
        """Yield each of the judge's measurements, in order of time."""
        return map(
            schema.measurement_of, self.rows("sums", f"ORDER BY rowid {'DESC' if newest_first else 'ASC'}")
        )

    def answers(self) -> Iterator[tuple[int, int, Answer]]:
        """Yield the time, the mote and the answer for each change of what an algorithm says of its work."""
        for row in self.rows("estimates", "ORDER BY rowid"):
            yield row["time_us"], row["node"], schema.answer_of(row, row["x"])

    def checkpoint(self) -> Checkpoint:
        """Return the last checkpoint. A run whose broker died without closing the record shows as failed."""
        (run,) = self.rows("run")
        saved = schema.checkpoint_of(run, list(self.rows("motes", "ORDER BY id")))
        if saved.formulation not in FORMULATIONS:
            raise RecordError(
                f"the run is of a kind of problem that this release lacks, {saved.formulation!r}: upgrade"
            )
        saved = saved._replace(measurement=next(self.measurements(newest_first=True), None))
        saved = self._with_times(saved)
        if saved.state == RUNNING and not self._was_alive():
            return saved._replace(
                state=FAILED, error="the broker ended without closing the record", live=None
            )
        return saved

    def _with_times(self, saved: Checkpoint) -> Checkpoint:
        """Fill in the times that an older format has only in its logs."""
        execute, best, motes = self.database.execute, saved.best, saved.motes
        if best and best.time_us is None:
            query = "SELECT max(time_us) FROM improvements WHERE node = ? AND x = ?"
            best = best._replace(time_us=execute(query, [best.node, best.x]).fetchone()[0])
        if any(mote.state == DEPLETED and mote.death_us is None for mote in motes):
            query = "SELECT node, min(time_us) FROM states WHERE state = ? GROUP BY node"
            deaths = dict(execute(query, [DEPLETED]))
            motes = [mote._replace(death_us=deaths.get(mote.id)) for mote in motes]
        if any(mote.answer and mote.answer_us is None for mote in motes):
            changes = dict(execute("SELECT node, max(time_us) FROM estimates GROUP BY node"))
            motes = [mote._replace(answer_us=changes.get(mote.id)) for mote in motes]
        return saved._replace(best=best, motes=motes)


def query(directory: Path, ask: Callable[[Record], T]) -> T:
    """Return what `ask` finds in a run's record, or raise RecordError.

    `ask` must be brief, since it holds the record back, and change nothing, since it may be called again.
    """
    with _reading(directory) as (path, presence):
        return snapshots.query(path, presence, lambda database: ask(_record(path, database, presence)))


@contextlib.contextmanager
def read(directory: Path, *, slow: bool = False) -> Iterator[Record]:
    """Open the record in a run's folder for reading, or raise RecordError.

    A reader that may take long, or wait for a pipe, must say that it is `slow`.
    """
    with _reading(directory) as (path, presence), snapshots.opened(path, presence, slow=slow) as database:
        yield _record(path, database, presence)


@contextlib.contextmanager
def _reading(directory: Path) -> Iterator[tuple[Path, Presence]]:
    """Yield the database's path and what shows of its writer, and turn SQLite's errors into RecordError."""
    path = directory / folder.DATABASE
    try:
        if not path.is_file():
            raise RecordError(f"there is no run in {directory}: it has no {folder.DATABASE}")
        # Look before reading, or a run that ends between the two steps would seem to have crashed.
        presence = locking.look(directory)
    except OSError as error:
        raise RecordError(f"cannot read {path}: {error.strerror}") from error
    try:
        yield path, presence
    except sqlite3.Error as error:
        raise RecordError(f"cannot read {path}: {error}") from error


def _record(path: Path, database: sqlite3.Connection, presence: Presence) -> Record:
    """Return the record in a database, or raise RecordError if it is none that this release can read."""
    if database.execute("PRAGMA application_id").fetchone()[0] != schema.APPLICATION_ID:
        raise RecordError(f"{path} is not a DOWSN record")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > schema.FORMAT:
        raise RecordError(
            f"{path} has format {version} and this release reads up to {schema.FORMAT}: upgrade"
        )
    return Record(path.parent, database, presence.is_alive, version)
