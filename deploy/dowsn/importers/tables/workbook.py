"""Reads a sheet of an Excel workbook (.xlsx) as cells. Formulas give the values that were last saved."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import openpyxl

from dowsn.errors import InputError, short_repr
from dowsn.importers.source import MAX_LINES, Source, limit_error, listed
from dowsn.importers.tables.cells import HEAD_LINES, TITLE_LINES, CellGrid, Line, one_line
from dowsn.importers.tables.columns import Schema, header_rank
from dowsn.support.text import MAX_BYTES, too_large_error

_MAX_CELLS = 10_000_000  # with the empty ones between the others, which take no room in the file


def read_sheet(source: Source, archive: bytes, schema: Schema) -> CellGrid:
    """Return the cells of the first visible sheet whose header fits the schema, or else that has numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it leaves out
            _check_archive(archive, schema.max_rows)
            book = openpyxl.load_workbook(
                io.BytesIO(archive), read_only=True, data_only=True, keep_links=False
            )
            sheet = _choose_sheet(
                [each for each in book.worksheets if each.sheet_state == "visible"], source, schema
            )
            lines = list(islice(_lines(sheet, schema), schema.max_rows + TITLE_LINES))
    except InputError:
        raise
    except Exception:  # a damaged file raises errors of any type from zipfile, the XML parser and openpyxl
        raise InputError("is a damaged workbook or archive: save it as CSV, or again as xlsx") from None
    left = min(next(index for index, cell in enumerate(line.cells) if cell) for line in lines)
    width = max(len(line.cells) for line in lines)
    if width * len(lines) > _MAX_CELLS:
        raise limit_error(_MAX_CELLS, "cells")
    rows, comments = [], []
    for line in lines:
        cells = (line.cells + [""] * (width - len(line.cells)))[left:]
        if cells[0].startswith("#") and not line.numeric_count:
            comments.append((line.number, "\t".join(cells)[1:]))
        else:
            rows.append(line._replace(cells=cells))
    return CellGrid(rows, comments=comments)


def _check_archive(archive: bytes, max_rows: int) -> None:
    """Refuse an archive that is no workbook, or is past a limit, before openpyxl takes its time over it."""
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        parts = [part for part in opened.infolist() if part.filename.endswith((".xml", ".rels"))]
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", part.filename) for part in parts):
            raise InputError("is a spreadsheet, document or archive, but no xlsx: save it as CSV or xlsx")
        if sum(part.file_size for part in parts) > MAX_BYTES:
            raise too_large_error(MAX_BYTES)
        row_counts = []
        for part in parts:
            data = opened.read(part)
            if b"<!DOCTYPE" in data:
                raise InputError("has a DOCTYPE, which is not read: save it again, as xlsx or CSV")
            if "worksheets/" in part.filename:
                row_counts.append(len(re.findall(rb"</(?:v|is)></c></row>", data)))
    if min(filter(None, row_counts), default=0) > max_rows + TITLE_LINES:
        raise limit_error(max_rows, "rows")


def _choose_sheet(sheets: list[Any], source: Source, schema: Schema) -> Any:
    """Return the sheet to read, and tell the user which it is if there was a choice."""
    heads = {sheet: head for sheet in sheets if (head := list(islice(_lines(sheet, schema), HEAD_LINES)))}
    if not heads:
        raise InputError("has no values on any visible sheet: fill one, or save its formulas' results")
    named = [s for s, head in heads.items() if any(header_rank(line, schema) is not None for line in head)]
    numeric = [s for s, head in heads.items() if any(line.numeric_count > 1 for line in head)]
    fitting = named or numeric or list(heads)
    if others := [sheet.title for sheet in heads if sheet is not fitting[0]]:
        text = f"read the sheet {short_repr(fitting[0].title)}, and not {listed(others)}"
        if len(fitting) > 1:
            source.caution(f"{text}: to read another, move it to the front")
        else:
            source.remark(text)
    return fitting[0]


def _lines(sheet: Any, schema: Schema) -> Iterator[Line]:
    """Yield the sheet's rows that are not empty, with their values as text."""
    sheet.reset_dimensions()  # some programs write wrong ones
    cell_count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cell_count := cell_count + len(values)) > _MAX_CELLS or number > MAX_LINES:
            raise limit_error(_MAX_CELLS, "cells")
        cells = ["" if value is None else one_line(str(value)) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > schema.max_columns:
            raise limit_error(schema.max_columns, "columns")
        if cells:
            yield Line(number, cells, noun="row")
