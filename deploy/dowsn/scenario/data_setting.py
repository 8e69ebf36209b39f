"""The types of the settings `data` and `jac`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dowsn.errors import InputError
from dowsn.support.values import File, bad_value_error
from dowsn.user_code.naming import FROM_PYTHON, CodeReference, file_of, recorded_name

ON_NODES = "nodes"
"""The value of `data` which says that each `dowsn node` brings its own readings."""
PASSED = f"{FROM_PYTHON}readings"
"""What a record holds for readings that were passed from Python."""


def is_function(data: Any) -> bool:
    """Return whether `data` is a function that gives each mote its readings, or names one."""
    if not isinstance(data, str):
        return callable(data)
    return data != PASSED and (data.startswith(FROM_PYTHON) or file_of(data) is not None)


def is_table(data: Any) -> bool:
    """Return whether `data` is the path of a table."""
    return isinstance(data, str) and data not in (ON_NODES, PASSED) and not is_function(data)


def recorded_data(data: Any) -> str | None:
    """Return how a record names the setting `data`."""
    if is_function(data):
        return recorded_name(data)
    if is_table(data):
        return os.path.abspath(os.path.expanduser(str(data)))  # noqa: PTH100, PTH111
    return data if data is None or (isinstance(data, str) and data == ON_NODES) else PASSED


class Data(CodeReference):
    """The type of the setting `data`."""

    def __init__(self) -> None:
        super().__init__(
            "a table's FILE, FILE.py:FUNC or nodes, or in Python a mapping, a list or a function"
        )

    def check(self, name: str, value: Any) -> Any:
        if hasattr(value, "columns") or getattr(getattr(value, "dtype", None), "names", None):
            raise InputError(
                f"{name} is one table, and each mote needs its own readings: "
                'pass a mapping, or table.groupby("id")'
            )
        if is_function(value) or (isinstance(value, str) and value.endswith(".py")):
            return super().check(name, value)
        if isinstance(value, str | os.PathLike):
            return File().check(name, value)
        if hasattr(value, "ngroups"):  # a pandas groupby, whose keys are the ids
            value = {key[0] if isinstance(key, tuple) and len(key) == 1 else key: own for key, own in value}
        elif hasattr(value, "to_dict"):  # a pandas Series, whose index holds the ids
            if not getattr(getattr(value, "index", None), "is_unique", True):
                raise InputError(f"{name} repeats an id in its index: pass {name}.groupby(level=0)")
            value = value.to_dict()
        elif getattr(value, "ndim", 0):
            value = list(value)
        if not isinstance(value, Mapping | Sequence) or isinstance(value, bytes):
            raise bad_value_error(name, self, value)
        if not len(value):
            raise InputError(f"{name} holds the readings of no mote")
        return value

    def from_folder(self, value: Any, folder: Path) -> Any:
        return File().from_folder(value, folder) if is_table(value) else super().from_folder(value, folder)


class Jac(CodeReference):
    """The type of the setting `jac`: a function, or True if the objective returns its gradient too."""

    def __init__(self) -> None:
        super().__init__("FILE.py:FUNC, or true if the objective returns its value and its gradient")

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, bool | str) and str(value).lower() in ("true", "false"):
            return str(value).lower() == "true" or None
        return super().check(name, value)
