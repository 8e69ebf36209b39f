"""Sending a leader's outlines to its members, so that one of them can continue the search.

A message holds one outline, and a bit for each role that the search still has. The outline's matrix is sent
as a triangular factor in float32, which keeps even its smallest eigenvalues. If that is too long, its
diagonal is sent.
"""

import math
import struct

import numpy as np

from dowsn_node.algorithms.team import messages, rounds
from dowsn_node.algorithms.team.search.curvature import MOST_DENSE_VARIABLES
from dowsn_node.algorithms.team.search.outlines import Outline, Role

FEWEST_ROUNDS = 3  # between two messages
FRAMES_PER_ROUND = 2  # on average, at most
_FIELDS = struct.Struct("<BBHHd")  # role, mask of running roles, variables, population, the factor's scale


class Handover:
    """The outlines that a mote sends as a leader, and keeps as a member."""

    def __init__(self) -> None:
        self._bodies: dict[int, bytes] = {}
        self._wait = FEWEST_ROUNDS
        self._last_role = -1

    def payloads(self, outlines: dict[Role, Outline], most_frames: int) -> list[bytes]:
        """Return the payloads of the next outline, if one is due and fits. Call it once in each round."""
        self._wait -= 1
        if self._wait > 0 or not outlines:
            return []
        role = self._last_role = min(outlines, key=lambda each: (each <= self._last_role, each))
        body = _body(role, outlines, most_frames * rounds.PAYLOAD_BYTES)
        payloads = messages.payloads(messages.OUTLINE, 0, body) if body else []
        self._wait = max(FEWEST_ROUNDS, len(payloads) // FRAMES_PER_ROUND)
        return payloads

    def hear(self, body: bytes) -> None:
        """Keep a message of the mote's leader, and forget those about methods that have ended."""
        role, remaining = _FIELDS.unpack_from(body)[:2]
        running = _roles_in(remaining)
        self._bodies = {other: kept for other, kept in self._bodies.items() if other in running}
        self._bodies[role] = body

    def take(self) -> dict[Role, Outline]:
        """Return the outlines that were kept, and forget them."""
        bodies, self._bodies = self._bodies, {}
        return {Role(role): _outline(body) for role, body in bodies.items()}


def _roles_in(mask: int) -> set[Role]:
    return {role for role in Role if mask & (1 << role)}


def _body(role: Role, outlines: dict[Role, Outline], most_bytes: int) -> bytes | None:
    """Return the message for one outline, or None if it has no room or its numbers have overflowed."""
    centre, matrix, population = outline = outlines[role]
    dim = len(centre)
    room = (most_bytes - _FIELDS.size - 8 * dim) // 4
    if room < dim or not np.isfinite(matrix).all():
        return None
    with np.errstate(all="ignore"):
        if matrix.ndim == 2 and dim * (dim + 1) // 2 <= room:
            factor = np.linalg.qr(outline.root.T)[1][np.triu_indices(dim)]
        else:
            factor = np.sqrt(matrix.diagonal() if matrix.ndim == 2 else matrix)
    if not 0 < (scale := float(np.abs(factor).max())) < math.inf:
        return None
    fields = _FIELDS.pack(role, sum(1 << each for each in outlines), dim, population, scale)
    return b"".join([fields, centre.astype("<f8").tobytes(), (factor / scale).astype("<f4").tobytes()])


def _outline(body: bytes) -> Outline:
    _, _, dim, population, scale = _FIELDS.unpack_from(body)
    centre = np.frombuffer(body, "<f8", dim, _FIELDS.size)
    numbers = scale * np.frombuffer(body, "<f4", offset=_FIELDS.size + centre.nbytes).astype(float)
    if len(numbers) == dim:
        return Outline(centre, np.diag(numbers**2) if dim <= MOST_DENSE_VARIABLES else numbers**2, population)
    factor = np.zeros((dim, dim))
    factor[np.triu_indices(dim)] = numbers
    return Outline(centre, factor.T @ factor, population)
