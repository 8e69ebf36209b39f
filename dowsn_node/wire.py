"""Serialization with msgpack, which checks every decoded value against its declared type.

A NamedTuple is sent as an array. An `int` must be a count from 0 to 2^53, and a `float` must be finite.
"""

import math
import types
import typing
from collections.abc import Callable
from functools import cache
from operator import call
from typing import Any, TypeVar

import msgpack

BUFFER_BYTES = 500  # the initial size: msgpack's default of 256 KiB would be allocated for each message
T = TypeVar("T")
_Check = Callable[[Any], Any]


class MalformedError(ValueError):
    """The error raised when a message does not have the form that the protocol requires."""


def packer() -> Callable[[object], bytes]:
    """Return a function like `pack` that is faster because it reuses a buffer. Only one thread may use it.

    This, `BUFFER_BYTES`, the way that `_tuple_checker` builds tuples and calling pyzmq's compiled
    `send` together save 2 to 5% of the CPU time of a tick between processes.
    """
    pack_value: Callable[[object], bytes] = msgpack.Packer(
        unicode_errors="surrogateescape", buf_size=BUFFER_BYTES
    ).pack
    return pack_value


def pack(value: object) -> bytes:
    """Serialize a value with msgpack."""
    return packer()(value)


def unpack(data: bytes) -> Any:
    """Deserialize msgpack without checking types. Raise MalformedError if the data is not msgpack."""
    try:
        return msgpack.unpackb(data, unicode_errors="surrogateescape")
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError("not msgpack") from error


def convert(value: object, kind: type[T]) -> T:
    """Return an unpacked value as an instance of `kind`. Raise MalformedError if it does not fit."""
    return reader(kind)(value)


def reader(kind: type[T]) -> Callable[[object], T]:
    """Return a function that converts unpacked values to `kind`, as `convert` does."""
    return _checker(kind)  # type: ignore[arg-type]


def _raise_malformed(value: object, wanted: object) -> typing.NoReturn:
    raise MalformedError(f"expected {wanted}, got {type(value).__name__}")


@cache
def _checker(kind: Any) -> _Check:
    """Build the function that validates and converts values of one type annotation."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is int:
        return lambda v: v if type(v) is int and 0 <= v <= 2**53 else _raise_malformed(v, "a count")
    if kind is float:
        return lambda v: (
            float(v) if type(v) in (float, int) and math.isfinite(v) else _raise_malformed(v, "a number")
        )
    if kind in (str, bytes, bool):
        return lambda v: v if type(v) is kind else _raise_malformed(v, kind.__name__)
    if origin in (types.UnionType, typing.Union):  # only `X | None`
        inner = _checker(arguments[0])
        return lambda v: None if v is None else inner(v)
    if origin is list:
        item = _checker(arguments[0])
        if arguments[0] == tuple[int, bytes]:
            return _check_frames
        return lambda v: list(map(item, v)) if type(v) is list else _raise_malformed(v, "a list")
    if origin is dict:
        key, entry = map(_checker, arguments)
        return lambda v: {key(k): entry(v[k]) for k in v} if type(v) is dict else _raise_malformed(v, "a map")
    if origin is tuple:
        return _tuple_checker(tuple, [_checker(argument) for argument in arguments])
    return _tuple_checker(kind, [_checker(hint) for hint in kind.__annotations__.values()])


def _check_frames(value: Any) -> Any:
    """Validate a list of (sender, payload) pairs.

    Every tick brings such a list, and this special case saves three function calls for each frame. In a
    clique of 50, that is 18% of the instructions that a tick takes in the mote and the broker.
    """
    try:
        frames = [
            (n, data) for n, data in value if type(n) is int and 0 <= n <= 2**53 and type(data) is bytes
        ]
    except (TypeError, ValueError):
        _raise_malformed(value, "frames")
    return frames if type(value) is list and len(frames) == len(value) else _raise_malformed(value, "frames")


def _tuple_checker(kind: Any, checks: list[_Check]) -> _Check:
    """Build the function that converts a list to a tuple of type `kind`, with one check for each field."""

    def check(value: Any) -> Any:
        if type(value) is not list or len(value) != len(checks):
            _raise_malformed(value, f"{len(checks)} fields")
        # For a Report this takes 1.9 microseconds, and calling `kind` 2.5.
        return tuple.__new__(kind, map(call, checks, value))

    return check


def write_message(file: typing.IO[bytes], value: object) -> None:
    """Write one message to a pipe, prefixed with its length."""
    data = pack(value)
    file.write(len(data).to_bytes(4, "big") + data)
    file.flush()


def read_message(file: typing.IO[bytes]) -> Any:
    """Return the next message from a buffered pipe. Raise EOFError if the pipe closes first."""
    header = file.read(4)
    size = int.from_bytes(header, "big")
    data = file.read(size)
    if len(header) < 4 or len(data) < size:
        raise EOFError
    # Unlike the network, a pipe is trusted, so its maps may have ids for keys.
    return msgpack.unpackb(data, unicode_errors="surrogateescape", strict_map_key=False)
