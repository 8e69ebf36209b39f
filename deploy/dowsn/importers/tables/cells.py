"""Splitting a text table into cells, whatever its separator, quoting and comments.

The modules that call this one decide what the cells mean.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dowsn.errors import InputError
from dowsn.importers.angles import SPACED_ANGLE, is_angle
from dowsn.importers.source import limit_error, lines_of

_NUMBER = re.compile(r"[-+\u2212]?(\d++([.,]\d*+)?|[.,]\d++)([eE][-+]?\d++)?", re.ASCII)
COMMENT = re.compile(r'\s*+"?(?!#(N/A|[A-Z/0]+[!?]))(#|//|%)+')  # but not an error like #N/A
_TRAILING_COMMENT = re.compile(r"\s(#|//)\s")
_SPECIAL = re.compile('["#/%=]')  # a line without these has no quotation, comment or declaration
_NOT_PLAIN_WORDS = re.compile(r'["(\[%\x80-\U0010ffff]')
# A unit stays with what it follows, as in "x (m)" and "90 %".
_WORD = re.compile(rf'"([^"]*+)"|({SPACED_ANGLE}|\S++(?:\s[(\[][\w%°]++[)\]]|(?<=\d)\s%(?=\s*$))?)')
_PLAIN_SPACES = re.compile(r"[ \t-\r\x1c-\x1f\x85\u2028\u2029]+")  # with tabs and line breaks
_MISSING = {"", "-", "--", "?", "na", "nan", "n/a", "#n/a", "null", "none"}
SPACES = " "
HEAD_LINES = 20  # how many lines are searched for a header
TITLE_LINES = 1000  # how many lines may come on top of a table's limit on rows
_SAMPLE_LINES = 50  # how many lines, from the end, are used to guess the separator
_COUNTED_CELLS = 200  # how many cells of a line are used to tell a row from a title
_LONGEST_LINE = 30_000
_MAX_COMMENTS = 10_000  # further comments among the rows are not looked at


class Line(NamedTuple):
    """One line of a table: its number in the file, and its cells."""

    number: int
    cells: list[str]
    is_comment: bool = False
    noun: str = "line"
    """What the file's format calls it, such as "row" in a workbook."""

    @property
    def numeric_count(self) -> int:
        """Return how many of the line's first cells are numbers, percentages or angles."""
        return sum(map(is_value, self.cells[:_COUNTED_CELLS]))

    @property
    def place(self) -> str:
        """Return where the line is, as messages say it: "line 7"."""
        return f"{self.noun} {self.number}"

    def error(self, cause: str) -> InputError:
        """Return an InputError whose message starts with this line's place."""
        return InputError(f"{self.place}: {cause}")


class CellGrid(NamedTuple):
    """A table split into lines of cells."""

    lines: list[Line]
    """The lines that are neither empty nor comments."""
    separator: str = "\t"
    comments: Sequence[tuple[int, str]] = ()
    """Each comment's line number and text. A header is often written as one."""
    header: Line | None = None
    """The columns' names, if the format keeps them apart from the lines, as JSON does."""


def is_number(cell: str) -> bool:
    """Return whether the cell is a decimal number, with either a point or a comma as its decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Return whether the cell is a number, a percentage or an angle."""
    return is_number(cell) or (is_number(cell[:-1].rstrip()) if cell.endswith("%") else is_angle(cell))


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty, or a marker for a missing value such as NA."""
    return cell.lower() in _MISSING


def one_line(text: str) -> str:
    """Return the text of a cell of JSON or a workbook on one line. A name keeps its unusual spaces."""
    plain = " ".join(text.split())
    return plain if plain == text or is_angle(plain) else _PLAIN_SPACES.sub(" ", text.strip())


def split_cells(text: str, max_rows: int, max_columns: int = _LONGEST_LINE) -> CellGrid:
    """Split a table's text into cells, using the separator that it declares or else the likeliest one."""
    numbers, texts, comments, separator = _sort_lines(text, max_rows)
    separator = separator or guess_separator(texts[-_SAMPLE_LINES:])
    lines = []
    for number, line in zip(numbers, texts, strict=True):
        if len(cells := split_line(line, separator)) > max_columns:
            raise limit_error(max_columns, "columns")
        if any(cells):
            lines.append(Line(number, cells))
    return CellGrid(lines, separator, comments)


def _sort_lines(text: str, max_rows: int) -> tuple[list[int], list[str], list[tuple[int, str]], str | None]:
    """Return the numbers and texts of the lines with cells, the comments, and any declared separator."""
    numbers: list[int] = []
    texts: list[str] = []
    comments: list[tuple[int, str]] = []
    separator, is_open = None, False
    for number, line in enumerate(lines_of(text), 1):
        if len(line) > _LONGEST_LINE:
            raise limit_error(_LONGEST_LINE, f"characters in line {number}")
        if is_open:
            texts[-1] += f" {line}"  # a line break within a cell
            is_open = '"' not in line or _has_open_quote(texts[-1])
            if len(texts[-1]) > _LONGEST_LINE:
                break
            continue
        if _SPECIAL.search(line):
            if comment := COMMENT.match(line):
                if len(texts) < HEAD_LINES or len(comments) < _MAX_COMMENTS:
                    comments[_MAX_COMMENTS:] = []
                    comments.append((number, line[comment.end() :]))
                continue
            if hint := re.fullmatch(r'"?sep=([^"\w])"?\W*', line, re.IGNORECASE):  # Excel's declaration
                separator = hint[1]
                continue
            if trailing := _TRAILING_COMMENT.search(line, line.rfind('"') + 1):
                line, remark = line[: trailing.start()], line[trailing.end() :]
                if len(texts) < HEAD_LINES and not re.search(r"\d", line):  # it may explain a header
                    comments.append((number, remark))
            is_open = _has_open_quote(line)
        if line.strip(" \t,;"):
            numbers.append(number)
            texts.append(line)
            if len(texts) > max_rows + TITLE_LINES:
                raise limit_error(max_rows, "rows")
    if is_open:
        raise InputError(f"line {numbers[-1]}: has a quotation mark that is never closed: close or remove it")
    return numbers, texts, comments, separator


def _has_open_quote(line: str) -> bool:
    """Return whether the line ends inside a quoted cell that is still open."""
    return line.count('"') % 2 == 1 and line[: line.rfind('"')][-1:] in ",;\t"


def split_line(line: str, separator: str) -> list[str]:
    """Split one line into cells, without their quotation marks and the spaces around them."""
    if separator == SPACES:
        if not _NOT_PLAIN_WORDS.search(line):
            return line.split()
        return [quoted or plain for quoted, plain in _WORD.findall(line)]
    if '"' not in line:
        return list(map(str.strip, line.split(separator)))
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def comment_splits(comment: str, separator: str) -> Iterator[list[str]]:
    """Yield the ways to split a comment into cells, likeliest first.

    A header that is written as a comment may follow a lead-in such as "columns:", and need not use the
    table's separator.
    """
    for text in dict.fromkeys([re.sub(r"^\s*+\w++:\s", "", comment), comment.rpartition(":")[2]]):
        if separator != SPACES and len(cells := split_line(text, separator)) > 1:
            yield cells
        yield split_line(re.sub("[,;]", " ", text), SPACES)
        for pattern in ("[,;|\t]", r"\s\s+|(?<=>)\s(?=<)"):
            yield [cell.strip() for cell in re.split(pattern, text.strip())]


def guess_separator(lines: list[str]) -> str:
    """Return the separator that splits the most lines into at least two numbers.

    A comma may be a decimal mark and a space may be part of a name, so the other separators win a tie.
    """

    def score(separator: str) -> tuple[tuple[int, int], int]:
        rows = [Line(0, split_line(line, separator)) for line in lines]
        text = sum(len(cell) for row in rows for cell in row.cells if not is_value(cell))
        counts = [row.numeric_count for row in rows if len(row.cells) > 1]
        pairs = sum(count >= 2 for count in counts)
        return (pairs, 0 if pairs else sum(counts)), -text

    lines = [line[:2000] for line in lines]
    scores = {separator: score(separator) for separator in ("\t", ";", "|", ",", SPACES)}
    most = max(rows for rows, _ in scores.values())
    if most == (0, 0):  # a table of names alone
        return max(scores, key=lambda separator: sum(separator in line.strip() for line in lines))
    mixed = any(re.search(r"(^|\t)[-\d.]++ ++[-\d.]++( |\t|$)", line) for line in lines)
    for separator in ("\t", ";", "|"):
        if scores[separator][0] == most and not (separator == "\t" and mixed):
            return separator
    return max((",", SPACES), key=scores.__getitem__)
