"""The value types of settings. Each checks a value from Python, a file or a flag in the same way."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Protocol

from dowsn.errors import InputError, short_repr, unknown_name_error

LONGEST_S = 1e9  # a float still holds this time exactly in whole microseconds
FARTHEST_M = 1e9


class ValueType(Protocol):
    """The interface of a setting's type, which describes and checks the values that it allows."""

    @property
    def allowed(self) -> str:
        """A phrase for the allowed values, such as "true or false", for help and error messages."""

    def check(self, name: str, value: Any) -> Any:
        """Return the value in its normal form, parsing it if it is text.

        Raise an InputError that refers to the value as `name` if it is not allowed.
        """


def bad_value_error(name: str, kind: ValueType, value: object) -> InputError:
    """Return the InputError that says which values `name` allows, and which it was given."""
    return InputError(f"{name} must be {kind.allowed}, not {short_repr(value)}")


def _as_number(value: Any) -> Any:
    """Return the value if it is a number, the parsed number if it is numeric text, or else None."""
    if isinstance(value, str):
        for parse in (int, float):
            with contextlib.suppress(ValueError):
                return parse(value)
    return value if isinstance(value, Real) and not isinstance(value, bool) else None


def _format_limit(limit: float) -> str:
    """Format a number with thousands separators and no trailing zeros. Only a tiny one has an exponent."""
    return f"{limit:g}" if 0 < limit < 1e-6 else f"{limit:,.6f}".rstrip("0").rstrip(".")


@dataclass(frozen=True)
class Integer:
    """The type of a whole number from `low` to `high`, inclusive."""

    low: int
    high: int

    @property
    def allowed(self) -> str:
        return f"a whole number from {self.low:,} to {self.high:,}"

    def check(self, name: str, value: Any) -> int:
        number = _as_number(value)
        if number is None or not self.low <= number <= self.high:
            raise bad_value_error(name, self, value if number is None else number)
        if not isinstance(number, Integral) and number != int(number):
            raise bad_value_error(name, self, number)
        return int(number)


@dataclass(frozen=True)
class Number:
    """The type of a finite number from `low` to `high`, inclusive."""

    low: float = -1.7e308
    high: float = 1.7e308

    @property
    def allowed(self) -> str:
        if self == Number():
            return "a finite number"
        return f"a number from {_format_limit(self.low)} to {_format_limit(self.high)}"

    def check(self, name: str, value: Any) -> float:
        number = _as_number(value)
        if number is None or not self.low <= number <= self.high:  # NaN fails every comparison
            raise bad_value_error(name, self, value if number is None else number)
        return float(number)


@dataclass(frozen=True)
class Choice:
    """The type of a name from a fixed list, or an alias of one. Case is ignored, and _ counts as -."""

    names: Iterable[str]
    aliases: Mapping[str, str] = field(default_factory=dict)

    @property
    def allowed(self) -> str:
        return f"one of {', '.join(self.names)}"

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise bad_value_error(name, self, value)
        word = value.strip().lower().replace("_", "-")
        word = self.aliases.get(word, word)
        if word not in self.names:
            raise unknown_name_error(name.removeprefix("--"), value, self.names)
        return word


class Boolean:
    """The type of a switch, which takes only True or False."""

    allowed = "true or false"

    def check(self, name: str, value: Any) -> bool:
        if not isinstance(value, bool):
            raise bad_value_error(name, self, value)
        return value


class Speed:
    """The type of a clock speed: a multiple of real time, or "max"."""

    allowed = "max, or a number from 0.001 to 1,000,000"

    def check(self, name: str, value: Any) -> float | str:
        if isinstance(value, str) and value.strip().lower() == "max":
            return "max"
        try:
            return Number(1e-3, 1e6).check(name, value)
        except InputError:
            raise bad_value_error(name, self, value) from None


class FilePath:
    """The type of a path, which need not exist."""

    allowed = "a path"

    def check(self, name: str, value: Any) -> str:
        path = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(path, str) or not path or "\0" in path:
            raise bad_value_error(name, self, value)
        return path


class File(FilePath):
    """The type of an input file's path, which in a scenario file is relative to that file's folder."""

    def from_folder(self, value: Any, folder: Path) -> Any:
        """Return the path with ~ expanded and, if it is relative, joined to `folder`."""
        return os.fspath(folder / os.path.expanduser(value))  # noqa: PTH111 - it never raises


class Address(FilePath):
    """The type of a network address. Its syntax is checked later, where it is used."""

    allowed = "an address such as tcp://HOST:PORT"


class DaskScheduler(FilePath):
    """The type of the setting `dask`, which says how to reach a Dask scheduler."""

    allowed = (
        "an address such as tcp://HOST:PORT, a scheduler's FILE.json, or in Python a Client or a cluster"
    )

    def check(self, name: str, value: Any) -> Any:
        modules = {kind.__module__ for kind in type(value).__mro__}  # which spares importing Dask
        is_object = modules & {"distributed.client", "distributed.deploy.cluster"}
        return value if is_object and hasattr(value, "scheduler_info") else super().check(name, value)


class ColumnRoles:
    """The type of the setting `columns`, which says what each column of a user's table holds."""

    allowed = "text such as id,x,y or x=East,y=North"

    def check(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or not value.strip():
            raise bad_value_error(name, self, value)
        return value


class Point:
    """The type of a position in metres, given as (x, y), (x, y, z) or text. A missing z is 0."""

    allowed = f"X,Y or X,Y,Z in metres, each within {_format_limit(FARTHEST_M)} of 0"

    def check(self, name: str, value: Any) -> tuple[float, float, float]:
        try:
            parts = value.split(",") if isinstance(value, str) else value
            x, y, *z = [Number(-FARTHEST_M, FARTHEST_M).check(name, part) for part in parts]
            (height,) = z or [0.0]
        except (TypeError, ValueError):
            raise bad_value_error(name, self, value) from None
        return x, y, height


def normal_key(written: object) -> str:
    """Return a key as the settings spell it: in lower case, with _ in place of -."""
    return str(written).strip().lower().replace("-", "_")


def normal_keys(table: Mapping[Any, Any], known: Iterable[str]) -> dict[str, Any]:
    """Return the table with `normal_key` applied to its keys, refusing an unknown or repeated key."""
    normal: dict[str, Any] = {}
    for written, value in table.items():
        key = normal_key(written)
        if key not in known:
            raise unknown_name_error("key", written, known)
        if key in normal:
            raise InputError(f"{key} is given twice")
        normal[key] = value
    return normal
