"""Replies with the values of more constraints than a member's slot has time for.

The period is chosen before their number is known. So the member announces such a reply with its first part.
In each round, the leader then asks for as many parts as the time for work holds, in which the channel is
idle. Only parts that were lost are sent again, so the frames grow in proportion to the values.
"""

import math
import struct
from collections.abc import Iterable, Sequence

from dowsn_node.algorithms.team.messages import HEADER, PART, REQUEST

PART_VALUES = 14  # that fit a frame
MOST_REQUESTED = 59  # the parts that one frame can name
_PART = struct.Struct("<IHH")  # the job, the part's index, and the number of parts
_JOB = struct.Struct("<I")


def split(leader: int, job: int, values: Sequence[float]) -> list[bytes]:
    """Return the payloads of all parts of a reply."""
    rows = [values[start : start + PART_VALUES] for start in range(0, len(values), PART_VALUES)]
    return [
        HEADER.pack(PART, leader) + _PART.pack(job, index, len(rows)) + struct.pack(f"<{len(row)}d", *row)
        for index, row in enumerate(rows)
    ]


def request(member: int, job: int, indices: Sequence[int]) -> bytes:
    """Return the payload with which a leader asks for these parts."""
    return HEADER.pack(REQUEST, member) + _JOB.pack(job) + struct.pack(f"<{len(indices)}H", *indices)


def requested(body: bytes, job: int) -> Iterable[int]:
    """Return the parts that a request asks for, or none if it is about another job."""
    if not body.startswith(_JOB.pack(job)):
        return ()
    return struct.unpack_from(f"<{(len(body) - _JOB.size) // 2}H", body, _JOB.size)


class LongReply:
    """The parts of one reply that have reached the leader."""

    def __init__(self) -> None:
        self._count = math.inf
        self._parts: dict[int, Sequence[float]] = {}
        self._on_their_way: list[int] = []

    def hear(self, body: bytes, job: int) -> list[float]:
        """Keep a part if it is of this job. Return all values once they are there, and until then none."""
        if len(body) > _PART.size and body.startswith(_JOB.pack(job)):
            _, index, self._count = _PART.unpack_from(body)
            self._parts[index] = struct.unpack_from(f"<{(len(body) - _PART.size) // 8}d", body, _PART.size)
        if len(self._parts) < self._count:
            return []
        return [value for _, part in sorted(self._parts.items()) for value in part]

    def next_request(self, most: int) -> list[int]:
        """Return up to `most` missing parts. Call it once in each round: an answer takes two."""
        indices = range(int(self._count)) if self._parts else ()
        missing = [index for index in indices if index not in self._parts and index not in self._on_their_way]
        self._on_their_way = missing[: min(most, MOST_REQUESTED)]
        return self._on_their_way
