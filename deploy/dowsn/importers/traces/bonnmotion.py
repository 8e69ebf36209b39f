"""The importer of BonnMotion's .movements files: a line of `time x y` waypoints for each mote.

Below a first line of `#3D`, each waypoint also has a height.
"""

import re
from itertools import pairwise

from dowsn.errors import InputError, counted
from dowsn.importers.geodesy import caution_if_degrees
from dowsn.importers.rows import MAX_WAYPOINTS, METRES, SECONDS, Trace, first_outside
from dowsn.importers.source import Importer, Source, limit_error, lines_of
from dowsn.importers.tables.cells import COMMENT, Line, is_number
from dowsn.importers.tables.numbers import parse_numbers
from dowsn_broker.simulation.plan import MAX_MOTES

_3D = re.compile(r"^[ \t]*+#[ \t]*+3D\b[ \t,;]*+$", re.IGNORECASE | re.MULTILINE)
_SAMPLE_LINES = 50


def _split(line: str, most: int) -> list[str]:
    """Return a line's first `most` cells and the rest. Commas separate only where nothing else does."""
    line = line.replace(";", " ").replace(", ", " ").replace('"', "").strip(", \t")
    return (line if " " in line or "\t" in line else line.replace(",", " ")).split(None, most)


def _sample(source: Source) -> list[list[str]]:
    """Return the cells of the first lines that are not comments. The last one may be cut short."""
    lines = [line for line in source.head.split("\n") if not COMMENT.match(line)]
    return list(filter(None, (_split(line, len(line)) for line in lines)))[:_SAMPLE_LINES]


def _recognizes(source: Source) -> bool:
    """Return whether a file is BonnMotion's, by its name or else by lines that no table of a trace has."""
    rows = _sample(source)
    if not rows or not all(is_number(cell) for row in rows for cell in row[:3]):
        return False
    widths = {len(row) for row in rows}
    if _3D.search(source.head) and (widths != {4} or source.has_suffix(".movements")):
        return True
    if source.columns or widths == {4}:
        return False
    if source.has_suffix(".movements") or max(widths) > 100:
        return True
    if any(width % 3 for width in widths) or not all(is_number(cell) for row in rows for cell in row):
        return False
    times = [[float(cell.replace(",", ".").replace("\u2212", "-")) for cell in row[::3]] for row in rows]
    has_header = (
        re.search(r"(?im)^\W.*\b(node|mote|index|id)\b.*\bx", source.head[:2000]) and len(widths) == 1
    )
    starts_alike = len({each[0] for each in times}) == 1
    return (
        not has_header
        and all(each == sorted(each) for each in times)
        and (starts_alike or max(widths) > 6 or len(widths) > 1)
    )


def _read(source: Source) -> Trace:
    size = 4 if _3D.search(source.head) else 3
    if sum(map(source.text.count, " \t;")) > 2 * size * MAX_WAYPOINTS:
        raise limit_error(MAX_WAYPOINTS, "waypoints")
    rows: list[tuple[str, float, float, float]] = []
    names: dict[str, int] = {}
    has_heights = False
    for number, text in enumerate(lines_of(source.text), 1):
        room = size * (MAX_WAYPOINTS - len(rows))
        if COMMENT.match(text) or not (cells := _split(text, room)):
            continue
        if len(cells) > room or len(names) == MAX_MOTES:
            raise limit_error(
                *((MAX_MOTES, "motes") if len(names) == MAX_MOTES else (MAX_WAYPOINTS, "waypoints"))
            )
        times, xs, ys, *zs = _waypoints(Line(number, cells), size)
        names[mote := str(len(names))] = number
        rows += [(mote, *waypoint) for waypoint in zip(times, xs, ys, strict=True)]
        has_heights = has_heights or any(map(any, zs))
    summary = f"read {counted(len(rows), 'waypoint')} of {counted(len(names), 'mote')} as BonnMotion's"
    if {len(cells) for cells in _sample(source)} == {6} and not source.has_suffix(".movements"):
        source.caution(
            f"{summary}: if it is a table of six columns, name them, as in --columns index,time,x,y"
        )
    else:
        source.remark(summary)
    if has_heights:
        source.caution("its heights were ignored, since a mote keeps its own: give those in a --layout")
    xs, ys = [row[2] for row in rows], [row[3] for row in rows]
    caution_if_degrees(xs, ys, source, "convert them to metres", only_tiny=True)
    return Trace(rows, names, travels=True)


def _waypoints(line: Line, size: int) -> list[list[float]]:
    """Return the times, the x, the y and perhaps the z of the waypoints in a line, each of `size` numbers."""
    roles = ("time", "x", "y", "z")[:size]
    cure = f"write waypoints of {', '.join(roles)}"
    if size == 3:
        cure += ", or a first line of #3D if they have heights"
    if len(line.cells) % size:
        raise line.error(f"has {counted(len(line.cells), 'number')}, which is no multiple of {size}: {cure}")
    may_be_3d = size == 3 and len(line.cells) % 12 == 0
    if may_be_3d and len(set(line.cells[3::4])) == 1 < len(set(line.cells[::4])):
        raise line.error(f"every fourth number is {line.cells[3]}, as a height would be: {cure}")
    columns = parse_numbers({role: line.cells[i::size] for i, role in enumerate(roles)}, lambda _: line, None)
    for role, values in columns.items():
        kind = SECONDS if role == "time" else METRES
        if (index := first_outside(kind, values)) is not None:
            raise line.error(
                f"{role} must be {kind.allowed}, not {values[index]:g}: correct waypoint {index + 1}"
            )
    if back := next(((one, other) for one, other in pairwise(columns["time"]) if other < one), None):
        raise InputError(f"{line.place}: the time goes back from {back[0]:g} to {back[1]:g}: {cure}")
    return list(columns.values())


IMPORTER = Importer("a BonnMotion trace", _recognizes, _read, is_distinct=False)
