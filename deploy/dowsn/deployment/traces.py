"""Tables of numbers: mobility traces, and lists of links."""

import itertools
import re

from dowsn.deployment.cells import Line, check_widths, sheet_of
from dowsn.errors import InputError, located, shown
from dowsn.scenario.rows import Row, Rows

_NAMES = {
    "index": r"index|idx|mote|node",
    "time": r"t|time(stamp)?|seconds",
    "source": r"source|src|sender|from|tx",
    "destination": r"dest(ination)?|dst|receiver|target|to|rx",
    "ratio": r"ratio|prr|pdr|p|prob(ability)?|quality|success",
}


def read_rows(text: str, kind: Rows) -> list[tuple[int, Row]]:
    """Each behind the number of its line. Without a header, the columns are in the kind's order."""
    sheet, order = sheet_of(text, kind.most), ", ".join(kind.columns)
    lines = [line for line in sheet.lines if not line.is_comment]
    above = list(itertools.takewhile(lambda line: line.numbers < 2, lines))
    header = next((line for line in above if _places(line, kind)), None)
    if above and not header:
        raise above[-1].fault(f"the columns must be {order}, not {shown(above[-1].cells)}")
    lines = [line for line in lines if not header or line.number > header.number]
    if not 0 < len(lines) <= kind.most:
        raise InputError(f"must have 1 to {kind.most:,} rows of {order}, and has {len(lines):,}")
    if header:
        check_widths(lines, len(header.cells), "the header")
    else:
        check_widths(lines, len(kind.columns), f"a row of {order}")
    places = _places(header, kind) if header else range(len(kind.columns))
    sheet.decimal_points(lines, places)
    rows = []
    for line in lines:
        with located(f"line {line.number}"):
            rows.append((line.number, kind.row(line.number, [line.cells[place] for place in places])))
    return rows


def _places(header: Line, kind: Rows) -> list[int]:
    """Of the kind's columns, or none unless each is named once."""
    patterns = [rf"(?i)({_NAMES.get(key, key)})([\W_]+(id|index|s|m)\W?)?" for key in kind.columns]
    found = [
        [place for place, name in enumerate(header.cells) if re.fullmatch(each, name)] for each in patterns
    ]
    return [places[0] for places in found] if all(len(places) == 1 for places in found) else []
