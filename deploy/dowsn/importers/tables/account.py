"""Tells the user how a table was read, and cautions about everything in it that was not understood."""

import re

from dowsn.errors import counted, short_repr
from dowsn.importers.tables.cells import Line, comment_splits, is_number
from dowsn.importers.tables.header import is_placeholder_header
from dowsn.importers.tables.table import Table
from dowsn.importers.tables.units import QUANTITIES, UNITS, usual_unit
from dowsn.importers.tables.words import USUAL

_MOST_NAMES = 8
# In prose these are seldom units.
_EVERYDAY_WORDS = re.compile("[dhs]|us|ns|min|days?|second|dd|mi|foot|yard|fraction")
_NUMBER_WITH_UNIT = re.compile(r"\d\s*+(?:[^\W\d]+|%)")


def give_account(table: Table, summary: str) -> None:
    """Remark on what was read, which `summary` puts in a few words, and give the cautions that are due."""
    source, spare = table.source, table.spare_columns()
    doubtful = [index for index in spare if _needs_caution(table, index)]
    ignored = [index for index in spare if index not in doubtful]
    source.remark(f"{summary}: {_roles(table)}" + (f"; ignored {_names(table, ignored)}" if ignored else ""))
    if titles := [line for line in table.above if not line.is_comment]:
        first = short_repr(table.grid.separator.join(filter(None, titles[0].cells)))
        last = f" to {titles[-1].number}" if len(titles) > 1 else ""
        source.remark(f"skipped the title in {titles[0].place}{last}: {first}")
    if commented := [number for number, text in table.grid.comments if _is_commented_row(table, text)]:
        source.remark(f"skipped {counted(len(commented), 'commented row')}, from line {commented[0]}")
    if doubtful:
        source.caution(
            f"did not understand {_names(table, doubtful)}, which was ignored: "
            f"confirm or change that with {table.columns_flag({})}"
        )
    _caution_about_names(table)
    _caution_about_lines_above(table)


def _roles(table: Table) -> str:
    """Return a phrase that says which columns were read as what, and in which units."""
    return ", ".join(
        f"{role} from {table.name(column.cell_index)}"
        + (f" in {column.unit.name}" if column.unit and column.unit.size != 1 else "")
        for role, column in sorted(table.columns.items(), key=lambda entry: entry[1].cell_index)
    )


def _names(table: Table, indexes: list[int]) -> str:
    names = ", ".join(map(table.name, indexes[:_MOST_NAMES]))
    return f"{names} and more" if len(indexes) > _MOST_NAMES else names


def _needs_caution(table: Table, index: int) -> bool:
    """Return whether a column without a role might hold something that matters."""
    if index in table.explained:
        return False
    name, vocabulary = table.header.cells[index] if table.header else "", table.schema.vocabulary
    if not name:  # text, or a count of the rows, is harmless
        cells = table.cells(index)
        return any(map(is_number, cells)) and cells != list(map(str, range(len(cells))))
    parsed = vocabulary.parse(name)
    is_alternative = parsed.role in ("lat", "lon", "sent", "received") and not parsed.unknown
    return not (is_alternative or vocabulary.is_unused(name))


def _is_commented_row(table: Table, text: str) -> bool:
    cells = next(comment_splits(text[:1000], table.grid.separator))
    return Line(0, cells).numeric_count >= max(2, table.width - 1)


def _unit_cure(table: Table, role: str, word: str) -> str:
    """Return the advice to state the unit of a column, with the unit `word` as the example."""
    roles = ("x", "y") if role in ("x", "y") else (role,)
    flag = table.columns_flag({each: f"{each}_{word}" for each in roles})
    return f"state the unit in the header, or as in {flag}"


def _caution_about_names(table: Table) -> None:
    """Caution about each column in use whose name is not fully understood, or says something else."""
    caution = table.source.caution
    for role, column in table.columns.items():
        name = table.name(column.cell_index)
        own_role = table.schema.vocabulary.parse(name).role
        doubt = f"without understanding {short_repr(' '.join(column.unknown))}"
        if column.unknown and role in QUANTITIES:
            unit = column.unit or usual_unit(role)
            word = next(word for word in UNITS if UNITS[word] == unit)
            caution(f"took {name} for {role} in {unit.name}, {doubt}: {_unit_cure(table, role, word)}")
        elif column.unknown:
            caution(f"took {name} for {role}, {doubt}: confirm or change that with {table.columns_flag({})}")
        elif role in ("x", "y") and own_role in ("lat", "lon") and not column.unit:
            caution(f"took {name} for {role} in metres: for degrees, give it the role {own_role}")
    x, z = table.columns.get("x"), table.columns.get("z")
    if x and z and x.unit and x.unit.size != 1 and not z.unit:
        caution(f"x is in {x.unit.name}, and z was taken in metres: {_unit_cure(table, 'z', 'm')}")


def _caution_about_lines_above(table: Table) -> None:
    """Caution about the nearest title or comment that seems to say something other than what was assumed."""
    for line in reversed(table.above):
        text = " ".join(filter(None, line.cells))
        parts = _NUMBER_WITH_UNIT.sub("", text[:1000]).split()  # "50 m range" says nothing of the columns
        words = [word for part in parts for word in table.schema.vocabulary.words(part)]
        if doubt := _doubt_about_units(table, words) or _doubt_about_roles(table, line, words):
            table.source.caution(f"{line.place}: {short_repr(text)} {doubt}")
            return


def _doubt_about_units(table: Table, words: list[str]) -> str | None:
    """Return the end of a caution if these words name another unit than a column was taken in."""
    unstated = [role for role, column in table.columns.items() if role in QUANTITIES and not column.unit]
    for word in (word for word in words if word in UNITS and not _EVERYDAY_WORDS.fullmatch(word)):
        for role in unstated:
            if UNITS[word].quantity in QUANTITIES[role] and UNITS[word] != usual_unit(role):
                taken = f"{role} was taken in {usual_unit(role).name}"
                return f"speaks of {UNITS[word].name}, but {taken}: {_unit_cure(table, role, word)}"
    return None


def _doubt_about_roles(table: Table, line: Line, words: list[str]) -> str | None:
    """Return the end of a caution if the columns were guessed, and this line may be a header after all."""
    if table.header or table.source.columns:
        return None
    order = sorted(table.columns, key=lambda role: table.columns[role].cell_index)
    names = map(table.schema.vocabulary.parse, words)
    mentioned = list(dict.fromkeys(name.role for name in names if name.role and name.rank == USUAL))
    disagrees = len(mentioned) > 1 and mentioned != [role for role in order if role in mentioned]
    has_shape = line is table.above[-1] and len(line.cells) == table.width and all(line.cells)
    if disagrees or (has_shape and not line.numeric_count and not is_placeholder_header(line)):
        taken = f"the columns were taken as {', '.join(order)}"
        return f"was not understood as a header, so {taken}: {table.schema.advice}"
    return None
