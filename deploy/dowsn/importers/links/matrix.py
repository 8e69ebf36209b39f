"""The importer of adjacency matrices, in which a row holds the ratios of the links from one mote."""

from typing import NamedTuple

from dowsn.errors import counted
from dowsn.importers.links.ratios import (
    LARGEST_RATIO,
    caution_if_other_measure,
    links_of,
    read_ratios,
    with_direction_settled,
)
from dowsn.importers.links.table import LINKS, MAX_MATRIX_MOTES
from dowsn.importers.rows import MAX_ROWS, Links, Row, whole_number
from dowsn.importers.source import Importer, Source, limit_error, listed
from dowsn.importers.tables.cells import HEAD_LINES, Line, is_missing, is_value
from dowsn.importers.tables.columns import Column, from_setting, header_rank
from dowsn.importers.tables.header import is_placeholder_header
from dowsn.importers.tables.table import grid_of
from dowsn.importers.tables.words import LINK_WORDS, USUAL


class _Matrix(NamedTuple):
    """A square matrix, without its names."""

    rows: list[Line]
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    corner: str = ""
    """The cell above the names of the rows, which may say which way the links go."""


def _find_matrix(source: Source) -> _Matrix | None:
    """Return the matrix in a file, or None if it is a list of links."""
    lines = grid_of(source, LINKS).lines
    items = source.columns.split(",") if source.columns else []
    names_ends = any(LINK_WORDS.parse(item.partition("=")[0]).role != "ratio" for item in items)
    if names_ends or not 1 < len(lines) <= MAX_MATRIX_MOTES + HEAD_LINES:
        return None
    width = len(lines[-1].cells)
    if not any(line.cells[-1] for line in lines if len(line.cells) == width):  # each line ends in a separator
        lines, width = [line._replace(cells=line.cells[: width - 1]) for line in lines], width - 1
    are_rows = (sum(map(bool, line.cells)) > 1 and len(line.cells) >= width - 1 for line in lines)
    titles = next((index for index, is_row in enumerate(are_rows) if is_row), 0)
    head, *body = lines = lines[titles:]
    if not body or any(len(line.cells) != width for line in body):
        return None
    names = [line.cells[0] for line in body]
    named_rows = [line._replace(cells=line.cells[1:]) for line in body]
    if len(body) == width - 1 > 1 and len(head.cells) in (width - 1, width):
        corner, column_names = "".join(head.cells[: -len(body)]), head.cells[-len(body) :]
        spelling = {name.casefold(): name for name in names}
        column_names = [spelling.get(name.casefold(), name) for name in column_names]
        are_same = sorted(names) == sorted(column_names) and len(set(names)) == len(names)
        # With a number in the corner, such as 0, a small matrix cannot be told from a list.
        if are_same and (not is_value(corner) or width > 3):
            return _Matrix(named_rows, names, column_names, corner)
        if not corner and is_placeholder_header(head):
            return _Matrix(named_rows, names)
    if len(head.cells) != width or header_rank(head, LINKS) == USUAL:
        return None
    if not (head.cells[0] and head.numeric_count) and len(set(names) & set(head.cells[1:])) > 1:
        odd = sorted(set(names) ^ set(head.cells[1:]))
        raise head.error(f"a matrix needs one row and one column for each mote: check {listed(odd or names)}")
    if len(lines) == width and _is_like_matrix(lines):
        return _Matrix(lines)
    counts = [whole_number(cell) for cell in head.cells] in (list(range(width)), list(range(1, width + 1)))
    if len(body) == width > 2 and (counts or not head.numeric_count) and _is_like_matrix(body):
        return _Matrix(body, None if is_placeholder_header(head) else head.cells)
    names, named_rows = [head.cells[0], *names], [head._replace(cells=head.cells[1:]), *named_rows]
    if len(set(names)) == len(lines) == width - 1 > 2 and _is_like_matrix(named_rows):
        return _Matrix(named_rows, names)
    return None


def _is_like_matrix(rows: list[Line]) -> bool:
    """Return whether a square of cells holds ratios throughout, where a list would begin with two motes."""
    cells = {cell for row in rows[:20] for cell in row.cells[:20] if not is_missing(cell)}
    if not all(map(is_value, cells)):
        return False
    if any(whole_number(cell) is None for row in rows for cell in row.cells[:2] if not is_missing(cell)):
        return True
    largest = max((whole_number(cell) or 0 for row in rows for cell in row.cells[:2]), default=0)
    diagonal = {
        0 if is_missing(cell := row.cells[index]) else whole_number(cell) for index, row in enumerate(rows)
    }
    if largest <= LARGEST_RATIO:  # as a list, it would link motes 0 and 1 over and over
        return len(diagonal) == 1 or None not in map(whole_number, cells)
    return diagonal in ({0}, {100}) and (len(rows) > 3 or (len(rows) == 3 and largest > 10))


def _read(source: Source) -> Links:
    matrix = _find_matrix(source)
    assert matrix is not None
    size = len(matrix.rows)
    row_names = matrix.row_names or [str(number) for number in range(1, size + 1)]
    column_names = matrix.column_names or row_names
    no_link = {cell for row in matrix.rows for cell in row.cells if len(cell) < 30}
    no_link = {cell for cell in no_link if is_missing(cell) or whole_number(cell.removesuffix("%")) == 0}
    entries: list[Row] = []
    for row, name in zip(matrix.rows, row_names, strict=True):
        pairs = zip(column_names, row.cells, strict=True)
        entries += [
            (name, other, cell, row) for other, cell in pairs if cell not in no_link and other != name
        ]
        if len(entries) > MAX_ROWS:
            raise limit_error(MAX_ROWS, "links")
    starts, ends, cells, lines = ([entry[part] for entry in entries] for part in range(4))
    roles = [LINK_WORDS.parse(word).role for word in LINK_WORDS.words(matrix.corner)]
    by_receiver = next((role for role in roles if role in ("source", "destination")), None) == "destination"
    chosen, ruled_out = from_setting(source.columns or "-", None, 1, LINKS)
    column = chosen.get("ratio", Column(0, LINK_WORDS.parse(matrix.corner, "ratio").unit))
    ratios = read_ratios(["1"] * len(cells) if ruled_out else cells, column, lines.__getitem__, source)
    links = links_of(
        ends if by_receiver else starts, starts if by_receiver else ends, ratios, lines.__getitem__, source
    )
    source.remark(
        f"read {counted(len(links.rows), 'directed link')} from a matrix of {size:,} motes, "
        f"with a row for each {'receiver' if by_receiver else 'sender'}; ignored its diagonal"
    )
    if not source.columns:
        grid = grid_of(source, LINKS)
        titles = [" ".join(line.cells) for line in grid.lines if line.number < matrix.rows[0].number]
        caution_if_other_measure([*titles, *(text for _, text in grid.comments)], source)
    numbers = [whole_number(name) for name in row_names]
    names = row_names if None in numbers else list(map(str, numbers))
    lines_by_name = {name: row.number for name, row in zip(names, matrix.rows, strict=True)}
    links = Links(links.rows, lines_by_name | links.names, "name" if matrix.row_names else "order")
    return with_direction_settled(links, source, is_edge_list=False)


IMPORTER = Importer("an adjacency matrix", _find_matrix, _read, is_distinct=False, takes_columns=True)
