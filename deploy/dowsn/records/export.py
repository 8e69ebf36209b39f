"""Export of a run's record as CSV, JSON Lines or a packet capture."""

import contextlib
import csv
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, TextIO

from dowsn.errors import InputError, RunError
from dowsn.records.folders import opened
from dowsn.records.pcap import write_pcap
from dowsn.records.tables import TABLES, flat_table, table_of
from dowsn_broker.record import folder
from dowsn_broker.record.reader import Record

FORMATS = ("csv", "jsonl", "pcap")
STDOUT = Path("-")
_RECORD_FILES = (
    folder.SCENARIO,
    folder.CONTROL,
    folder.LOCK,
    *(folder.DATABASE + end for end in ("", "-wal", "-shm", "-journal")),
)


def export(directory: Path, kind: str, out: Path, table: str | None, *, force: bool) -> list[Path]:
    """Export the run in `directory` in the format `kind`, and return the paths of the files written.

    `out` is a file, a folder for CSV files, or `STDOUT`. `table` limits the export to one table, and
    `force` allows existing files to be replaced.
    """
    if kind == "pcap" and table:
        raise InputError("a capture holds the frames: leave out --table")
    if kind == "pcap" and out == STDOUT and sys.stdout.isatty():
        raise InputError("a capture is binary: name a file as --out, or pipe it into tshark -r -")
    with opened(directory, slow=True) as record:
        if kind != "csv":
            targets = {out: [table] if table else list(TABLES)}
        elif out == STDOUT or out.suffix.lower() == ".csv":
            targets = {out: [table or ("sums" if next(record.measurements(), None) else "improvements")]}
        else:
            targets = {out / f"{name}.csv": [name] for name in ([table] if table else TABLES)}
        for path in targets:
            _check_target(path, directory, force)
        for path, names in targets.items():
            with _open_output(path) as file:
                if kind == "pcap":
                    write_pcap(record, file.buffer)
                else:
                    (_write_csv if kind == "csv" else _write_jsonl)(record, names, file)
    return [path for path in targets if path != STDOUT]


def as_text(cell: Any) -> Any:
    """Put ' before a text cell that a spreadsheet would take for a formula. Return others unchanged."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _check_target(path: Path, directory: Path, force: bool) -> None:
    """Raise InputError if `path` is a folder, is part of the record, or exists and `force` is off."""
    if path == STDOUT:
        return
    try:
        target = path.resolve()
        is_folder = target.is_dir()
    except (OSError, RuntimeError) as error:  # a loop of symbolic links raises RuntimeError
        raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    if is_folder:
        raise InputError(f"{path} is a folder: name a file as --out")
    if target in [(directory / name).resolve() for name in _RECORD_FILES]:
        raise InputError(f"{path} is part of the run's record: name another file as --out")
    if path.is_file() and not force:
        raise InputError(f"{path} exists: name another --out, or replace it with --force")


@contextlib.contextmanager
def _open_output(path: Path) -> Iterator[TextIO]:
    """Open a file for writing so that it appears whole or not at all.

    Standard output, a pipe or a device is written directly.
    """
    if path == STDOUT:
        yield sys.stdout
        return
    target = path.resolve()  # write to a symbolic link's target, and keep the link
    temporary = path if path.exists() and not path.is_file() else target.with_name(f".{target.name}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = temporary.open("w", encoding="utf-8", errors="replace", newline="")
    except FileExistsError:
        raise InputError(f"{path.parent} is a file, where a folder is needed") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if temporary != path:
            temporary.replace(target)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if temporary != path:
            temporary.unlink(missing_ok=True)


def _write_csv(record: Record, names: Sequence[str], file: IO[str]) -> None:
    """Write the first table in `names` as CSV, with a solution spread over the columns x1, x2 and so on."""
    table, rows = flat_table(record, names[0]), csv.writer(file, lineterminator="\n")
    rows.writerow(table.columns)
    if TABLES[names[0]].columns[-1] == "x":  # it holds no text
        rows.writerows(table.rows(record))
    else:
        rows.writerows(map(as_text, row) for row in table.rows(record))


def _write_jsonl(record: Record, names: Sequence[str], file: IO[str]) -> None:
    """Write each row of these tables as one JSON object, whose key `table` names its table."""
    for name in names:
        table = table_of(record, name)
        keys = ("table", *table.columns)
        for row in table.rows(record):
            file.write(json.dumps(dict(zip(keys, (name, *row), strict=True))) + "\n")
