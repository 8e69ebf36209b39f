"""The importer of tables of positions: CSV, TSV, columns separated by spaces, and workbooks."""

import re
import statistics

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.angles import role_of
from dowsn.importers.geodesy import local_projection
from dowsn.importers.layouts.ids import identify
from dowsn.importers.rows import METRES, Layout
from dowsn.importers.source import Importer, Source
from dowsn.importers.tables.account import give_account
from dowsn.importers.tables.cells import Line, is_missing, is_number
from dowsn.importers.tables.columns import Column, Columns, Schema
from dowsn.importers.tables.coordinates import caution_if_not_metres, read_degrees, read_metres
from dowsn.importers.tables.numbers import parse_numbers
from dowsn.importers.tables.table import Table, read_table
from dowsn.importers.tables.words import POSITION_WORDS
from dowsn_broker.simulation.plan import MAX_MOTES

# A number with a bracket, a unit or a semicolon attached, such as "(1.5" or "20m".
_DECORATED_NUMBER = re.compile(r"[\[({]+[-+\d.,e]*|[-+\d.,e]++\s?([\])};]+,?|[cmk]?m)")
_WHOLE_NUMBER = re.compile(r"\d{1,18}([.,]0*)?(e\+?\d\d)?|\d[.,]\d+e\+\d\d")
_NO_HEIGHT = re.compile(r"-(9{3,}([.,][09]*)?|3276[78])")  # what surveys and station lists write for one


def _guess_columns(rows: list[Line]) -> Columns:
    """Infer the columns' roles from a table with no header. Raise InputError if they are ambiguous."""
    table = list(zip(*(row.cells for row in rows), strict=True))
    filled = [index for index, cells in enumerate(table) if any(cells)]
    angles = {index: role for index in filled if (role := role_of(table[index][0]))}
    # A column counts as numeric if half of it is, so that a mistyped number is reported as an error and
    # does not turn the whole column into labels.
    numeric = [index for index in filled if 2 * sum(map(is_number, table[index])) >= len(rows)]
    texts = [index for index in filled if index not in numeric and index not in angles]
    named = [index for index in texts if len(set(table[index])) == len(rows)]
    for index, cell in ((index, table[index][end]) for index in texts for end in (0, -1)):
        if _DECORATED_NUMBER.fullmatch(cell):
            raise InputError(
                f"column {index + 1} has {short_repr(cell)}: remove brackets, units and semicolons"
            )
    first = table[numeric[0]] if numeric else ()
    values = sorted(float(cell.replace(",", ".")) for cell in first if _WHOLE_NUMBER.fullmatch(cell))
    are_integers = 0 < len(values) == len(first) and all(value.is_integer() for value in values)
    if sorted(angles.values()) == ["lat", "lon"]:
        candidates = sorted([numeric[0], *named]) if are_integers else named
        ids = [index for index in candidates if index < min(angles)] or named
        return {role: Column(i) for i, role in angles.items()} | ({"id": Column(ids[0])} if ids else {})
    row_counts = list(range(len(rows))), list(range(1, len(rows) + 1))
    is_row_count = are_integers and len(numeric) > 2 and values in row_counts
    ids, numbers = (numeric[:1], numeric[1:]) if is_row_count else (named[:1], numeric)
    may_be_ids = are_integers and not is_row_count and not (named and named[0] < numeric[0])
    if not (len(numbers) == 2 or (len(numbers) == 3 and not may_be_ids)):
        raise rows[0].error(
            f"it is not plain which columns of {short_repr(rows[0].cells)} are x and y: {POSITIONS.advice}"
        )
    roles = zip(("id", "x", "y", "z") if ids else ("x", "y", "z"), [*ids, *numbers], strict=False)
    return {role: Column(index) for role, index in roles}


POSITIONS = Schema(
    vocabulary=POSITION_WORDS,
    needed=(("x", "y"), ("lat", "lon")),
    optional=("id", "z"),
    numbers=2,
    max_rows=MAX_MOTES,
    guess=_guess_columns,
    example="id,x,y or x,y,z or -,lat,lon",
)


def _read(source: Source) -> Layout:
    table = read_table(source, POSITIONS)
    titles = [" ".join(line.cells).strip() for line in table.above if not line.is_comment]
    if titles and not table.header and titles[-1].isdecimal() and len(titles[-1]) < 9:
        check_count(table, int(titles[-1]))
    return layout_of(table)


def check_count(table: Table, announced: int) -> None:
    """Raise InputError unless a table has as many rows as its file announces."""
    if announced != len(table.rows):
        raise InputError(
            f"announces {announced:,} positions and holds {len(table.rows):,}: correct the count, or the rows"
        )


def layout_of(table: Table, *, may_be_degrees: bool = True) -> Layout:
    """Return the layout in a table of positions, and tell the user how it was read."""
    projection = None
    if "lat" in table.columns:
        lons, lats = read_degrees(table)
        projection = local_projection(lons, lats, table.source)
        xs, ys = projection(lons, lats)
    else:
        xs, ys = _metres(table)
        _check_one_frame(table)
    zs = _heights(table)
    layout = identify(table, list(zip(xs, ys, zs, strict=True)))
    give_account(table, f"read {counted(len(table.rows), 'mote')}")
    if may_be_degrees and not projection:
        caution_if_not_metres(table, xs, ys)
    return layout._replace(projection=projection)


def _metres(table: Table) -> list[list[float]]:
    """Return the columns x and y in metres."""
    try:  # the heights may show which mark is the decimal one
        return read_metres(table, *table.columns.keys() & {"z"})[:2]
    except InputError:
        return read_metres(table)


def _check_one_frame(table: Table) -> None:
    """Refuse x and y that a column shows to be measured in several UTM zones."""
    for index in set(table.spare_columns()) - table.explained:
        words, cells = POSITION_WORDS.words(table.name(index)), table.cells(index)
        in_utm = not {"utm", "easting"}.isdisjoint((*words, *table.columns["x"].words))
        if in_utm and "zone" in words and all(re.fullmatch(r"\d\d? ?[A-Z]?", cell) for cell in cells):
            if (zones := len({re.sub(r"\D", "", cell) for cell in cells})) > 1:
                raise InputError(f"has positions in {zones} UTM zones: give lat and lon, or keep to one zone")
            table.explained.add(index)


def _heights(table: Table) -> list[float]:
    """Return the motes' heights in metres. A flaw in that column is reported, and never refused."""
    if "z" not in table.columns:
        return [0.0] * len(table.rows)
    cells, heights = table.column("z"), _sound_heights(table)
    if not heights:
        index = table.columns.pop("z").cell_index
        if heights is None or all(map(is_missing, cells)):
            table.explained.add(index)
        return [0.0] * len(cells)
    usual = statistics.median(heights.values())
    if flawed := [index for index in range(len(cells)) if index not in heights]:
        table.source.caution(
            f"{table.rows[flawed[0]].place}: {short_repr(cells[flawed[0]])} is no height, so "
            f"{counted(len(flawed), 'mote')} without one got the median of the other heights, {usual:g} m: "
            "fill them in, or leave all out with --columns z=-"
        )
    return [heights.get(index, usual) for index in range(len(cells))]


def _sound_heights(table: Table) -> dict[int, float] | None:
    """Return the heights that can be used by their row's index, or None if their decimal mark is in doubt."""
    columns = {role: table.column(role) for role in table.columns if role != "id"}
    known = {i for i, cell in enumerate(columns["z"]) if is_number(cell) and not _NO_HEIGHT.fullmatch(cell)}
    columns["z"] = [cell if index in known else "0" for index, cell in enumerate(columns["z"])]
    numeric = {role: cells for role, cells in columns.items() if all(map(is_number, cells))}
    try:  # the other coordinates may show which mark is the decimal one
        heights = parse_numbers(numeric, table.rows.__getitem__, table.grid.separator)["z"]
    except InputError as error:
        table.source.caution(f"all heights were taken as 0, because of {error}")
        return None
    scaled = enumerate(table.scaled("z", heights))
    return {index: z for index, z in scaled if index in known and METRES.low <= z <= METRES.high}


IMPORTER = Importer("a table", lambda _: True, _read, is_distinct=False, takes_columns=True)
