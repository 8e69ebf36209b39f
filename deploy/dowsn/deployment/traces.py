"""Tables whose columns have a fixed order: mobility traces, and lists of links."""

from dowsn.deployment.cells import check_widths, sheet_of
from dowsn.errors import InputError, located, shown
from dowsn.scenario.rows import Row, Rows

_SYNONYMS = {
    "index": ("index", "idx", "mote", "node"),
    "time": ("t",),
    "source": ("s", "from", "tx"),
    "destination": ("d", "to", "rx", "target", "receiver"),
    "ratio": ("ratio", "p", "quality", "success"),
}


def read_rows(text: str, kind: Rows) -> list[tuple[int, Row]]:
    """Each behind the number of its line."""
    sheet, order = sheet_of(text, kind.most), ", ".join(kind.columns)
    lines = [line for line in sheet.lines if not line.is_comment]
    if lines and not lines[0].numbers:
        header = lines.pop(0)
        names = [cell.lower() for cell in header.cells if cell]
        if len(names) != len(kind.columns) or not all(
            name.startswith(_SYNONYMS.get(key, key)) for name, key in zip(names, kind.columns, strict=True)
        ):
            raise header.fault(f"the columns must be {order}, not {shown(header.cells)}")
    if not 0 < len(lines) <= kind.most:
        raise InputError(f"must have 1 to {kind.most:,} rows of {order}, and has {len(lines):,}")
    check_widths(lines, len(kind.columns), f"a row of {order}")
    sheet.decimal_points(lines, range(len(kind.columns)))
    rows = []
    for line in lines:
        with located(f"line {line.number}"):
            rows.append((line.number, kind.row(line.number, line.cells)))
    return rows
