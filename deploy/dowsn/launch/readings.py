"""Getting readings to the motes: following a file that changes, and keeping a host's own on that host."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, TellUser, prefix_errors
from dowsn.importers.readings import read_readings
from dowsn.importers.source import listed
from dowsn.support.background import in_background
from dowsn_node.user.readings import pack_table

POLL_S = 0.5

Packed = dict[str, bytes]
"""The packed readings of each mote, by its name in the table."""


@contextlib.contextmanager
def followed(
    path: Path, names: list[str], take: Callable[[Packed], None], tell_user: TellUser
) -> Iterator[None]:
    """During the block, pass the readings of the named motes to `take` whenever the table has changed.

    The table is read once it has stopped changing. If it is unusable, the motes keep what they have.
    """
    first = _version(path)

    def follow(ended: threading.Event) -> None:
        seen = read = first
        while not ended.wait(POLL_S):
            before, seen = seen, _version(path)
            if seen != before or seen == read:
                continue
            read = seen
            try:
                tables = read_readings(path, lambda _: None)
                if lacking := [name for name in names if name not in tables]:
                    raise InputError(f"has no readings for mote {listed(lacking, 3)} now")
                take({name: pack_table(tables[name]) for name in names})
                if strangers := [name for name in tables if name not in names]:
                    tell_user(
                        f"{path}: the new readings of {listed(strangers, 3)} are for no mote of this run"
                    )
            except (InputError, OSError) as error:
                tell_user(f"{path}: {error}; the motes keep their readings")

    with in_background("dowsn readings", follow):
        yield


def _version(path: Path) -> Any:
    with contextlib.suppress(OSError):
        status = path.stat()
        return status.st_mtime_ns, status.st_size, status.st_ino
    return None


@contextlib.contextmanager
def kept_here(path: Path, tell_user: TellUser) -> Iterator[list[tuple[str, str]]]:
    """Split a table into a private file for each mote, and yield their names and files for a spawner.

    The spawner and its motes then share no readings. The files follow the table during the block.
    """
    with prefix_errors(path):
        tables = read_readings(path, tell_user)
    with tempfile.TemporaryDirectory(prefix="dowsn-") as folder:
        files = {name: Path(folder, str(number)) for number, name in enumerate(tables)}

        def store(readings: Packed) -> None:
            for name, packed in readings.items():
                (draft := files[name].with_suffix(".new")).write_bytes(packed)
                draft.replace(files[name])

        store({name: pack_table(columns) for name, columns in tables.items()})
        with followed(path, list(files), store, tell_user):
            yield [(name, os.fspath(file)) for name, file in files.items()]
