"""Tells a table's title, header and rows apart."""

import re
from collections import Counter
from typing import NamedTuple

from dowsn.errors import InputError, short_repr
from dowsn.importers.tables.cells import (
    HEAD_LINES,
    TITLE_LINES,
    CellGrid,
    Line,
    comment_splits,
    is_missing,
    is_value,
)
from dowsn.importers.tables.columns import Schema, header_rank

_COMMENTS_ABOVE = 100  # how many of the comments above the rows are looked at


class Parts(NamedTuple):
    """The parts of a table."""

    above: list[Line]
    """The titles and comments above the rows, in order, without the header."""
    header: Line | None
    rows: list[Line]
    width: int


def split_header(grid: CellGrid, schema: Schema, chosen: str | None) -> Parts:
    """Split a table into its parts. `chosen` is the text of `--columns`, if it was given."""
    lines = grid.lines
    if grid.header:
        return Parts([], grid.header, lines, len(grid.header.cells))
    numbers, width = _shape(lines, schema)
    first = next(line for line in lines if len(line.cells) == width and line.numeric_count >= numbers)
    comments = [
        _split_comment(*comment, grid.separator, width, schema)
        for comment in [each for each in grid.comments if each[0] < first.number][-_COMMENTS_ABOVE:]
    ]
    comments = [line for line in comments if any(line.cells)]
    titles = [line for line in lines[:TITLE_LINES] if line.number < first.number]
    before = sorted(line for line in (*titles, *comments) if line.numeric_count < max(numbers, 1))
    header = _named_header(lines, before, numbers, width, schema)
    if header is None and before and len((last := before[-1]).cells) == width and not _has_values(last):
        if chosen and (not last.is_comment or re.search(r"=\s*+[^\d\s-]", chosen)):  # it names a column
            header = last
        elif not (chosen or last.is_comment or is_placeholder_header(last) or "" in last.cells[1:]):
            needed = " and ".join(", ".join(schema.needed[0]).rsplit(", ", 1))
            raise last.error(f"{needed} are not plain in {short_repr(last.cells)}: {schema.advice}")
    if header and chosen and "=" not in chosen and len(header.cells) != width:
        header, start = None, first.number  # it does not line up: R omits a name, and names may hold spaces
    elif header:
        start = header.number + 1
    elif _is_pandas_header(lines):
        start = lines[1].number
    else:  # a line that may be a damaged row is not taken for a title
        start = next((line for line in titles if _may_be_data(line, width)), first).number
    skipped = next((index for index, line in enumerate(lines) if line.number >= start), len(lines))
    above = sorted(line for line in (*lines[:skipped], *comments) if line is not header)
    rows = lines[skipped:]
    if header:  # files that were joined repeat it
        rows = [row for row in rows if row.cells != header.cells]
    return Parts(above, header, rows, len(header.cells) if header else width)


def _shape(lines: list[Line], schema: Schema) -> tuple[int, int]:
    """Return how many numbers a row has at the least, and how many cells most rows have."""
    sample = lines if len(lines) <= 2 * TITLE_LINES else [*lines[:TITLE_LINES], *lines[-TITLE_LINES:]]
    shapes = [(line.numeric_count, len(line.cells)) for line in sample]
    for numbers in range(schema.numbers, -1, -1):
        if widths := Counter(width for count, width in shapes if count >= numbers and width > 1):
            return numbers, widths.most_common(1)[0][0]
        # Rows have fewer numbers if they only link names, or if their header explains them.
        if schema.numbers > 1 and all(header_rank(line, schema) is None for line in lines[:HEAD_LINES]):
            break
    wanted = "two numbers" if schema.numbers > 1 else "two cells"
    raise InputError(f"holds no line with {wanted}: write rows of {', '.join(schema.needed[0])}")


def _split_comment(number: int, text: str, separator: str, width: int, schema: Schema) -> Line:
    """Split a comment into cells, as the header of a table with `width` columns if it can be that."""
    splits = [Line(number, cells, True) for cells in comment_splits(text, separator)]
    fitting = [line for line in splits if len(line.cells) == width]
    header = next((line for line in fitting if header_rank(line, schema) is not None), None)
    names = (line for line in fitting if all(cell.count(" ") < 3 for cell in line.cells))  # and not prose
    return header or next(names, splits[0])


def _named_header(
    lines: list[Line], before: list[Line], numbers: int, width: int, schema: Schema
) -> Line | None:
    """Return the line that names the needed columns best, or None if none names them."""
    head = [line for line in lines[:HEAD_LINES] if line.numeric_count < max(numbers, 1)]
    ranked = []
    for line in (*head, *reversed(before)):
        # Prose may mention the columns, and a row of names may look like rare words for them.
        if line.is_comment:
            may_be_header = len(line.cells) == width
        else:
            may_be_header = numbers > 0 or schema.numbers > 1 or not _may_be_names(line)
        if may_be_header and (rank := header_rank(line, schema)) is not None:
            ranked.append(((line.is_comment, rank), line))
    return min(ranked, key=lambda entry: entry[0])[1] if ranked else None


def _may_be_names(line: Line) -> bool:
    """Return whether a line may be a link between motes such as a and b, or node1 and node2."""
    return any(len(cell) == 1 or cell[-1:].isdigit() for cell in line.cells)


def is_placeholder_header(line: Line) -> bool:
    """Return whether the line holds only placeholder names, such as V1 or Var2 from R and MATLAB."""
    return all(re.fullmatch(r"(v|var|col|column)\W?\d+|", cell, re.IGNORECASE) for cell in line.cells)


def _has_values(line: Line) -> bool:
    """Return whether the line holds a number or a marker for a missing value, such as NA."""
    return bool(line.numeric_count) or any(len(cell) > 1 and is_missing(cell) for cell in line.cells)


def _is_pandas_header(lines: list[Line]) -> bool:
    """Return whether the first line is the "0,1" or "0,1,2" that pandas writes for unnamed columns.

    It is taken for that only if the last cell of every other line has a decimal point.
    """
    counts = "".join(lines[0].cells) in ("01", "012") and len(lines) > 1
    are_digits = counts and all(len(cell) < 2 for cell in lines[0].cells)
    return are_digits and all("." in line.cells[-1] for line in lines[1:])


def _may_be_data(line: Line, width: int) -> bool:
    """Return whether the line looks like a row of data, even a damaged one, and not like a title."""
    filled = [cell for cell in line.cells if cell]
    if len(line.cells) == width and len(filled) > 1 and _has_values(line):
        with_digits = sum(bool(re.search(r"\d", cell)) for cell in filled)
        return not line.numeric_count or is_value(filled[0]) or with_digits > 1
    return line.numeric_count >= 2 and 2 * line.numeric_count > len(filled)
