"""Reads a table of readings, in which an id column says which mote each row belongs to."""

import re
from pathlib import Path
from typing import Any

import numpy

from dowsn.errors import InputError, TellUser, counted, short_repr
from dowsn.importers import registry
from dowsn.importers.layouts.ids import TOTALS, id_rank
from dowsn.importers.layouts.table import POSITIONS
from dowsn.importers.other_formats import refuse_other_formats
from dowsn.importers.rows import MAX_LABEL, whole_number
from dowsn.importers.source import MAX_LINES, Source, listed
from dowsn.importers.tables.cells import HEAD_LINES, CellGrid, Line, comment_splits, is_missing, is_number
from dowsn.importers.tables.numbers import parse_numbers
from dowsn.importers.tables.table import grid_of

Columns = dict[str, Any]
"""A numpy vector for each column's name."""

UNNAMED = ""
"""The key of the readings in a table that has no id column."""

_NAMES_MOTES = re.compile("node|mote|sensor|device|station", re.IGNORECASE)


def read_readings(path: Path, tell_user: TellUser) -> dict[str, Columns]:
    """Return each mote's columns by its name in the table, in order of appearance, or raise InputError."""
    source = registry.open_source("data", path, tell_user, None)
    refuse_other_formats(source)
    if source.head.lstrip()[:1] in ("{", "[", "<"):
        raise InputError("is not a table: save the readings as CSV or xlsx, with a header and an id column")
    grid = grid_of(source, POSITIONS._replace(needed=(("id",),), optional=(), max_rows=MAX_LINES))
    header, rows = _header_and_rows(grid)
    columns = _columns(header, rows, grid.separator, source)
    index = _id_column(header, source)
    if index is None:
        return {UNNAMED: columns}
    rows_of: dict[str, list[int]] = {}
    names = {cell: _name(cell) for cell in {row.cells[index] for row in rows}}
    for number, row in enumerate(rows):
        if is_missing(name := names[row.cells[index]]) or len(name) > MAX_LABEL:
            raise row.error(f"{header.cells[index]} must name a mote, not {short_repr(name)}")
        if name.lower() in TOTALS:
            raise row.error(f"{short_repr(name)} does not look like a mote: remove the row, or rename it")
        rows_of.setdefault(name, []).append(number)
    return {name: {key: each[own] for key, each in columns.items()} for name, own in rows_of.items()}


def _name(cell: str) -> str:
    """Return one spelling for all the ways to write a whole number, such as 7 for "07" and "7.0"."""
    is_address = re.fullmatch(r"\d+[eE]\d+", cell)  # 00e1 and 00e2 are hexadecimal, and not both 0
    number = whole_number(cell) if is_number(cell) and not is_address else None
    return cell if number is None else str(number)


def _header_and_rows(grid: CellGrid) -> tuple[Line, list[Line]]:
    """Return the last line of names above the numbers, which may be a comment, and the rows below it."""
    lines = grid.lines
    start = next((index for index, line in enumerate(lines[:HEAD_LINES]) if line.numeric_count), None)
    if start is None:
        raise InputError("holds no rows of numbers: write a header, and then a row for each reading")
    first = lines[start]
    above = [
        Line(number, cells, True)
        for number, text in grid.comments[:HEAD_LINES]
        for cells in comment_splits(text, grid.separator)
        if number < first.number and len(cells) == len(first.cells)
    ]
    # A row without numbers may stand between, so a line that names an id column goes first.
    named = [
        line for line in (*lines[:start], *reversed(above)) if any(id_rank(c) is not None for c in line.cells)
    ]
    header = next((line for line in named if len(line.cells) > 1), lines[start - 1] if start else None)
    if header is None or header.numeric_count:
        raise InputError("has no header: add a first line that names the columns, such as id,time,value")
    width = max(index for index, cell in enumerate(header.cells) if cell) + 1
    rows = [line for line in lines if line.number > header.number and line.cells != header.cells]
    for row in rows:
        if any(row.cells[width:]) or (len(row.cells) < width):
            raise row.error(
                f"has {counted(len(row.cells), 'cell')} where the header has {width}: "
                "give each row as many, and quote a cell that holds the separator"
            )
    return header._replace(cells=header.cells[:width]), rows


def _id_column(header: Line, source: Source) -> int | None:
    """Return the index of the column that names the motes, or None if no column's name says so."""
    ranked = sorted((rank, i) for i, cell in enumerate(header.cells) if (rank := id_rank(cell)) is not None)
    if not ranked:
        return None
    index = ranked[0][1]
    if rivals := [header.cells[i] for _, i in ranked[1:] if _NAMES_MOTES.search(header.cells[i])]:
        source.caution(
            f"the motes were taken from the column {short_repr(header.cells[index])}, and not from "
            f"{listed(rivals)}: if that is wrong, give that column another name"
        )
    return index


def _columns(header: Line, rows: list[Line], separator: str, source: Source) -> Columns:
    """Return each named column as a vector: of floats if most of its cells are numbers, or else of text."""
    cells: dict[str, list[str]] = {}
    for index, name in enumerate(header.cells):
        if name in cells:
            raise header.error(f"names two columns {short_repr(name)}: rename one")
        if name:  # pandas writes its index under no name
            cells[name] = [row.cells[index] for row in rows]
    numeric, gaps = {}, {}
    for name, column in cells.items():
        spellings = set(column)
        missing = {cell for cell in spellings if is_missing(cell)}
        numbers = set(filter(is_number, spellings))
        is_plain = len(numbers) + len(missing) == len(spellings)
        if is_plain or (id_rank(name) is None and 2 * sum(cell in numbers for cell in column) > len(column)):
            gaps[name] = [index for index, cell in enumerate(column) if cell in missing] if missing else []
            numeric[name] = ["0" if cell in missing else cell for cell in column] if missing else column
    parsed = parse_numbers(numeric, rows.__getitem__, separator)
    columns = {name: numpy.array(parsed.get(name, column)) for name, column in cells.items()}
    for name, indexes in gaps.items():
        columns[name][indexes] = numpy.nan
    if first := min(((indexes[0], name) for name, indexes in gaps.items() if indexes), default=None):
        source.caution(
            f"{rows[first[0]].place}: {first[1]} is missing, and such cells are NaN "
            f"({sum(map(len, gaps.values())):,} in all): let the cost leave them out, or remove their rows"
        )
    return columns
