"""The importer of tables of links, and of plain edge lists, which have no ratios."""

from dowsn.errors import counted, short_repr
from dowsn.importers.links.ratios import (
    caution_if_other_measure,
    links_of,
    read_ratios,
    with_direction_settled,
)
from dowsn.importers.rows import MAX_ROWS, Links, whole_number
from dowsn.importers.source import Importer, Source
from dowsn.importers.tables.account import give_account
from dowsn.importers.tables.cells import Line, is_number, is_value
from dowsn.importers.tables.columns import Column, Columns, Schema
from dowsn.importers.tables.table import Table, read_table
from dowsn.importers.tables.units import UNITS
from dowsn.importers.tables.words import LINK_WORDS

MAX_MATRIX_MOTES = 1000


def _guess_columns(rows: list[Line]) -> Columns:
    """Return the columns of a table with no header: source, destination and, if there is a third, ratio."""
    filled = [index for index in range(len(rows[0].cells)) if any(row.cells[index] for row in rows)]
    if len(filled) not in (2, 3):
        raise rows[0].error(
            f"it is not plain which columns of {short_repr(rows[0].cells)} are source, destination and "
            f"ratio: {LINKS.advice}"
        )
    return {
        role: Column(index) for role, index in zip(("source", "destination", "ratio"), filled, strict=False)
    }


LINKS = Schema(
    vocabulary=LINK_WORDS,
    needed=(("source", "destination"),),
    optional=("ratio", "sent", "received"),
    numbers=1,
    max_rows=MAX_ROWS,
    guess=_guess_columns,
    example="source,destination,ratio or -,source,destination,-,ratio",
    max_columns=MAX_MATRIX_MOTES + 1,
)


def _read(source: Source) -> Links:
    table = read_table(source, LINKS)
    ends = [_ends(table, role) for role in ("source", "destination")]
    ratios = _ratios(table)
    measured = links_of(ends[0], ends[1], ratios or [1.0] * len(table.rows), table.rows.__getitem__, source)
    links = with_direction_settled(measured, source, is_edge_list=not ratios)
    give_account(
        table, f"read {counted(len(links.rows), 'directed link')}" + ("" if ratios else " with a ratio of 1")
    )
    first = table.rows[0]
    announces = len(table.rows) > 2 and first.cells[1] == str(len(table.rows) - 1)
    counts_motes = whole_number(first.cells[0]) in (len(links.names) - 1, len(links.names))
    if announces and counts_motes and not (ratios or table.header):
        source.caution(f"{first.place} was taken for an edge: if it counts the motes and edges, remove it")
    return links


def _ends(table: Table, role: str) -> list[str]:
    """Return the motes in the column `role`. Raise InputError if it holds measurements or arrows."""
    cells = table.column(role)
    for cell in dict.fromkeys(cells):
        is_fraction = ("." in cell or "," in cell) and is_number(cell) and whole_number(cell) is None
        if is_fraction or cell in ("->", "<->"):
            raise table.rows[cells.index(cell)].error(
                f"{role} must be a mote, not {short_repr(cell)}: if the columns differ, {LINKS.advice}"
            )
    return cells


def _ratios(table: Table) -> list[float | None]:
    """Return each row's delivery ratio, or an empty list if the table has none."""
    columns = table.columns
    if "ratio" not in columns and columns.keys() >= {"sent", "received"}:
        sent, received = table.numbers("sent", "received")
        cells = [repr(count / total) if total else "" for total, count in zip(sent, received, strict=True)]
        return read_ratios(
            cells, columns["received"]._replace(unit=UNITS["fraction"]), table.rows.__getitem__, table.source
        )
    for role in ("sent", "received"):
        columns.pop(role, None)
    if "ratio" not in columns and "ratio" not in table.settled:
        _find_ratio_by_values(table)
    if "ratio" not in columns:
        return []
    if not (table.header or table.source.columns):
        caution_if_other_measure((" ".join(line.cells) for line in table.above), table.source)
    return read_ratios(table.column("ratio"), columns["ratio"], table.rows.__getitem__, table.source)


def _find_ratio_by_values(table: Table) -> None:
    """Take a table's one unknown column of numbers for the ratio. Refuse a table of other measures."""
    numeric = [i for i in table.spare_columns() if any(is_value(row.cells[i]) for row in table.rows[:100])]
    header = table.header
    if not header or not (numeric := [index for index in numeric if header.cells[index]]):
        return
    name = LINK_WORDS.parse(header.cells[numeric[0]], "ratio")
    if len(numeric) > 1 or LINK_WORDS.is_unused(header.cells[numeric[0]]) or not (name.unknown or name.unit):
        raise header.error(
            f"none of {', '.join(map(table.name, numeric[:8]))} is plainly a delivery ratio: name one with "
            "--columns ratio=NAME, or counts with sent=NAME,received=NAME, or give ratio=- for ratios of 1"
        )
    table.columns["ratio"] = Column(numeric[0], name.unit, name.words, name.unknown)


IMPORTER = Importer("a table", lambda _: True, _read, is_distinct=False, takes_columns=True)
