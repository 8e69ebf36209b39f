"""The packet format in which motes broadcast a solution.

A solution's body is the fitness, the variables and, in a run with constraints, the violation, little-endian.
A body that fits in one payload is sent as the msgpack array `[tag, body]`, where the tag is the size of one
number in bytes. A longer body is split into fragments, each the array `[version, index, count, bytes]`.
"""

import math
from collections.abc import Iterable

import msgpack

from dowsn_node import wire
from dowsn_node.numerics.arithmetic import Arithmetic, Vector
from dowsn_node.numerics.ranking import TOLERANCE, Score

MAX_PAYLOAD_BYTES = 128
_HEADER_BYTES = 4  # array header, tag, bin8 header
_WHOLE_BYTES = MAX_PAYLOAD_BYTES - _HEADER_BYTES
_FRAGMENT_BYTES = MAX_PAYLOAD_BYTES - 10  # array header, 32-bit version, index, count, bin8 header
MAX_FRAGMENTS = 127  # index and count take one byte each
LARGEST_VERSION = 2**32 - 1


def encode(x: Vector, fitness: float, version: int, arithmetic: Arithmetic) -> list[bytes]:
    """Return the payloads that carry one solution. Each solution of a sender needs its own `version`."""
    body = arithmetic.pack(
        [fitness.value, *x, fitness.violation] if isinstance(fitness, Score) else [fitness, *x]
    )
    if len(body) <= _WHOLE_BYTES:
        return [wire.pack([arithmetic.width, body])]
    parts = [body[start : start + _FRAGMENT_BYTES] for start in range(0, len(body), _FRAGMENT_BYTES)]
    if len(parts) > MAX_FRAGMENTS:
        raise ValueError(f"{len(x)} {arithmetic.name} variables need more than {MAX_FRAGMENTS} fragments")
    version &= LARGEST_VERSION
    return [wire.pack([version, index, len(parts), part]) for index, part in enumerate(parts)]


class Assembler:
    """A reassembler of solutions from payloads, with one buffer per sender. It ignores malformed payloads."""

    __slots__ = ("_arithmetic", "_buffers", "_count", "_header", "_size", "_whole_bytes")

    def __init__(self, dim: int, arithmetic: Arithmetic) -> None:
        self._size = (dim + 1) * arithmetic.width
        self._arithmetic = arithmetic
        self._whole_bytes = _HEADER_BYTES + self._size if self._size <= _WHOLE_BYTES else -1
        self._header = wire.pack([arithmetic.width, bytes(self._size)])[:_HEADER_BYTES]
        self._count = math.ceil(self._size / _FRAGMENT_BYTES)
        self._buffers: dict[int, tuple[int, dict[int, bytes]]] = {}

    def take(self, frames: Iterable[tuple[int, bytes]], below: float) -> list[tuple[int, float, bytes]]:
        """Return (sender, fitness, body) for each solution that these frames complete.

        Solutions whose fitness is not less than `below` are left out.
        """
        first, unit, whole = self._arithmetic.first, self._arithmetic.unit, self._whole_bytes
        limit, taken = below / unit, []
        for sender, payload in frames:
            if len(payload) != whole:
                body = self._add_payload(sender, payload)
            elif first(payload, _HEADER_BYTES)[0] >= limit:
                # Most solutions are no better. Rejecting them by `first`, before any unpacking, saves 37% of
                # the instructions in a clique of 50.
                continue
            else:
                body = payload[_HEADER_BYTES:] if payload.startswith(self._header) else None
            if body is not None and -math.inf < (fitness := first(body)[0] * unit) < below:
                taken.append((sender, fitness, body))
        return taken

    def _add_payload(self, sender: int, payload: bytes) -> bytes | None:
        """Buffer a payload if it is a valid fragment, and return the body if that completes it."""
        if len(payload) > MAX_PAYLOAD_BYTES:
            return None
        try:
            packet = msgpack.unpackb(payload)
        except (ValueError, TypeError, msgpack.UnpackException):
            return None
        match packet:
            case [int() as version, int() as index, self._count, bytes() as part]:
                return self._add_fragment(sender, version, index, part)
        return None

    def _add_fragment(self, sender: int, version: int, index: int, part: bytes) -> bytes | None:
        """Store a fragment, dropping any of another version, and return the body once it is complete."""
        expected = min(_FRAGMENT_BYTES, self._size - index * _FRAGMENT_BYTES)
        if not 0 <= index < self._count or len(part) != expected:
            return None
        if sender not in self._buffers or self._buffers[sender][0] != version:
            self._buffers[sender] = version, {}
        parts = self._buffers[sender][1]
        parts[index] = part
        if len(parts) < self._count:
            return None
        del self._buffers[sender]
        return b"".join([parts[i] for i in range(self._count)])


class ConstrainedAssembler(Assembler):
    """The same for a run with constraints. It gives each solution's `Score`, and drops the violation."""

    def __init__(self, dim: int, arithmetic: Arithmetic, tolerance: float = TOLERANCE) -> None:
        super().__init__(dim + 1, arithmetic)
        self._tolerance = tolerance

    def take(self, frames: Iterable[tuple[int, bytes]], below: float) -> list[tuple[int, float, bytes]]:
        end, taken = self._size - self._arithmetic.width, list[tuple[int, float, bytes]]()
        for sender, value, body in super().take(frames, math.inf):
            (violation,) = self._arithmetic.unpack(body[end:])
            if 0 <= violation < math.inf and (score := Score(value, violation, (), self._tolerance)) < below:
                taken.append((sender, score, body[:end]))
        return taken
