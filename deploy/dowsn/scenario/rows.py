"""Settings that name a file, or hold its rows. A record holds the rows, and so needs no file again."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, located, shown
from dowsn.scenario.kinds import FARTHEST_M, LONGEST_S, Choice, File, Kind, Number, Whole, refuse
from dowsn_broker.layouts import CLUSTERS, LAYOUTS
from dowsn_broker.plan import MAX_MOTES

METRES = Number(-FARTHEST_M, FARTHEST_M)
FIRST_ID = Whole(1, 10**9)  # joiners take the ids above
MAX_LABEL = 100
MAX_ROWS = 200_000
NAMED_LAYOUTS = Choice([*LAYOUTS, CLUSTERS])

Row = tuple[Any, ...]


class _Checked(tuple[Row, ...]):
    """Each copy of a scenario checks its settings again, which long tables are spared."""

    columns: list[str]


class Rows(File):
    def __init__(self, columns: Mapping[str, Kind], most: int = MAX_ROWS) -> None:
        self.columns = columns
        self.most = most
        self.allowed = f"a file, or rows of [{', '.join(columns)}]"

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, _Checked) and value.columns == list(self.columns):
            return value
        if isinstance(value, str) and value.strip().lower() == "none":
            return ()
        if isinstance(value, str | os.PathLike):
            return super().check(name, value)
        rows = value.tolist() if hasattr(value, "tolist") else value
        if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple) for row in rows):
            raise refuse(name, self, value)
        if len(rows) > self.most:
            raise InputError(f"{name} has {len(rows):,} rows, and the limit is {self.most:,}")
        checked = []
        for number, row in enumerate(rows, 1):
            with located(f"{name}, row {number}"):
                checked.append(self.row(number, row))
        table = _Checked(checked)
        table.columns = list(self.columns)
        return table

    def row(self, number: int, cells: Sequence[Any]) -> Row:
        if len(cells) != len(self.columns):
            raise InputError(f"must be [{', '.join(self.columns)}], not {shown(cells)}")
        return tuple(
            kind.check(key, cell) for (key, kind), cell in zip(self.columns.items(), cells, strict=True)
        )

    def beside(self, value: Any, folder: Path) -> Any:
        return super().beside(value, folder) if isinstance(value, str) else value


class Layout(Rows):
    """Its rows come out as [id, x, y, z], with a label behind them if there is one."""

    def __init__(self) -> None:
        super().__init__({"id": FIRST_ID, "x": METRES, "y": METRES, "z": METRES}, MAX_MOTES)
        self.allowed = f"{NAMED_LAYOUTS.allowed}, a file, or rows of [x, y], [x, y, z] or [id, x, y, z]"

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, str) and not re.search(r"[./]", value):
            try:
                return NAMED_LAYOUTS.check(name, value)
            except InputError:
                if "\0" in value or not os.path.isfile(value):  # noqa: PTH113 - it raises no error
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

    def beside(self, value: Any, folder: Path) -> Any:
        if not isinstance(value, str) or value in NAMED_LAYOUTS.names:
            return value
        return Path(super().beside(value, folder))  # as text, ./grid would come back as the name grid


MOBILITY = Rows({"index": Whole(0, MAX_MOTES - 1), "time": Number(0, LONGEST_S), "x": METRES, "y": METRES})
LINK_LIST = Rows({"source": FIRST_ID, "destination": FIRST_ID, "ratio": Number(0, 1)})
