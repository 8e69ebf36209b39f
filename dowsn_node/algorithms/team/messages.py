"""What the motes of a team tell each other. Numbers are little-endian, and points are exact.

A payload starts with a letter for its kind and the id of the mote that it is meant for, or 0 for all:

    H   hello    From a mote that has no team yet. Its body has the digests of some fatal points.
    L   beacon   From a leader, in every round.
    J   job      From a leader: points to evaluate.
    R   reply    From a member, in every round. The first is its request to join.
    B   best     The best point that the sender knows, its values, and the floor of any local minimum.
    O   outline  From a leader: where one of its methods stands. `handover` has its form.
    P   part     From a member: a part of a long reply. `long_replies` has its form, and that of the next.
    Q   request  From a leader: the parts that it lacks.

The body of J, R, B and O is split into fragments. A frame of another algorithm fails their checksum.
A fatal point is one that has ended a mote's process.
"""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dowsn_node.algorithms.team.rounds import PAYLOAD_BYTES, Slot
from dowsn_node.algorithms.team.search.state import Array
from dowsn_node.sharing.fragments import Fragments

HELLO, BEACON, JOB, REPLY, BEST, OUTLINE, PART, REQUEST = b"HLJRBOPQ"
HEADER = struct.Struct("<BI")
MOST_MEMBERS = 27  # that a beacon can list
MOST_DIGESTS = 13  # that a hello or a request to join has room for
NO_LIMIT = 2**32 - 1  # the evaluations that a mote has left if it has no budget

_BEACON = struct.Struct("<HH?I")
_JOB = struct.Struct("<I")
_REPLY = struct.Struct("<II")


def new_fragments() -> Fragments:
    return Fragments(PAYLOAD_BYTES + 6)


def payloads(kind: int, addressee: int, body: bytes) -> list[bytes]:
    """Return the payloads that carry a job, a reply, a best or an outline."""
    return [HEADER.pack(kind, addressee) + part for part in new_fragments().split(body)]


def digest(x: Array) -> float:
    """Return a whole number of 48 bits that stands for a point."""
    data = (x + 0.0).astype("<f8").tobytes()
    return float(int.from_bytes(hashlib.blake2s(data, digest_size=6).digest()))


def hello(digests: Sequence[float]) -> bytes:
    return HEADER.pack(HELLO, 0) + struct.pack(f"<{len(digests)}d", *digests)


def digests_in_hello(body: bytes) -> Sequence[float]:
    return struct.unpack_from(f"<{len(body) // 8}d", body)


class Beacon(NamedTuple):
    """A leader's broadcast of its team's slot and members."""

    slot: Slot
    is_exhausted: bool
    """Whether no point is left to evaluate."""
    overdue: int
    """A bit for each member, which is set if its reply is late."""
    members: tuple[int, ...]

    def is_overdue(self, place: int) -> bool:
        """Return whether the reply of `members[place]` is late."""
        return bool(self.overdue & (1 << place))

    def payload(self) -> bytes:
        fields = _BEACON.pack(*self.slot, self.is_exhausted, self.overdue)
        return HEADER.pack(BEACON, 0) + fields + struct.pack(f"<{len(self.members)}I", *self.members)

    @classmethod
    def read(cls, body: bytes) -> "Beacon | None":
        count, rest = divmod(len(body) - _BEACON.size, 4)
        if count < 0 or rest:
            return None
        turn, turns, is_exhausted, overdue = _BEACON.unpack_from(body)
        members = struct.unpack_from(f"<{count}I", body, _BEACON.size)
        return cls(Slot(turn, turns), is_exhausted, overdue, members) if turn < turns else None


class Reply(NamedTuple):
    """A member's report on its latest job."""

    job: int
    """The job's number, or 0 if it has had none from this leader."""
    left: int
    """The evaluations that the member has left."""
    values: Sequence[float]
    """The values of all the job's points in a row, or none while it is being done or if they go in parts.

    Without a job, the digests of some fatal points.
    """

    def body(self) -> bytes:
        return _REPLY.pack(self.job, self.left) + struct.pack(f"<{len(self.values)}d", *self.values)

    @classmethod
    def read(cls, body: bytes) -> "Reply":
        values = struct.unpack_from(f"<{(len(body) - _REPLY.size) // 8}d", body, _REPLY.size)
        job, left = _REPLY.unpack_from(body)
        return cls(job, left, values)


def job_header(number: int) -> bytes:
    return _JOB.pack(number)


def point_bytes(x: Array, before: Array) -> bytes:
    """Encode a point of a job: a mask of the variables that differ from the point before, and their values.

    The points of a gradient thus take two numbers each. Before a member's first point, all variables are NaN.
    """
    differs = x != before
    return b"".join([np.packbits(differs).tobytes(), x[differs].astype("<f8").tobytes()])


def job_number(body: bytes) -> int:
    number: int = _JOB.unpack_from(body)[0]
    return number


def job_points(body: bytes, before: Array) -> list[Array]:
    """Return the points of a job, given the last point of the job before."""
    points, start, dim = [], _JOB.size, len(before)
    mask_bytes = (dim + 7) // 8
    while start < len(body):
        differs = np.unpackbits(np.frombuffer(body, np.uint8, mask_bytes, start), count=dim).view(bool)
        numbers = np.frombuffer(body, "<f8", np.count_nonzero(differs), start + mask_bytes)
        before = before.copy()
        before[differs] = numbers
        points.append(before)
        start += mask_bytes + numbers.nbytes
    return points
