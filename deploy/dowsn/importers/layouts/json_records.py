"""Parses JSON within limits, and turns a list of JSON objects into a table."""

import json
import re
from collections.abc import Mapping
from typing import Any

from dowsn.errors import InputError
from dowsn.importers.source import Source, limit_error
from dowsn.importers.tables.cells import CellGrid, Line, one_line

MAX_VALUES = 1_000_000
_MAX_KEYS = 200
# Comments are no JSON, but are passed over here so that the error names them.
_START = re.compile(r"""(?:\s*+(?://|#|```).*+)*+\s*+(\[\s*+[\[{\]]|\{\s*+["'}\u201c])""")
_SPACE = re.compile(r"\s*+")


def is_json(source: Source) -> bool:
    """Return whether a file is JSON, and not a table below a line of it."""
    return bool(_START.match(source.head)) and not re.match(
        r"\s*+\{.*\}[^\n{}]*+\n\s*+[^\s\[\]{}]", source.head
    )


def parse_json(text: str) -> Any:
    """Return the value in a JSON text, or the list of values in JSON Lines."""
    if sum(map(text.count, ",[{")) > MAX_VALUES:
        raise limit_error(MAX_VALUES, "values")
    decoder, values, index = json.JSONDecoder(), [], 0
    try:
        while (space := _SPACE.match(text, index)) and space.end() < len(text):
            value, index = decoder.raw_decode(text, space.end())
            values.append(value)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 15, 0) : error.pos + 15].strip()
        raise InputError(
            f"line {error.lineno}: is not valid JSON: {error.msg.lower()} near {near!r}: correct it there"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("is not valid JSON: a number is too long, or it is nested too deeply") from None
    return values[0] if len(values) == 1 else values


def member(value: Any, key: str) -> Any:
    """Return the member of a JSON object whose name is `key` in any letter case, or None."""
    items = value.items() if isinstance(value, dict) else ()
    return next((each for name, each in items if name.lower() == key), None)


def cell_text(value: Any) -> str:
    """Return a JSON value as the text of a cell. A list or an object gives only a placeholder."""
    if isinstance(value, list | dict):
        return "..." if value else ""
    return "" if value is None else one_line(str(value)).encode(errors="replace").decode()


def grid_of_records(records: Mapping[int, Mapping[str, Any]], noun: str) -> CellGrid:
    """Return a table with a column for each key. `records` is keyed by the numbers that messages give."""
    keys = list(dict.fromkeys(key for record in records.values() for key in record))
    if len(keys) > _MAX_KEYS:
        raise limit_error(_MAX_KEYS, "different keys")
    lines = [
        Line(number, [cell_text(record.get(key)) for key in keys], noun=noun)
        for number, record in records.items()
    ]
    return CellGrid(lines, header=Line(min(records), list(map(cell_text, keys)), noun=noun))
