"""How a scenario names a user's objective or algorithm."""

import functools
import os
import re
from pathlib import Path
from typing import Any

from dowsn.support.values import File, bad_value_error
from dowsn_node.user.guards import WithArguments

_SPEC = re.compile(r"(.+\.py|[^\W\d][\w.]*):([^\W\d][\w.]*)", re.DOTALL)
FROM_PYTHON = "<python>:"
"""The prefix under which a record names an object that was passed from Python."""


class CodeReference(File):
    """The type of a setting that takes `FILE.py:NAME`, `MODULE:NAME`, or from Python the object itself."""

    def __init__(self, allowed: str) -> None:
        self.allowed = allowed

    def check(self, name: str, value: Any) -> Any:
        if callable(value):
            return value
        text = value.strip() if isinstance(value, str) and "\0" not in value else ""
        if _SPEC.fullmatch(text) or text.startswith(FROM_PYTHON):
            return text
        raise bad_value_error(name, self, value)

    def from_folder(self, value: Any, folder: Path) -> Any:
        return super().from_folder(value, folder) if file_of(value) else value


def file_of(value: Any) -> str | None:
    """Return the path in `FILE.py:NAME`, or None for any other value."""
    path = value.rpartition(":")[0] if isinstance(value, str) else ""
    return path if path.endswith(".py") else None


def label(value: Any) -> str:
    """Return the short name of some code, which is the same for a file and for its module in any folder."""
    if isinstance(value, str):
        place, _, name = value.rpartition(":")
        return name if value.startswith(FROM_PYTHON) else f"{Path(place).name.removesuffix('.py')}:{name}"
    while isinstance(value, WithArguments | functools.partial):
        value = value.function if isinstance(value, WithArguments) else value.func
    return str(getattr(value, "__name__", type(value).__name__))


def recorded_name(value: Any) -> str:
    """Return the name under which a record holds some code. A file gets its absolute path."""
    if not isinstance(value, str):
        return FROM_PYTHON + label(value)
    return os.path.abspath(os.path.expanduser(value)) if file_of(value) else value  # noqa: PTH100, PTH111


def has_arguments(value: Any) -> bool:
    """Return whether an objective was given arguments besides `x`, which its name alone cannot restore."""
    return isinstance(value, WithArguments | functools.partial)
