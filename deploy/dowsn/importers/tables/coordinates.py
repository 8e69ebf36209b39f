"""Reads the x and y of a table's rows, or their longitude and latitude."""

from dowsn.errors import prefix_errors
from dowsn.importers.angles import parse_angle
from dowsn.importers.geodesy import caution_if_degrees
from dowsn.importers.rows import METRES
from dowsn.importers.tables.cells import is_number
from dowsn.importers.tables.table import Table
from dowsn.importers.tables.units import UNITS
from dowsn.support.values import Number

_LIMITS = {"lon": Number(-180, 360), "lat": Number(-90, 90)}
_HEMISPHERES = {"lon": {"E", "W"}, "lat": {"N", "S"}}


def read_metres(table: Table, *also: str) -> list[list[float]]:
    """Return the columns x and y in metres, and then the columns `also`, which share their decimal mark."""
    values = table.numbers("x", "y", *also)
    for role, axis in zip("xy", values, strict=False):
        table.check_range(role, axis, METRES, "correct it, or state its unit")
    return values


def caution_if_not_metres(table: Table, xs: list[float], ys: list[float]) -> None:
    """Caution the user if x and y state no unit, and look like degrees."""
    if not table.columns["x"].unit:
        lon, lat = ("x", "y") if max(map(abs, ys)) <= 90 else ("y", "x")
        cure = (
            f"for degrees give {table.columns_flag({lon: 'lon', lat: 'lat'})}, or lat and lon the other way "
            "round, and for metres name them x_m and y_m"
        )
        caution_if_degrees(xs, ys, table.source, cure)


def read_degrees(table: Table) -> tuple[list[float], list[float]]:
    """Return the columns lon and lat in degrees."""
    return _degrees(table, "lon"), _degrees(table, "lat")


def _degrees(table: Table, role: str) -> list[float]:
    cells = _with_following_parts(table, role)
    if all(map(is_number, cells)):
        (values,) = table.numbers(role, small=True)
    else:
        values = []
        for row, cell in zip(table.rows, cells, strict=True):
            with prefix_errors(row.place):
                values.append(parse_angle(cell, role))
    cure = "write degrees, and give --columns if lat and lon are swapped or are metres"
    table.check_range(role, values, _LIMITS[role], cure)
    return values


def _with_following_parts(table: Table, role: str) -> list[str]:
    """Return an angle's cells, joined with the next columns if those hold minutes, seconds or hemispheres."""
    cells, index, spare = table.column(role), table.columns[role].cell_index + 1, table.spare_columns()
    for unit in (UNITS["min"], UNITS["sec"]):
        name = table.header.cells[index] if table.header and index in spare else ""
        words = table.schema.vocabulary.words(name)
        is_part = any(UNITS.get(word) == unit or word == unit.name[0] for word in words)
        if is_part and all(cell.lstrip("-").replace(":", "").isdecimal() for cell in cells):
            cells = [f"{cell}:{part or 0}" for cell, part in zip(cells, table.cells(index), strict=True)]
            table.joined.add(index)
            index += 1
    if index in spare and {cell.upper() for cell in table.cells(index)} <= _HEMISPHERES[role]:
        cells = [f"{cell} {side}" for cell, side in zip(cells, table.cells(index), strict=True)]
        table.joined.add(index)
    return cells
