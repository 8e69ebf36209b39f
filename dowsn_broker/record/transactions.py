"""Writing to an SQLite file that a reader may hold for as long as it likes.

With a rollback journal, one open read blocks every commit. A write that can be put off is then tried again
later. One that cannot goes to a copy, which takes the file's place while the reader keeps the old one.
"""

import contextlib
import errno
import os
import shutil
import sqlite3
from collections.abc import Callable
from pathlib import Path

BRIEF_S = 0.025  # how long a write that can be put off waits, which is enough for a brief read to end
READER_S = 2.0  # how long a write that cannot be put off waits for readers before it goes round them
WRITER_S = 30.0  # how long it waits for another program that writes

Change = Callable[[sqlite3.Connection], object]


def connect(path: Path) -> sqlite3.Connection:
    """Open an existing database for writing, with no implicit transactions."""
    if path.exists() and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        raise PermissionError(errno.EACCES, "it is read-only, so carry on in a copy of the folder")
    uri = f"{path.absolute().as_uri()}?mode=rw"
    return sqlite3.connect(uri, uri=True, timeout=WRITER_S, isolation_level=None)


def attempt(database: sqlite3.Connection, statement: str, wait_s: float = BRIEF_S) -> bool:
    """Execute a statement that needs a lock. Return False if others keep it for longer than `wait_s`."""
    database.execute(f"PRAGMA busy_timeout = {round(wait_s * 1000)}")
    try:
        database.execute(statement).fetchall()
    except sqlite3.OperationalError as error:
        if primary_code(error) != sqlite3.SQLITE_BUSY:
            raise
        return False
    return True


def try_commit(database: sqlite3.Connection, change: Change, wait_s: float = BRIEF_S) -> bool:
    """Make a change in one transaction, or return False without starting on it if the file is held."""
    if not attempt(database, "BEGIN EXCLUSIVE", wait_s):
        return False
    with database:
        change(database)
    return True


def commit(path: Path, change: Change) -> None:
    """Make a change in one transaction, whoever reads the file. Other connections must be opened anew."""
    with contextlib.closing(connect(path)) as database:
        if try_commit(database, change, READER_S):
            return
        # Readers allow this lock. It keeps out any other writer, whose journal would damage the copy.
        if not attempt(database, "BEGIN IMMEDIATE", WRITER_S):
            raise sqlite3.OperationalError(f"another program is writing to {path.name}")
        if database.execute("PRAGMA journal_mode").fetchone()[0] == "wal":  # so it was a writer that held it
            with database:
                change(database)
        else:
            _replace(path, change)


def _replace(path: Path, change: Change) -> None:
    """Make a change in a copy of the database, and put the copy in its place."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    try:
        with contextlib.closing(sqlite3.connect(draft, isolation_level=None)) as copy:
            shutil.copymode(path, draft)
            copy.execute("PRAGMA journal_mode = MEMORY")
            with contextlib.closing(connect(path)) as original:
                original.backup(copy)
            try_commit(copy, change)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def primary_code(error: sqlite3.Error) -> int:
    """Return SQLite's primary result code, which is the lowest byte of the extended one."""
    return error.sqlite_errorcode & 0xFF
