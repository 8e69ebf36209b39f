"""The importer of k7 connectivity traces: a line of JSON, and then a row for each link, channel and time.

DOWSN's links have one channel and do not change, so each gets the mean of its rows. A trace is far longer
than other tables, so only the columns that are needed are kept.
"""

import re
import sys
from array import array
from itertools import islice

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.links.ratios import links_of, read_ratios
from dowsn.importers.links.table import LINKS
from dowsn.importers.rows import MAX_ROWS, Links, whole_number
from dowsn.importers.source import Importer, Source, limit_error, lines_of
from dowsn.importers.tables.account import give_account
from dowsn.importers.tables.cells import HEAD_LINES, SPACES, CellGrid, Line, split_line
from dowsn.importers.tables.table import Table, read_table
from dowsn_broker.simulation.plan import MAX_MOTES

MAX_K7_ROWS = 1_000_000
_LONGEST_LINE = 10_000
_ROLES = ("source", "destination", "ratio")


def _header(source: Source) -> tuple[int, str] | None:
    """Return the number and the text of the line that names a k7 trace's columns, or None."""
    has_json = re.match(r'[\s"#]*+\{', source.head)
    for number, line in enumerate(islice(source.head.split("\n"), HEAD_LINES), 1):
        names = set(re.findall(r"\w+", line.lower()))
        has_k7_signs = has_json or names >= {"datetime", "mean_rssi"}
        if has_k7_signs and names >= {"src", "dst", "pdr"} and "{" not in line:
            return number, line.lstrip("# ")
    return None


def _read(source: Source) -> Links:
    header = _header(source)
    assert header is not None
    if source.text.count("\n") > MAX_K7_ROWS + HEAD_LINES:
        raise limit_error(MAX_K7_ROWS, "rows")
    separator = next((each for each in "\t;|," if each in header[1]), SPACES)
    names = Line(header[0], split_line(header[1], separator))
    # The roles follow from the header alone, so its names stand in for the rows.
    table = read_table(source, LINKS, CellGrid([Line(0, list(names.cells))], separator, header=names))
    if "ratio" not in table.columns:
        raise InputError("--columns must name the ratio of a k7 trace, as in --columns ratio=pdr")
    for role in ("sent", "received"):
        table.columns.pop(role, None)
    numbers, (sources, destinations, cells) = _needed_cells(table, names)

    def line_at(index: int) -> Line:
        return Line(numbers[index], [])

    ratios = read_ratios(cells, table.columns["ratio"], line_at, source)
    links = links_of(sources, destinations, ratios, line_at, source)
    summary = f"read {counted(len(links.rows), 'directed link')} from {counted(len(cells), 'row')}"
    give_account(table, f"{summary} of a k7 trace")
    source.remark(
        "a link has one ratio for all channels and times, to which only the rows that exist contribute"
    )
    return _with_silent_motes(links, source)


def _needed_cells(table: Table, header: Line) -> tuple["array[int]", tuple[list[str], ...]]:
    """Return the line number of each row, and the cells of the columns source, destination and ratio."""
    separator, width = table.grid.separator, len(header.cells)
    start, end, ratio = indexes = [table.columns[role].cell_index for role in _ROLES]
    fewest = max(indexes) + 1  # the format's own example leaves out the last column
    numbers, pairs = array("i"), set()
    columns: tuple[list[str], ...] = ([], [], [])
    sources, destinations, ratios = columns
    for number, line in islice(enumerate(lines_of(table.source.text), 1), header.number, None):
        if len(line) > _LONGEST_LINE:
            raise limit_error(_LONGEST_LINE, f"characters in line {number}")
        cells = split_line(line, separator) if '"' in line or separator == SPACES else line.split(separator)
        if len(cells) != width or line[0] in "#{" or cells[ratio] == header.cells[ratio] or not cells[start]:
            if not "".join(cells).strip() or line.lstrip()[0] in "#{" or cells == header.cells:
                continue  # a blank line, a comment, or the head of another trace that was joined to this one
            if len(cells) < fewest or any(cells[width:]):
                raise Line(number, cells).error(
                    f"has {counted(len(cells), 'cell')} where the header has {width}: {short_repr(cells)}: "
                    "complete or remove the row"
                )
        numbers.append(number)
        sources.append(sys.intern(cells[start].strip()))
        destinations.append(sys.intern(cells[end].strip()))
        ratios.append(sys.intern(cells[ratio].strip()))
        pairs.add((sources[-1], destinations[-1]))
        if len(pairs) > MAX_ROWS + MAX_MOTES:  # with room for loops; this spares reading the rest
            raise limit_error(MAX_ROWS, "pairs of motes")
    if not numbers:
        raise InputError("is a k7 trace with no rows: add its measurements")
    return numbers, columns


def _with_silent_motes(links: Links, source: Source) -> Links:
    """Return the links with the motes that `node_count` announces, if the ids count that many from 0."""
    count = re.search(r"node_count\W{1,9}(\d{1,9})", source.head, re.IGNORECASE)
    ids = [whole_number(name) for name in links.names]
    announced = range(int(count[1]) if count and int(count[1]) <= MAX_MOTES else 0)
    if set(ids) <= set(announced):
        return Links(
            links.rows, {str(node): links.names.get(str(node), 1) for node in announced}, "from zero"
        )
    return links._replace(naming="from zero") if 0 in ids else links


IMPORTER = Importer("a k7 trace", _header, _read, takes_columns=True)
