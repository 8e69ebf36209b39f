"""What importers return: plain rows, their columns, and the limits on their values."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dowsn.errors import InputError, short_repr
from dowsn.support.values import FARTHEST_M, LONGEST_S, Integer, Number

METRES = Number(-FARTHEST_M, FARTHEST_M)
SECONDS = Number(0, LONGEST_S)
FIRST_ID = Integer(1, 10**9)  # the id of a mote in a layout; motes that join later may get higher ones
NO_MOTE = 10**9  # the index in a trace's row that moves no mote, and only makes its loop last until then
MAX_LABEL = 100
MAX_ROWS = 200_000
MAX_WAYPOINTS = 500_000  # a line of an ns-2 trace makes up to two

Row = tuple[Any, ...]
ColumnTypes = Mapping[str, Integer | Number]
"""The name and type of each column, in order."""

POSITION_COLUMNS: ColumnTypes = {"id": FIRST_ID, "x": METRES, "y": METRES, "z": METRES}
TRACE_COLUMNS: ColumnTypes = {"index": Integer(0, NO_MOTE), "time": SECONDS, "x": METRES, "y": METRES}
LINK_COLUMNS: ColumnTypes = {"source": FIRST_ID, "destination": FIRST_ID, "ratio": Number(0, 1)}

Projection = Callable[[Sequence[float], Sequence[float]], tuple[list[float], list[float]]]
"""The type of a function that turns longitudes and latitudes into x and y in metres."""


class OtherNames(NamedTuple):
    """A column of a layout that tells its motes apart, but was not taken for their ids."""

    column: str
    """The column as `--columns id=...` would name it."""
    names: list[str]
    may_be_ids: bool
    """Whether the user may have meant this column as the ids."""


class Layout(NamedTuple):
    """What an importer reads from a layout file."""

    motes: Sequence[Row]
    """Rows of (id, x, y, z), each followed by the mote's label if it has one."""
    has_ids: bool = True
    """Whether the file names its motes. If not, they are numbered from 1 in its order."""
    other_names: Sequence[OtherNames] = ()
    projection: Projection | None = None
    """How the file's degrees became metres, if it has degrees."""
    medium: Mapping[str, Any] = {}
    """The file's radio settings, by name."""
    trace: Path | None = None
    """The mobility trace that the file refers to."""
    labels: Mapping[int, str] = {}
    """The labels from a column beside the ids, by id. Unlike those in `motes`, they replace no id."""

    @property
    def labelled_motes(self) -> list[Row]:
        """Return `motes` with `labels` added, as the setting `layout` holds them."""
        return [(*row[:4], self.labels[row[0]]) if row[0] in self.labels else row for row in self.motes]


class Links(NamedTuple):
    """What an importer reads from a file of links, which names its motes in its own way."""

    rows: list[tuple[str, str, float]]
    """The source, destination and delivery ratio of each directed link. No pair occurs twice."""
    names: dict[str, int]
    """Every mote that the file names, with the first line that does."""
    naming: Literal["name", "from zero", "order"] = "name"
    """Whether motes have names, have names that the format counts from 0, or have only a place in order."""


class Trace(NamedTuple):
    """What an importer reads from a mobility trace, which names its motes in its own way."""

    rows: list[tuple[str, float, float, float]]
    """Rows of mote, time in seconds, x and y."""
    names: dict[str, int]
    """Every mote that the file names, with the first line that does."""
    naming: Literal["index", "name", "either"] = "index"
    """Whether motes are counted from 0 in the layout's order, have its names, or may be meant either way."""
    travels: bool = False
    """Whether the rows are waypoints, between which the motes travel."""
    in_degrees: bool = False
    """Whether x and y are longitude and latitude, and not metres."""


def checked_row(columns: ColumnTypes, cells: Sequence[Any]) -> Row:
    """Convert each cell to the type of its column, or raise InputError."""
    if len(cells) != len(columns):
        raise InputError(f"must be [{', '.join(columns)}], not {short_repr(cells)}")
    return tuple(kind.check(name, cell) for (name, kind), cell in zip(columns.items(), cells, strict=True))


def are_normal(columns: ColumnTypes, rows: Sequence[Sequence[Any]]) -> bool:
    """Return whether `checked_row` would accept every row as it is. This is far faster on a long table."""
    if set(map(len, rows)) != {len(columns)}:
        return False
    for index, kind in enumerate(columns.values()):
        values = [row[index] for row in rows]
        if set(map(type, values)) != {int if isinstance(kind, Integer) else float}:
            return False
        if first_outside(kind, values) is not None:
            return False
    return True


def first_outside(kind: Integer | Number, values: Sequence[float]) -> int | None:
    """Return the index of the first value that lies outside the limits of `kind`, or None."""
    if not values or (kind.low <= min(values) and max(values) <= kind.high and math.isfinite(sum(values))):
        return None
    return next(index for index, value in enumerate(values) if not kind.low <= value <= kind.high)


def whole_number(name: str) -> int | None:
    """Return the whole number that a mote's name spells, such as 7 for "07" or "7.0", or else None."""
    try:
        number = float(name.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) < 2**53 and "_" not in name else None


def folded(name: str) -> str:
    """Return a name in a form that ignores letter case and the kind of space between its words."""
    return " ".join(name.casefold().split())


def first_lines(names: Sequence[str], lines: Sequence[int]) -> dict[str, int]:
    """Return each distinct name in order of appearance, with the first line that holds it."""
    first = dict(zip(reversed(names), reversed(lines), strict=True))
    return {name: first[name] for name in dict.fromkeys(names)}
