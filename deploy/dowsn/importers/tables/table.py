"""A table whose columns have roles, which is what layouts, links and traces are all read from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.rows import first_outside
from dowsn.importers.source import Source, limit_error
from dowsn.importers.tables.cells import CellGrid, Line, is_missing, is_number, split_cells
from dowsn.importers.tables.columns import Columns, Schema, from_header, from_setting
from dowsn.importers.tables.header import split_header
from dowsn.importers.tables.numbers import parse_numbers
from dowsn.importers.tables.units import ANGLE, UNITS
from dowsn.support.values import Number


@dataclass
class Table:
    """A table's rows, which all have `width` cells, and the roles of its columns."""

    source: Source
    schema: Schema
    grid: CellGrid
    above: list[Line]
    """The titles and comments above the rows."""
    header: Line | None
    rows: list[Line]
    width: int
    columns: Columns = field(default_factory=dict)
    settled: set[str] = field(default_factory=set)
    """The roles that `--columns` has given to a column or ruled out."""
    is_listed: bool = False
    """Whether `--columns` names a layout's coordinates, so that only the columns in it are used."""
    explained: set[int] = field(default_factory=set)
    """The columns without a role that need no caution, since their meaning is known."""
    joined: set[int] = field(default_factory=set)
    """The columns that were read as part of another, such as the minutes of a latitude."""

    def cells(self, index: int) -> list[str]:
        """Return the cells of the column with this index."""
        return [row.cells[index] for row in self.rows]

    def column(self, role: str) -> list[str]:
        """Return the cells of the column with this role."""
        return self.cells(self.columns[role].cell_index)

    def name(self, index: int) -> str:
        """Return how messages name the column with this index."""
        name = self.header.cells[index] if self.header else ""
        return short_repr(name) if name else f"column {index + 1}"

    def columns_flag(self, renamed: Mapping[str, str]) -> str:
        """Return the `--columns` that gives the columns their present roles, with some of them `renamed`."""
        roles = {}
        for role, column in self.columns.items():
            word = "_".join(column.words or ["index"]) if role == "mote" and not column.unknown else role
            if column.unit and column.unit.size != 1:
                word += "_" + next(each for each in UNITS if UNITS[each] == column.unit)
            roles[column.cell_index] = renamed.get(role, word)
        return "--columns " + ",".join(roles.get(index, "-") for index in range(max(roles) + 1))

    def spare_columns(self) -> list[int]:
        """Return the indexes of the columns that have no role and are not empty."""
        used = {column.cell_index for column in self.columns.values()} | self.joined
        return [i for i in range(self.width) if i not in used and any(row.cells[i] for row in self.rows)]

    def numbers(self, *roles: str, small: bool = False) -> list[list[float]]:
        """Return the numbers in these columns in their usual units. `small` ones have no thousands."""
        cells = {role: self.column(role) for role in roles}
        parsed = parse_numbers(cells, self.rows.__getitem__, None if small else self.grid.separator)
        return [self.scaled(role, parsed[role]) for role in roles]

    def scaled(self, role: str, values: list[float]) -> list[float]:
        """Convert values from the unit of the column `role` to the usual one."""
        unit = self.columns[role].unit
        return values if unit is None or unit.size == 1 else [value * unit.size for value in values]

    def check_range(self, role: str, values: list[float], kind: Number, cure: str) -> None:
        """Raise an InputError that ends in `cure` if one of a column's values is outside `kind`."""
        if (index := first_outside(kind, values)) is not None:
            raise self.rows[index].error(f"{role} must be {kind.allowed}, not {values[index]:.10g}: {cure}")


def grid_of(source: Source, schema: Schema) -> CellGrid:
    """Return the cells of a text table, or of the sheet in a workbook that fits the schema."""
    if "grid" not in source.cache:
        if source.archive:
            from dowsn.importers.tables.workbook import read_sheet

            source.cache["grid"] = read_sheet(source, source.archive, schema)
        else:
            source.cache["grid"] = split_cells(source.text, schema.max_rows, schema.max_columns)
    grid: CellGrid = source.cache["grid"]
    return grid


def read_table(source: Source, schema: Schema, grid: CellGrid | None = None) -> Table:
    """Find the rows of a file, or of `grid`, and give its columns their roles."""
    grid = grid or grid_of(source, schema)
    table = Table(source, schema, grid, *split_header(grid, schema, source.columns))
    if len(table.rows) > schema.max_rows:
        raise limit_error(schema.max_rows, "rows")
    if not table.rows:
        raise InputError(f"has a header and no rows: add rows of {', '.join(schema.needed[0])}")
    if not table.header:
        _even_out(table)
    assign_roles(table)
    if table.header:
        _even_out(table)
    return table


def assign_roles(table: Table) -> None:
    """Give the columns their roles: as `--columns` says, then as the header does, or else by their values."""
    schema, chosen, columns = table.schema, table.source.columns, table.columns
    if chosen:
        named, ruled_out = from_setting(chosen, table.header, table.width, schema)
        columns |= named
        table.settled = {*named, *ruled_out}
        if "=" not in chosen:
            table.settled |= set(schema.optional)
            table.explained |= set(range(table.width))
        elif named.keys() >= {"x", "y"} or named.keys() >= {"lat", "lon"}:
            table.settled.add("z")
            table.is_listed = True
    if not chosen or ("=" in chosen and not (table.header is None and _is_complete(columns, schema))):
        found = from_header(table.header, schema, columns) if table.header else schema.guess(table.rows)
        used = {column.cell_index for column in columns.values()}
        columns |= {r: c for r, c in found.items() if r not in table.settled and c.cell_index not in used}
        if chosen:
            table.explained |= {found[role].cell_index for role in ruled_out & found.keys()}
    if not _is_complete(columns, schema):
        wanted = ", or ".join(" and ".join(", ".join(roles).rsplit(", ", 1)) for roles in schema.needed)
        raise InputError(f"--columns must name {wanted}, such as --columns {schema.example}")
    if "x" in columns:
        _settle_axis_units(table)


def _is_complete(roles: Iterable[str], schema: Schema) -> bool:
    return set(roles) - set(schema.optional) in map(set, schema.needed)


def _settle_axis_units(table: Table) -> None:
    """Give x and y one unit if only one of them states it, and make them lon and lat if that is degrees."""
    columns = table.columns
    for role, other in ("xy", "yx"):
        unit = columns[other].unit
        if unit and not columns[role].unit:
            columns[role] = columns[role]._replace(unit=unit)
            if unit.name != "metres":
                table.source.caution(
                    f"only {other} states its unit, so {role} was taken in {unit.name} too: "
                    f"if it is not, state its unit, as in {role}_m"
                )
    angles = [role for role in "xy" if (unit := columns[role].unit) and unit.quantity == ANGLE]
    if len(angles) == 1:
        raise InputError(f"only {angles[0]} is in degrees: give x and y one kind of unit")
    if angles:
        columns["lon"], columns["lat"] = columns.pop("x"), columns.pop("y")


def _even_out(table: Table) -> None:
    """Give every row `width` cells, or raise InputError where one more or fewer may shift the others.

    Under a header, a row may stop short of columns that are not needed, and a last column of text that is
    not used may hold the separator.
    """
    width, short = table.width, []
    optional = ("id", "z")
    last_used = max((c.cell_index for c in table.columns.values()), default=width)
    last_needed = max((c.cell_index for r, c in table.columns.items() if r not in optional), default=width)
    for row in [row for row in table.rows if len(row.cells) != width]:
        cells = row.cells
        while len(cells) > width and not cells[-1]:  # a spreadsheet's padding
            cells.pop()
        if last_needed < len(cells) < width:
            short.append(row)
            cells += [""] * (width - len(cells))
        elif last_used < width - 1 < len(cells) and not (
            is_number(cells[width - 1]) or is_missing(cells[width - 1])
        ):
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        if len(cells) != width:
            raise row.error(
                f"has {counted(len(cells), 'cell')} where the {'header' if table.header else 'table'} has "
                f"{width}: {short_repr(cells)}: "
                "give each row as many, and quote a cell that holds the separator"
            )
    if short:
        table.source.caution(
            f"{short[0].place}: the last cells were taken as empty in {counted(len(short), 'row')} "
            "with fewer than the header: if others are missing, fill them in"
        )
