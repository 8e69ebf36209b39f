"""Reading one consistent state of an SQLite file, without harming its writer and without write access.

SQLite's own reader writes: it rolls a journal back, rebuilds the index of a write-ahead log, and folds the
log into the file. That is impossible on read-only storage, and ruinous beside a live writer whose locks do
not reach this machine. In both cases the files are copied, and SQLite recovers the copy. Where no lock holds
the writer off, a read or a copy counts only if the files' headers are the same before and after it.
"""

import contextlib
import functools
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from dowsn_broker.record import locking
from dowsn_broker.record.folder import RecordError
from dowsn_broker.record.locking import Presence
from dowsn_broker.record.transactions import primary_code

PATIENCE_S = 30.0
COMMIT_S = 2.0  # how long a read waits for a commit before it copies the files, as the writer may be frozen
RETRY_S = 3.0  # how long a brief read without locks is repeated before the files are copied
SETTLE_S = 0.02  # how long a file must be unchanged before such a read, since a cache may hide its journal
_LOGS = ("-journal", "-wal")
_COPY_HELPS = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR)

T = TypeVar("T")
_Version = tuple[tuple[bytes, int, int], ...]


class _Copy(sqlite3.Connection):
    """A connection to a private copy, which several readers may share. It closes when the last is done."""

    def __del__(self) -> None:
        self.close()


@contextlib.contextmanager
def opened(path: Path, presence: Presence, *, slow: bool = False) -> Iterator[sqlite3.Connection]:
    """Yield a connection that sees one committed state of a database. Raise RecordError or sqlite3.Error.

    Args:
        path: The database's file.
        presence: What its folder showed of the writer just before.
        slow: Whether the reader may take long. It then gets a copy, and holds no lock meanwhile.
    """
    database = _connect(path, presence)
    if isinstance(database, _Copy):
        yield database
        return
    with contextlib.closing(database):
        if not slow:
            yield database
            return
        with contextlib.closing(sqlite3.connect("")) as copy:  # a temporary file that has no name
            try:
                database.backup(copy)
            except sqlite3.OperationalError as error:
                if presence.held:
                    raise _no_room(path, error) from error
            else:
                database.close()
                database = copy
            yield database


def query(path: Path, presence: Presence, ask: Callable[[sqlite3.Connection], T]) -> T:
    """Return what `ask` finds in one committed state of a database. It may be called more than once.

    Unlike `opened`, this needs no copy of a live file whose locks stay on the writer's machine.
    """
    deadline_s = time.monotonic() + RETRY_S
    while not (_locks_suffice(path, presence) or _uses_wal(path, presence)) and time.monotonic() < deadline_s:
        with contextlib.suppress(Exception):  # a torn read can fail in any way, and a real fault recurs below
            version = _version(path)
            time.sleep(SETTLE_S)
            if database := _begin_read(path, presence):
                with contextlib.closing(database):
                    answer = ask(database)
                if _is_still(path, version):
                    return answer
    with opened(path, presence) as database:
        return ask(database)


def _locks_suffice(path: Path, presence: Presence) -> bool:
    """Return whether SQLite's locks protect a read of the file itself, and the writer from it."""
    if not presence.elsewhere:
        return True
    if presence.held or presence.heartbeat_age_s < locking.SILENCE_S:
        return presence.shares_byte_locks and not _uses_wal(path, presence)
    return not os.path.lexists(_beside(path, "-wal"))


def _uses_wal(path: Path, presence: Presence) -> bool:
    """Return whether the writer keeps a write-ahead log or is about to, as it does on its own disk."""
    return bool(presence.holder and not presence.holder.remote) or os.path.lexists(_beside(path, "-wal"))


def _begin_read(path: Path, presence: Presence) -> sqlite3.Connection | None:
    """Begin a read of the file itself, or return None if it stays locked or SQLite would have to write."""
    uri = f"{path.absolute().as_uri()}?mode={'ro' if presence.elsewhere else 'rw'}"
    with contextlib.ExitStack() as undo:
        database = undo.enter_context(contextlib.closing(sqlite3.connect(uri, uri=True, timeout=COMMIT_S)))
        try:
            database.execute("PRAGMA query_only = ON")
            database.execute("BEGIN")
            database.execute("SELECT count(*) FROM sqlite_master").fetchall()
        except sqlite3.OperationalError as error:
            if primary_code(error) in _COPY_HELPS:
                return None
            raise
        undo.pop_all()
    return database


def _connect(path: Path, presence: Presence) -> sqlite3.Connection:
    """Return a connection that reads the file itself where that is possible, and else a recovered copy."""
    deadline_s, damaged = time.monotonic() + PATIENCE_S, None
    while time.monotonic() < deadline_s:
        if _locks_suffice(path, presence) and (database := _begin_read(path, presence)):
            return database
        if presence.is_this_process:  # closing the file after copying it would drop the writer's locks
            time.sleep(SETTLE_S)
            continue
        try:
            version = _version(path)
        except OSError as error:
            raise RecordError(f"cannot read {error.filename}: {error.strerror}") from error
        try:
            return _copy_of(path.absolute(), version)
        except _ChangedError:
            continue
        except OSError as error:
            raise _no_room(path, error) from error
        except sqlite3.DatabaseError:
            if version == damaged:
                raise
            damaged = version
            if _is_still(path, version):
                time.sleep(1.1)  # a client may have copied too little, as it caches a size for a second
    if not presence.elsewhere:
        raise RecordError(f"cannot read {path}: it has been locked for {PATIENCE_S:g} s")
    raise RecordError(
        f"cannot read {path}: it changes faster than it can be copied from here, so give the command"
        f"{presence.whereabouts}"
    )


class _ChangedError(Exception):
    """The error for a database that was committed to while it was copied."""


def _version(path: Path) -> _Version:
    """Return the header, size and time of a database and of its logs."""
    found = []
    for ending in ("", *_LOGS):
        try:
            with _beside(path, ending).open("rb", buffering=0) as file:
                status = _beside(path, ending).stat()
                found.append((file.read(32), status.st_size, status.st_mtime_ns))
        except FileNotFoundError:
            if not ending:
                raise
            found.append((b"", 0, 0))
    return tuple(found)


def _is_still(path: Path, version: _Version) -> bool:
    """Return whether the headers are unchanged. The file's counts commits, and a log's is random."""
    return all(now[0] == then[0] for now, then in zip(_version(path), version, strict=True))


@functools.lru_cache(maxsize=1)  # the dashboard opens the same record for every request
def _copy_of(path: Path, version: _Version) -> sqlite3.Connection:
    """Return a connection to a recovered copy of the database, unless it has left this version meanwhile.

    A log that has only grown does no harm, since it is copied last and holds every page that has changed.
    """
    time.sleep(SETTLE_S)
    with tempfile.TemporaryDirectory(prefix="dowsn-") as temporary:
        copy = Path(temporary, path.name)
        for ending in ("", *_LOGS):
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(_beside(path, ending), _beside(copy, ending))
        if not _is_still(path, version):
            raise _ChangedError
        database = sqlite3.connect(copy, check_same_thread=False, factory=_Copy)
        # With these two, SQLite never looks for the file's name again, so the folder can go.
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("PRAGMA journal_mode = OFF")
        if database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("database disk image is malformed")
        database.execute("PRAGMA query_only = ON")
        return database


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _no_room(path: Path, error: Exception) -> RecordError:
    cause = getattr(error, "strerror", None) or error
    return RecordError(f"cannot copy {path} to read it: {cause}; set TMPDIR to a folder with room for it")
