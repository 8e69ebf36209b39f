"""The files of a run's folder, and the kind of file system that they are on."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import psutil

DATABASE = "run.db"
SCENARIO = "scenario.toml"
CONTROL = "control.json"
LOCK = ".dowsn.lock"

_NETWORK_FILE_SYSTEMS = (
    *("nfs", "cifs", "smb", "afs", "afpfs", "fuse"),
    *("ceph", "lustre", "gpfs", "beegfs", "gfs2", "ocfs2", "panfs", "wekafs"),
    *("9p", "virtiofs", "vboxsf"),
)


class RecordError(Exception):
    """The error for a record that cannot be read or written. Its message is meant for the user."""


@contextlib.contextmanager
def writing(directory: Path) -> Iterator[None]:
    """Turn the file and SQLite errors of a `with` block into a RecordError that names the folder."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise RecordError(f"cannot write the record in {directory}: {cause}") from error


def is_remote(folder: Path) -> bool:
    """Return whether the folder is on a network file system, where SQLite's write-ahead log does not work."""
    path = folder.resolve()
    mounts = [mount for mount in psutil.disk_partitions(all=True) if path.is_relative_to(mount.mountpoint)]
    mounts.sort(key=lambda mount: len(mount.mountpoint))
    return bool(mounts) and mounts[-1].fstype.startswith(_NETWORK_FILE_SYSTEMS)


def is_empty(directory: Path) -> bool:
    """Return whether a folder holds nothing but, perhaps, a lock file."""
    return all(path.name == LOCK for path in directory.iterdir())


def replace(path: Path, text: str, mode: int = 0o666) -> None:
    """Write a text file atomically, so that a reader sees either the old or the new content."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    try:
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
