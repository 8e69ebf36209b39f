"""A study's results as tidy CSV, Markdown and LaTeX. Names that users chose are escaped in each format."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from dowsn.errors import RunError, printable
from dowsn.records.export import as_text
from dowsn.study import paper
from dowsn.study.design import chosen
from dowsn.study.metrics import Measures
from dowsn.study.statistics import TOO_FEW, cells
from dowsn.study.store import Study, scenario_file
from dowsn.study.text_tables import TextTable, text_tables
from dowsn_broker.record.folder import replace

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # or LaTeX reads them as arguments of \\
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "≥": r"$\geq$",
    "±": r"$\pm$",
}
_VERDICTS = {
    "+": "reference better",
    "-": "reference worse",
    "=": "no difference",
    TOO_FEW: "too few runs",
    "": "",
}


def write(study: Study, directory: Path, width: int | None = None) -> str:
    """Write runs.csv, summary.csv, tables.md and tables.tex into the folder, and return the Markdown.

    The Markdown that is returned fits `width` characters, if that is given.
    """
    tables = text_tables(study)
    texts = {
        "runs.csv": _csv(_run_rows(study)),
        "summary.csv": _csv(_summary_rows(study)),
        "tables.md": "\n".join(map(markdown, tables)),
        "tables.tex": "% It needs the packages booktabs and graphicx.\n" + "\n".join(map(latex, tables)),
    }
    try:
        for name, text in texts.items():
            replace(directory / name, text)
    except OSError as error:
        raise RunError(
            f"cannot write in {directory}: {error.strerror}; the same command carries on"
        ) from None
    return "\n".join(markdown(table, width) for table in tables)


def markdown(table: TextTable, width: int | None = None) -> str:
    """Return a table as Markdown, with its title as a heading and its note below it.

    A table that is wider than `width` is split into several, each with the columns that name the rows.
    """

    def escaped(text: str) -> str:
        return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printable(text))

    rows = [[escaped(text) for text in row] for row in (table.header, *table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * each for each in widths])
    keys = range(table.key_columns)
    parts = [[*keys, len(keys)]]
    for column in range(len(keys) + 1, len(widths)):
        if width and sum(widths[each] + 3 for each in (*parts[-1], column)) + 1 > width:
            parts.append([*keys])
        parts[-1].append(column)
    lines = []
    for part in parts:
        lines += [*(f"| {' | '.join(row[each].ljust(widths[each]) for each in part)} |" for row in rows), ""]
    below = f"{escaped(table.finding)}\n\n{table.note}" if table.finding else table.note
    return "\n".join([f"## {escaped(table.title)}", "", *lines, below, ""])


def latex(table: TextTable) -> str:
    """Return a table as a LaTeX `table` environment, with its title and note as the caption."""

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in printable(text))

    def line(row: Sequence[str]) -> str:
        return " & ".join(map(escaped, row)) + r" \\"

    note = f"{table.finding} {table.note}".lstrip()
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(re.sub(r'^Table [0-9]+. ', '', table.title))}. {escaped(note)}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
        *(r"\toprule", line(table.header), r"\midrule", *map(line, table.rows), r"\bottomrule"),
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join([*lines, ""])


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    """Return the rows as CSV, escaping any text that a spreadsheet would take for a formula."""

    def escaped_cell(cell: Any) -> Any:
        is_number = isinstance(cell, str) and re.fullmatch(r"-[0-9.]+(e[-+]?[0-9]+)?", cell)
        return cell if is_number else as_text(cell)

    csv.writer(file := io.StringIO(), lineterminator="\n").writerows(map(escaped_cell, row) for row in rows)
    return file.getvalue()


def _run_rows(study: Study) -> Iterator[Sequence[Any]]:
    """Yield the header and rows of runs.csv. A run has one row for each table that shows it."""
    tables = chosen(study.design, study.selection)
    yield (
        "table",
        *tables[0].row_keys,
        "column",
        "scenario",
        "seed",
        *Measures.__struct_fields__,
        "error",
        "warnings",
    )
    for table in tables:
        for labels, row in zip(table.rows, table.cells, strict=True):
            for column, configuration in zip(table.columns, row, strict=True):
                for seed in study.selection.seeds:
                    if outcome := study.outcomes.get((configuration, seed)):
                        blank = [None] * len(Measures.__struct_fields__)
                        measures = msgspec.structs.astuple(outcome.measures) if outcome.measures else blank
                        file = scenario_file(configuration)
                        yield (
                            table.number,
                            *labels,
                            column,
                            file,
                            seed,
                            *measures,
                            outcome.error,
                            outcome.caution,
                        )


def _summary_rows(study: Study) -> Iterator[Sequence[Any]]:
    """Yield the header and rows of summary.csv, with one row for each metric and cell of each table.

    The test's verdict is given in words, because a spreadsheet would take its sign for a formula.
    """
    tables, is_paper = chosen(study.design, study.selection), study.design.is_paper
    paper_columns = ("paper_mean", "paper_std", "paper_test") if is_paper else ()
    statistics = "runs", "mean", "std", "test", "p_value", *paper_columns, "metric", "censored"
    yield "table", *tables[0].row_keys, "column", *statistics
    for table, metric in itertools.product(tables, study.selection.metrics):
        for labels, row in zip(table.rows, cells(study, table, metric), strict=True):
            for column, cell in zip(table.columns, row, strict=True):
                printed = paper.printed().get((table.number, labels[0], column)) if is_paper else None
                theirs = (*printed[:2], _VERDICTS[printed.sign]) if printed else [None] * len(paper_columns)
                ours = *cell[:3], _VERDICTS[cell.sign], cell.p_value
                yield table.number, *labels, column, *ours, *theirs, metric, cell.censored
