"""Finding the role of each column of a table, such as x or source, from its header or from `--columns`."""

import re
from collections.abc import Callable
from typing import NamedTuple

from dowsn.errors import InputError, short_repr, unknown_name_error
from dowsn.importers.rows import folded
from dowsn.importers.tables.cells import Line
from dowsn.importers.tables.units import Unit
from dowsn.importers.tables.words import DOUBTFUL, LINK_WORDS, TRACE_WORDS, USUAL, Name, Vocabulary

_SKIP = ("", "-", "_", "skip")


class Column(NamedTuple):
    """A column that has a role."""

    cell_index: int
    unit: Unit | None = None
    """The unit that the header or `--columns` states, if either does."""
    words: tuple[str, ...] = ()
    """The words of the name that gave it its role."""
    unknown: tuple[str, ...] = ()
    """The words of its name that are not understood, and that may matter."""


Columns = dict[str, Column]
"""The column that has each role."""


class Schema(NamedTuple):
    """What one kind of table holds."""

    vocabulary: Vocabulary
    needed: tuple[tuple[str, ...], ...]
    """The sets of roles that make a table complete. The first is preferred."""
    optional: tuple[str, ...]
    numbers: int
    """How many cells of a row are usually numbers, at the least."""
    max_rows: int
    guess: Callable[[list[Line]], Columns]
    """Returns the columns of rows that have no header, or raises InputError."""
    example: str
    """Values of `--columns` to show in a message."""
    max_columns: int = 15_000

    @property
    def advice(self) -> str:
        """Return the end of a message that asks for `--columns`."""
        return f"name them with --columns, such as --columns {self.example}"


def header_rank(line: Line, schema: Schema) -> int | None:
    """Return how well a line names all the needed columns, from `USUAL` up, or None if it does not."""
    if line.is_comment and "and" in line.cells:
        return None  # it is prose, such as "x and y"
    return _best_fit(_candidates(line, schema), schema)[0]


def from_header(header: Line, schema: Schema, taken: Columns) -> Columns:
    """Return the columns in `taken`, and those that the header names for the roles that remain."""
    used = {column.cell_index for column in taken.values()}
    candidates = {
        role: rest
        for role, found in _candidates(header, schema).items()
        if (rest := [each for each in found if each[0] not in used])
    }
    candidates |= {
        role: [(column.cell_index, Name((), role, -1, None, ()))] for role, column in taken.items()
    }
    columns = dict(taken)
    for role in (*_best_fit(candidates, schema)[1], *schema.optional):
        if role in taken or role not in candidates:
            continue
        (index, name), *others = candidates[role]
        if role == "z":  # a table does without heights, so they are never guessed or asked about
            if name.rank == DOUBTFUL:
                continue
        elif others and others[0][1].rank == name.rank:
            raise header.error(
                f"both {short_repr(header.cells[index])} and {short_repr(header.cells[others[0][0]])} may be "
                f"{role}: choose with --columns {role}=NAME"
            )
        columns[role] = Column(index, name.unit, name.words, name.unknown)
    return columns


def _candidates(header: Line, schema: Schema) -> dict[str, list[tuple[int, Name]]]:
    """Return the index and the parsed name of the columns that may have each role, best first."""
    found: dict[str, list[tuple[int, Name]]] = {}
    names = [schema.vocabulary.parse(cell) for cell in header.cells]
    for index, (cell, name) in enumerate(zip(header.cells, names, strict=True)):
        # A unit that is not understood, as in "x (px)", is asked about. A comment may be no header at all.
        in_brackets = schema.vocabulary.words(" ".join(re.findall(r"[(\[](.*)", cell)))
        has_odd_unit = name.role in ("x", "y", "time") and not set(name.unknown).isdisjoint(in_brackets)
        if name.role and (header.is_comment or not has_odd_unit):
            found.setdefault(name.role, []).append((index, name))
    nameless = [index for index, name in enumerate(names) if not name.role]
    if len(found) > 1 and len(nameless) == 1 and _best_fit(found, schema)[0] is None:
        # One column that is not understood, beside all the others that are needed, is the missing one.
        index, missing = nameless[0], [role for role in schema.needed[0] if role not in found]
        if len(missing) == 1 and missing[0] not in ("x", "y", "time"):
            name = schema.vocabulary.parse(header.cells[index], missing[0])
            if name.unknown and not schema.vocabulary.is_unused(header.cells[index]):
                found[missing[0]] = [(index, name)]
    return {role: sorted(each, key=lambda entry: entry[1].rank) for role, each in found.items()}


def _best_fit(
    candidates: dict[str, list[tuple[int, Name]]], schema: Schema
) -> tuple[int | None, tuple[str, ...]]:
    """Return the rank and the roles of the complete set that is named best, or (None, ()) if none is."""
    fits = [
        ([candidates[role][0][1].rank for role in roles], roles)
        for roles in schema.needed
        if candidates.keys() >= set(roles)
    ]
    if not fits:
        return None, ()
    ranks, roles = min(fits, key=lambda fit: (-fit[0].count(-1), max(fit[0])))  # -1 is the user's own choice
    return max(ranks), roles


def from_setting(text: str, header: Line | None, width: int, schema: Schema) -> tuple[Columns, set[str]]:
    """Return the columns that the text of `--columns` names, and the roles that it rules out with ROLE=-.

    The text lists either each column's role in order, or ROLE=COLUMN pairs, where COLUMN is a name from the
    header or a number counted from 1. A role may state its unit, as in x_km.
    """
    columns: Columns = {}
    ruled_out = set()
    names = [folded(name) for name in header.cells] if header else []
    for index, item in enumerate(text.split(",")):
        written, named, which = (folded(part) for part in item.partition("="))
        if written in _SKIP and not named:
            continue
        role, unit, words = _parse_role(written, schema)
        if named and which == "-":
            ruled_out.add(role)
            continue
        if named and which in names:
            index = names.index(which)
        elif which.isdecimal() and len(which) < 9:
            index = int(which) - 1
        elif named:
            raise unknown_name_error("column", which, names or map(str, range(1, width + 1)))
        if not 0 <= index < width:
            raise InputError(
                f"--columns names column {index + 1}, and the table has {width}: name one of those"
            )
        if role in columns or index in [column.cell_index for column in columns.values()]:
            raise InputError(f"--columns uses {role} or its column twice: give each once")
        in_header = schema.vocabulary.parse(header.cells[index] if header else "", role)
        # The user has said what the column is, so words that are not understood matter only as a measure.
        matters = role in ("x", "y", "z", "time") or (
            role == "ratio" and schema.vocabulary.is_unused(" ".join(in_header.words))
        )
        unknown = in_header.unknown if matters and not unit else ()
        columns[role] = Column(index, unit or in_header.unit, words, unknown)
    return columns, ruled_out


def _parse_role(written: str, schema: Schema) -> tuple[str, Unit | None, tuple[str, ...]]:
    """Return the role, the unit and the words in an item of `--columns`, such as "time_ms"."""
    roles = dict.fromkeys(role for roles in (*schema.needed, schema.optional) for role in roles)
    name = schema.vocabulary.parse(written)
    if name.role and not name.unknown:
        return name.role, name.unit, name.words
    if written in roles:
        return written, None, (written,)
    if name.role:
        raise InputError(
            f"--columns has {short_repr(name.unknown[0])}, which is no unit of {name.role}: "
            "write one as in x_km, time_ms or ratio_percent"
        )
    raise unknown_name_error("role in --columns", written, roles)


def by_file(text: str | None) -> dict[str, str]:
    """Return the parts of `--columns` by the setting that each is meant for: layout, links or mobility.

    Semicolons separate the parts, and their roles tell which is which. Pairs for links need no semicolon.
    """
    parts: dict[str, list[str]] = {}
    for group in filter(str.strip, (text or "").split(";")):
        items = group.split(",")
        for_links = [item for item in items if _usual_role(item, LINK_WORDS)]
        if for_links and all("=" in item for item in items):
            parts.setdefault("links", []).extend(for_links)
            items, for_links = [item for item in items if item not in for_links], []
        for_trace = any(_usual_role(item, TRACE_WORDS) in ("time", "mote") for item in items)
        if items:
            parts.setdefault("links" if for_links else "mobility" if for_trace else "layout", []).extend(
                items
            )
    return {kind: ",".join(items) for kind, items in parts.items()}


def _usual_role(item: str, vocabulary: Vocabulary) -> str | None:
    name = vocabulary.parse(item.partition("=")[0])
    return name.role if name.rank == USUAL else None
