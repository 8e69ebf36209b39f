"""The types of the settings that take either a file name or that file's rows.

A record stores the rows, so repeating a recorded run does not need the files.
"""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, prefix_errors
from dowsn.importers.rows import (
    LINK_COLUMNS,
    MAX_LABEL,
    MAX_ROWS,
    MAX_WAYPOINTS,
    POSITION_COLUMNS,
    TRACE_COLUMNS,
    ColumnTypes,
    Row,
    are_normal,
    checked_row,
)
from dowsn.support.values import Choice, File, bad_value_error
from dowsn_broker.record.events import toml_value
from dowsn_broker.simulation.plan import MAX_MOTES
from dowsn_broker.topology.layouts import CLUSTERS, LAYOUTS, UNIFORM

NAMED_LAYOUTS = Choice([*LAYOUTS, CLUSTERS, UNIFORM])
JUMP, TRAVEL = "jump", "travel"
MOTION = Choice([JUMP, TRAVEL])


class _CheckedRows(tuple[Row, ...]):
    """Rows that are already checked against `columns`.

    Every copy of a scenario checks its settings again, and this mark lets a long table skip that.
    """

    columns: list[str]


class TableSetting(File):
    """The type of a setting that takes a file name, rows with these columns, or "none" for no rows."""

    def __init__(self, columns: ColumnTypes, max_rows: int = MAX_ROWS) -> None:
        self.columns = columns
        self.max_rows = max_rows
        self.allowed = f"a file, or rows of [{', '.join(columns)}]"

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, _CheckedRows) and value.columns == list(self.columns):
            return value
        if isinstance(value, str) and value.strip().lower() == "none":
            return ()
        if isinstance(value, str | os.PathLike):
            return super().check(name, value)
        rows = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(rows, list | tuple) or not all(isinstance(row, (list, tuple)) for row in rows):
            raise bad_value_error(name, self, value)
        if len(rows) > self.max_rows:
            raise InputError(f"{name} has {len(rows):,} rows, and the limit is {self.max_rows:,}")
        table = _CheckedRows(
            map(tuple, rows) if are_normal(self.columns, rows) else self._checked(name, rows)
        )
        table.columns = list(self.columns)
        return table

    def _checked(self, name: str, rows: Sequence[Sequence[Any]]) -> Iterator[Row]:
        for number, row in enumerate(rows, 1):
            with prefix_errors(f"{name}, row {number}"):
                yield self.row(number, row)

    def row(self, number: int, cells: Sequence[Any]) -> Row:
        """Check one row and return it in its normal form. `number` counts the rows from 1."""
        return checked_row(self.columns, cells)

    def from_folder(self, value: Any, folder: Path) -> Any:
        return super().from_folder(value, folder) if isinstance(value, str) else value


class LayoutSetting(TableSetting):
    """The type of the setting `layout`: a built-in layout's name, a file name, or rows of positions.

    Each row is normalized to (id, x, y, z), followed by the mote's label if it has one.
    """

    def __init__(self) -> None:
        super().__init__(POSITION_COLUMNS, MAX_MOTES)
        self.allowed = f"{NAMED_LAYOUTS.allowed}, a file, or rows of [x, y], [x, y, z] or [id, x, y, z]"

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, str) and not re.search(r"[./]", value):
            try:
                return NAMED_LAYOUTS.check(name, value)
            except InputError:
                if "\0" in value or not os.path.isfile(value):  # noqa: PTH113 - it never raises
                    raise
                return f"./{value}"
        rows = super().check(name, value)
        if isinstance(rows, str):
            return rows if re.search(r"[./]", rows) else f"./{rows}"
        if not rows or len({row[0] for row in rows}) < len(rows):
            raise InputError(f"{name} must have at least one mote, and no id twice")
        return rows

    def row(self, number: int, cells: Sequence[Any]) -> Row:
        if len(cells) in (2, 3):
            return super().row(number, [number, *cells, 0.0][:4])
        if len(cells) == 5 and isinstance(cells[4], str) and len(cells[4]) <= MAX_LABEL:
            return (*super().row(number, cells[:4]), cells[4])
        return super().row(number, cells)

    def from_folder(self, value: Any, folder: Path) -> Any:
        if not isinstance(value, str) or value in NAMED_LAYOUTS.names:
            return value
        # Return a Path: as text, the file ./grid would be read back as the built-in layout grid.
        return Path(super().from_folder(value, folder))


def row_as_toml(row: Row) -> str:
    """Return a checked row as a TOML array. Python writes one of numbers alike, and five times as fast."""
    return toml_value(row) if isinstance(row[-1], str) else repr(list(row))


MOBILITY = TableSetting(TRACE_COLUMNS, MAX_WAYPOINTS)
LINK_LIST = TableSetting(LINK_COLUMNS)
