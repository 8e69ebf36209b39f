"""Finds the column that names a layout's motes, and gives the motes their ids and labels."""

import itertools
import re
from collections.abc import Sequence

from dowsn.errors import short_repr
from dowsn.importers.rows import FIRST_ID, MAX_LABEL, Layout, OtherNames, Row, whole_number
from dowsn.importers.tables.cells import is_missing, is_number
from dowsn.importers.tables.columns import Column
from dowsn.importers.tables.table import Table
from dowsn.importers.tables.words import POSITION_WORDS

_THINGS = "node|mote|sensor|device|station|stn|site|point|tag|anchor|beacon|gateway|logger|tower|feature"
_NUMBERS = "id|ids|no|nr|num|number|code"
# The names of an id column, without their spaces and underscores, in order of preference.
_ID_NAMES = (
    *("id", "nodeid", "moteid", "sensorid", "deviceid", "node", "mote", "sensor", "device"),
    *("mac", "macaddress", "eui64", "eui", "networkaddress", "uid", "address", "name", "label"),
    *("no", "nr", "number"),
    f"({_THINGS})({_NUMBERS})|id({_THINGS})",
    f"({_THINGS})(name|label|address|addr|mac|eui)|deveui|macaddr|hostname|identifier",
    _THINGS,
)
# The names of a column of labels beside the ids, likewise.
_LABEL_NAMES = ("label", f"({_THINGS})label", "name", f"({_THINGS}|display|host|short)name", "title|alias")
_MAY_BE_ID = re.compile(f"id.*|.*({_NUMBERS}|index|idx|key|serial)")
TOTALS = ("total", "totals", "sum", "mean", "average")

Point = tuple[float, float, float]


def identify(table: Table, points: Sequence[Point]) -> Layout:
    """Return the layout with these points, named as the table's id column does, if it has one."""
    is_decided = "id" in table.columns or "id" in table.settled or table.is_listed
    if not is_decided and (index := _id_column(table)) is not None:
        table.columns["id"] = Column(index)
    has_ids = "id" in table.columns
    others = [
        OtherNames(_column_name(table, index), table.cells(index), _may_be_ids(table, index))
        for index in table.spare_columns()
        if _are_names(table.cells(index))
    ]
    if not has_ids:
        return Layout([(node, *point) for node, point in enumerate(points, 1)], False, others)
    table.explained |= {index for index in table.spare_columns() if _rank(table, index) is not None}
    rows = _named_rows(table, points)
    return Layout(rows, True, others, labels=_labels(table, rows))


def _labels(table: Table, rows: list[Row]) -> dict[int, str]:
    """Return the labels in a column beside the ids, by id, and tell the user which column that is."""
    names = {index: _plain_name(table, index) for index in table.spare_columns()}
    found = (index for pattern in _LABEL_NAMES for index in names if re.fullmatch(pattern, names[index]))
    lists_every_column = table.source.columns and "=" not in table.source.columns
    if lists_every_column or (index := next(found, None)) is None:
        return {}
    if all(len(row) > 4 for row in rows):  # other files and commands know these motes by their ids
        if _are_distinct(table.cells(index)):
            flag = f"--columns id={_column_name(table, index)}"
            table.source.remark(f"to name the motes by {table.name(index)} instead, give {flag}")
        return {}
    labels = {row[0]: cell[:MAX_LABEL] for row, cell in zip(rows, table.cells(index), strict=True) if cell}
    ids = {row[0] for row in rows}
    if any(whole_number(label) in ids and whole_number(label) != node for node, label in labels.items()):
        table.source.remark(f"took no labels from {table.name(index)}, as one is the id of another mote")
        return {}
    table.joined.add(index)
    table.source.remark(f"its labels are from {table.name(index)}")
    return labels


def _plain_name(table: Table, index: int) -> str:
    return "".join(POSITION_WORDS.words(table.header.cells[index])) if table.header else ""


def _column_name(table: Table, index: int) -> str:
    """Return a column's name as `--columns id=...` takes it in a shell, or else its number."""
    name = table.header.cells[index] if table.header else ""
    return name if re.fullmatch(r"[^\W\d][\w.-]{0,60}", name) else str(index + 1)


def _rank(table: Table, index: int) -> int | None:
    """Return the place of a column's name in `_ID_NAMES`, or None if it is not that of an id column."""
    return id_rank(table.header.cells[index]) if table.header else None


def id_rank(column: str) -> int | None:
    """Return how plainly a column's name says that it holds ids, from 0 for "id" up, or else None."""
    name = "".join(POSITION_WORDS.words(column))
    return next((rank for rank, pattern in enumerate(_ID_NAMES) if re.fullmatch(pattern, name)), None)


def _id_column(table: Table) -> int | None:
    """Return the index of the best column of ids that the header names, preferring one without flaws."""
    ranked = sorted((rank, i) for i in table.spare_columns() if (rank := _rank(table, i)) is not None)
    sound = next((index for _, index in ranked if _are_distinct(table.cells(index))), None)
    if sound is None:  # a column such as "site" that repeats itself is no id column at all
        return next((index for rank, index in ranked if _ID_NAMES[rank] != _THINGS), None)
    if sound != (best := ranked[0][1]):
        table.source.caution(
            f"{table.name(best)} repeats or lacks a name, so the ids were taken from {table.name(sound)}: "
            f"to use it all the same, give --columns id={_column_name(table, best)}"
        )
    return sound


def _are_distinct(cells: list[str]) -> bool:
    return all(0 < len(cell) <= MAX_LABEL for cell in cells) and len(set(cells)) == len(cells)


def _are_names(cells: list[str]) -> bool:
    """Return whether another file could refer to the motes by these cells, unlike by measurements."""
    return _are_distinct(cells) and not any(
        is_number(cell) and whole_number(cell) is None for cell in cells[:20]
    )


def _may_be_ids(table: Table, index: int) -> bool:
    """Return whether the user may take this column for the ids, though DOWSN did not."""
    if "id" in table.settled:
        return False
    if "id" not in table.columns:
        return not POSITION_WORDS.is_unused(table.header.cells[index] if table.header else "")
    return _rank(table, index) is not None or _MAY_BE_ID.fullmatch(_plain_name(table, index)) is not None


def _named_rows(table: Table, points: Sequence[Point]) -> list[Row]:
    """Return layout rows that join each point to its id, or to its label and a number from 1."""
    names = table.column("id")
    numbers = [whole_number(name) if is_number(name) else None for name in names]
    ids = [node if node and FIRST_ID.low <= node <= FIRST_ID.high else None for node in numbers]
    for row, name in zip(table.rows, names, strict=True):
        is_odd_last = row is table.rows[-1] and len(ids) > 2 and all(ids[:-1]) and not is_missing(name)
        if name.lower() in TOTALS or (is_odd_last and not re.search(r"\d", name)):
            raise row.error(
                f"{short_repr(name)} does not look like a mote: remove the row, or give it a number"
            )
    keeps_ids = any(ids) and all(node or is_missing(name) for node, name in zip(ids, names, strict=True))
    free_ids = itertools.count(max(filter(None, ids), default=0) + 1)
    rows: list[Row] = []
    flawed: list[int] = []
    seen: set[object] = set()
    for index, (point, name, node) in enumerate(zip(points, names, ids, strict=True)):
        key = node if keeps_ids else name[:MAX_LABEL]
        if not key or key in seen or len(name) > MAX_LABEL:
            flawed.append(index)
        if keeps_ids and key and key not in seen:
            rows.append((node, *point))
        else:
            numbered = (next(free_ids) if keeps_ids else index + 1, *point)
            rows.append((*numbered, str(key)) if key else numbered)
        seen.add(key)
    if any(row[0] > FIRST_ID.high for row in rows):
        raise table.rows[flawed[0]].error(
            "its id is repeated or missing, and no higher one is free: give it one"
        )
    if not keeps_ids:
        table.source.remark("its ids are kept as labels, and the motes are numbered from 1 in its order")
    if flawed:
        table.source.caution(
            f"{table.rows[flawed[0]].place}: the id {short_repr(names[flawed[0]])} is repeated, missing or "
            f"too long, and each such row was taken for a mote of its own ({len(flawed):,} in all): "
            "give each mote one row and one id"
        )
    return rows
