"""The importer of positions in a JSON list, such as IoT-LAB's list of nodes."""

from typing import Any

from dowsn.errors import InputError, counted
from dowsn.importers.layouts.json_records import cell_text, grid_of_records, is_json, member, parse_json
from dowsn.importers.layouts.table import POSITIONS, layout_of
from dowsn.importers.rows import Layout
from dowsn.importers.source import Importer, Source, limit_error, listed
from dowsn.importers.tables.cells import CellGrid, Line, is_missing
from dowsn.importers.tables.table import Table, read_table

_LIST_KEYS = ("items", "nodes", "motes", "sensors", "stations", "devices", "positions", "data")
_POINT_KEYS = ("position", "pos", "location", "loc", "coordinates", "coords", "xy", "xyz")
_NO_LIST = 'holds no list of motes: write one such as [{"id": 1, "x": 0, "y": 0}]'


def _read(source: Source) -> Layout:
    entries = _entries(parse_json(source.text), source)
    if len(entries) > POSITIONS.max_rows:
        raise limit_error(POSITIONS.max_rows, "motes")
    if all(isinstance(entry, list) for entry in entries):
        grid = CellGrid(
            [Line(n, list(map(cell_text, entry)), noun="entry") for n, entry in enumerate(entries, 1)]
        )
    else:
        grid = grid_of_records({n: _flattened(n, entry) for n, entry in enumerate(entries, 1)}, "entry")
    table = read_table(source, POSITIONS, grid)
    _leave_out_unplaced(table)
    names = [name.lower() for name in grid.header.cells] if grid.header else []
    is_iot_lab = "network_address" in names  # which always gives metres
    if is_iot_lab and "site" in names and len(sites := dict.fromkeys(table.cells(names.index("site")))) > 1:
        source.caution(
            f"took the sites {listed(sites)} for one place, though each has its own origin: keep one"
        )
    return layout_of(table, may_be_degrees=not is_iot_lab)


def _entries(value: Any, source: Source, depth: int = 0) -> list[Any]:
    """Return the list of motes in a JSON value: itself, one of its members, or its members by their names."""
    if isinstance(value, list) and value:
        return value
    if not isinstance(value, dict) or depth > 3:
        raise InputError(_NO_LIST)
    nested = {key: each for key, each in value.items() if each and isinstance(each, list | dict)}
    key = next((key for name in _LIST_KEYS for key in nested if key.lower() == name), None)
    lists = [k for k, each in nested.items() if isinstance(each, list) and isinstance(each[0], list | dict)]
    if key is None and len(lists) > 1:
        raise InputError(f"has several lists, {listed(lists)}: name that of the motes 'nodes'")
    if (key := key or next(iter(lists), None)) is not None:
        if others := [each for each in value if each != key]:
            source.caution(
                f"read {listed([key])}, and assumed that {listed(others)} can be ignored: "
                "a unit belongs in a coordinate's name, as in x_km, and links in a file for --links"
            )
        return _entries(value[key], source, depth + 1)
    if not nested or len(nested) < len(value):
        raise InputError(_NO_LIST)
    return [
        {"position": each, "id": name}
        if isinstance(each, list)
        else {"id" if member(each, "id") is None else "key": name} | each
        for name, each in value.items()
    ]


def _flattened(number: int, entry: Any) -> dict[str, Any]:
    """Return a mote's members, with those of a nested position among them."""
    if not isinstance(entry, dict):
        raise InputError(f"entry {number}: is no object like the others: write it as one, or remove it")
    flat: dict[str, Any] = {}
    for key, value in entry.items():
        if key.lower() in _POINT_KEYS and isinstance(value, list) and len(value) in (2, 3):
            flat |= {f"{key} {axis}": each for axis, each in zip("xyz", value, strict=False)}
        elif key.lower() in _POINT_KEYS and isinstance(value, dict):
            flat |= {f"{key} {name}": each for name, each in value.items()}
        else:
            flat[key] = value
    return flat


def _leave_out_unplaced(table: Table) -> None:
    """Remove the motes whose position is blank, as a testbed lists those that are mobile or not mounted."""
    axes = [column.cell_index for role, column in table.columns.items() if role not in ("id", "z")]
    unplaced = {row.number: row for row in table.rows if any(is_missing(row.cells[index]) for index in axes)}
    if len(unplaced) == len(table.rows):
        raise InputError("gives no mote a position: fill in x and y")
    if unplaced:
        table.rows = [row for row in table.rows if row.number not in unplaced]
        table.source.caution(
            f"left out {counted(len(unplaced), 'mote')} with a blank position, from entry {min(unplaced)}: "
            "fill it in to keep them"
        )


IMPORTER = Importer("a JSON list of positions", is_json, _read, takes_columns=True)
