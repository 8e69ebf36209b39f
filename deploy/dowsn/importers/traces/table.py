"""The importer of traces that are tables, such as Cooja's lines of index, time, x and y."""

from datetime import UTC, datetime

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.rows import MAX_ROWS, SECONDS, Trace, first_lines, whole_number
from dowsn.importers.source import Importer, Source
from dowsn.importers.tables.account import give_account
from dowsn.importers.tables.cells import Line, is_number
from dowsn.importers.tables.columns import Column, Columns, Schema
from dowsn.importers.tables.coordinates import caution_if_not_metres, read_degrees, read_metres
from dowsn.importers.tables.table import Table, read_table
from dowsn.importers.tables.words import TRACE_WORDS

_COOJA_ROLES = ("mote", "time", "x", "y")
_NAME_WORDS = {"id", "name", "label", "mac"}


def _guess_columns(rows: list[Line]) -> Columns:
    """Return the columns of a table with no header, which are Cooja's. It too ignores any further ones."""
    filled = [index for index in range(len(rows[0].cells)) if any(row.cells[index] for row in rows)]
    if len(filled) < len(_COOJA_ROLES):
        raise rows[0].error(f"{short_repr(rows[0].cells)} is too short: write rows of index, time, x and y")
    if len(filled) > len(_COOJA_ROLES) + 2:
        raise rows[0].error(
            f"it is not plain what its {len(filled)} columns are: {_TRACE.advice}, "
            "or add a first line of #3D if they are BonnMotion's waypoints with heights"
        )
    return {role: Column(index) for role, index in zip(_COOJA_ROLES, filled, strict=False)}


_TRACE = Schema(
    vocabulary=TRACE_WORDS,
    needed=(_COOJA_ROLES, ("mote", "time", "lat", "lon")),
    optional=(),
    numbers=2,
    max_rows=MAX_ROWS,
    guess=_guess_columns,
    example="index,time,x,y or time_ms,id,x,y",
)


def _read(source: Source) -> Trace:
    table = read_table(source, _TRACE)
    motes, in_degrees = table.column("mote"), "lat" in table.columns
    names = first_lines(motes, [row.number for row in table.rows])
    for name in names:
        if not name or (is_number(name) and whole_number(name) is None):
            raise table.rows[motes.index(name)].error(
                f"{short_repr(name)} is no mote's index or name: if the columns differ, {_TRACE.advice}"
            )
    if in_degrees:
        (xs, ys), times = read_degrees(table), None
    elif _has_dates(table):
        (xs, ys), times = read_metres(table), None
    else:
        xs, ys, times = read_metres(table, "time")
    rows = list(zip(motes, _from_the_start(table, times or _times(table)), xs, ys, strict=True))
    give_account(table, f"read {counted(len(rows), 'position')} of {counted(len(names), 'mote')}")
    if not in_degrees:
        caution_if_not_metres(table, xs, ys)
    words = set(table.columns["mote"].words)
    if words & _NAME_WORDS or None in map(whole_number, names):
        return Trace(rows, names, "name", in_degrees=in_degrees)
    may_be_names = words and words.isdisjoint({"index", "idx"})
    return Trace(rows, names, "either" if may_be_names else "index", in_degrees=in_degrees)


def _has_dates(table: Table) -> bool:
    cell = table.rows[0].cells[table.columns["time"].cell_index]
    return ":" in cell


def _times(table: Table) -> list[float]:
    """Return the column of times in seconds, since 1970 if they are dates."""
    if not _has_dates(table):
        return table.numbers("time")[0]
    times = []
    for row, cell in zip(table.rows, table.column("time"), strict=True):
        try:
            moment = datetime.fromisoformat(cell.upper())
        except ValueError:
            raise row.error(
                f"{short_repr(cell)} is no time: write seconds, or as in 2024-05-31 14:30:00"
            ) from None
        times.append(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    return times


def _from_the_start(table: Table, times: list[float]) -> list[float]:
    """Return the times on the run's clock. Those that count from 1970 are counted from the earliest."""
    first = min(times)
    if first > 100 * SECONDS.high and not _has_dates(table):
        number = table.columns["time"].cell_index + 1
        raise InputError(
            f"its times are too large for seconds: state their unit, as in --columns time_ms={number}"
        )
    if first > SECONDS.high or _has_dates(table):
        table.source.remark("its times are dates, so the earliest was taken for the start of the run")
        times = [round(time_s - first, 6) for time_s in times]
    table.check_range("time", times, SECONDS, "count seconds from the start of the run")
    return times


IMPORTER = Importer("a table", lambda _: True, _read, is_distinct=False, takes_columns=True)
