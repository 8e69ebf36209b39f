"""Waves over a lossy radio: a question floods outwards and builds a tree, and sums come back up it.

This is the echo algorithm with extinction (Tel, Introduction to Distributed Algorithms). A wave is named by
its number and its root, and a mote leaves any wave for a later one. Nothing is sent only once: a mote repeats
what its neighbours still lack, and every frame's header tells them how far it is. Otherwise it keeps
nearly quiet, since collisions are what slows a wave.

A mote
    joins a later wave once it has that wave's whole question from two-way neighbours. The last of them
        becomes its parent.
    is done when every two-way neighbour is in its wave, or has had `PATIENCE_TICKS` to get there, and the
        sums of all its children have come. It then sends its own sum, until its parent has that.
    leads a new wave if it loses its parent, or if it has just started and has heard of no wave.
"""

import itertools
import struct
from collections.abc import Iterable
from typing import NamedTuple

from dowsn_node.sharing.neighbours import HEADER_BYTES, SILENT_TICKS, Neighbours
from dowsn_node.sharing.packets import MAX_PAYLOAD_BYTES

PATIENCE_TICKS = SILENT_TICKS
GREETING_TICKS = 5  # how long a mote that has just started takes to learn its neighbours
LONELY_TICKS = 20  # the same, while it knows of none
JOINING_TICKS = 5 * SILENT_TICKS  # how long it waits for the next wave, if it was too late for this one
KEEP_ALIVE_TICKS = 4  # between the frames of a mote that has nothing to say
WEAK_TICKS = 16  # a neighbour that is silent for this long may not hear this mote well either
BURST = 4  # the most parts that a mote sends at one tick

_HEADER = struct.Struct("<IIIBH")  # the wave's number and root, the sender's parent, the kind, and the part
_RECEIPT = struct.Struct("<IHQ")  # a child, the first part that it still owes, and 64 bits for those after
PART_BYTES = MAX_PAYLOAD_BYTES - HEADER_BYTES - _HEADER.size - 1  # ADMM marks the frames of its check
# The kinds of frame. Only a mote that is done sends the last two.
_WORKING, _QUESTION, _RECEIPTS, _SUM, _DONE = range(5)


class _Status(NamedTuple):
    """What a neighbour's latest header said."""

    wave: tuple[int, int]
    """The number and the negated root, so that of two waves with one number the lower root's is later."""
    parent: int
    is_done: bool
    heard_at: int


class Waves:
    """One mote's place in the current wave."""

    def __init__(self, node: int) -> None:
        self.sum_bytes = 0
        """The length of each sum in the current wave, which the caller knows from its question."""
        self._node = node
        self._neighbours = Neighbours(node)
        self._statuses: dict[int, _Status] = {}  # of the two-way neighbours
        self._ticks = 0
        self._highest_number = 0
        self._coming: tuple[tuple[int, int], dict[int, bytes]] = (0, 0), {}  # a later wave's question
        self._is_asked = False
        self._turn = 0  # where the rotation through the parts stands
        self._enter((0, 0), 0, b"")

    def _enter(self, wave: tuple[int, int], parent: int, question: bytes) -> None:
        self._wave, self._parent, self._question = wave, parent, _split(question)
        self._entered_at = self._done_at = self._ticks
        self._parts: dict[int, dict[int, bytes]] = {}  # of each child's sum, until it is whole
        self._summed: set[int] = set()
        self._whole_sums: list[bytes] = []
        self._owed_receipts: set[int] = set()
        self._unsent: dict[int, bytes] = {}  # the parts of its own sum that the parent lacks
        self.is_done = False

    @property
    def number(self) -> int:
        """The number of the mote's wave, which is 0 before the first."""
        return self._wave[0]

    @property
    def neighbours(self) -> list[int]:
        """The ids of the two-way neighbours."""
        return list(self._statuses)

    @property
    def must_lead(self) -> bool:
        """Whether the mote has to start a wave of its own."""
        if self._parent:
            parent = self._statuses.get(self._parent)
            return parent is None or parent.wave < self._wave  # it is gone, or has been restarted
        if self.number:
            return False
        if any(status.wave[0] for status in self._statuses.values()):
            return self._ticks >= JOINING_TICKS
        return self._ticks >= (
            GREETING_TICKS if self._statuses and not self._highest_number else LONELY_TICKS
        )

    @property
    def has_all_sums(self) -> bool:
        """Whether no further sum can be expected in this wave."""
        return not self._awaits_neighbours() and all(
            node in self._summed
            for node, status in self._statuses.items()
            if status.wave == self._wave and status.parent == self._node
        )

    def lead(self, question: bytes) -> None:
        """Start the next wave, as its root."""
        latest = max([self.number, *(status.wave[0] for status in self._statuses.values())])
        self._enter((latest + 1, -self._node), 0, question)

    def take_sums(self) -> list[bytes]:
        """Return the children's sums that have become whole since the last call."""
        sums, self._whole_sums = self._whole_sums, []
        return sums

    def finish(self, total: bytes) -> None:
        """Mark the mote as done. `total` is the sum over the mote and its subtree."""
        self.is_done, self._done_at = True, self._ticks
        self._unsent = _split(total) if self._parent else {}

    def send(self) -> list[bytes]:
        """Return this tick's payloads."""
        frames = []
        if self.is_done:
            frames += [(_SUM, *part) for part in self._next_burst(self._unsent)]
            if self._ticks < self._done_at + 2:  # its ancestors wait for these, so at first they go twice
                frames = (2 * frames)[:BURST]
        else:
            if self._awaits_neighbours():
                frames += [(_QUESTION, *part) for part in self._next_burst(self._question)]
            if self._owed_receipts:
                frames.append((_RECEIPTS, 0, self._receipts()))
        if not frames and self._owes_a_header():
            frames.append((_DONE if self.is_done else _WORKING, 0, b""))
        self._is_asked = False
        number, root = self._wave[0], -self._wave[1]
        return [
            self._neighbours.wrap(_HEADER.pack(number, root, self._parent, kind, part) + body)
            for kind, part, body in frames
        ]

    def receive(self, frames: Iterable[tuple[int, bytes]]) -> bytes | None:
        """Take a tick's frames. If they bring the mote into a later wave, return that wave's question."""
        self._ticks += 1
        bodies = self._neighbours.receive(frames)
        two_way, heard, joined = set(self._neighbours.two_way), set(self._neighbours.heard), None
        for sender, data in bodies:
            if len(data) < _HEADER.size:
                continue
            number, root, parent, kind, part = _HEADER.unpack_from(data)
            wave, body = (number, -root), data[_HEADER.size :]
            self._highest_number = max(self._highest_number, number)
            if sender not in two_way and parent != self._node:  # a child has shown that it hears this mote
                self._statuses.pop(sender, None)
                continue
            self._statuses[sender] = _Status(wave, parent, kind >= _SUM, self._ticks)
            # The sender waits to hear from its neighbours or its parent, or is in a later wave.
            self._is_asked |= (
                kind == _QUESTION or (kind == _SUM and parent == self._node) or wave > self._wave
            )
            if kind == _QUESTION and wave > self._wave:
                joined = self._take_question(sender, wave, part, body) or joined
            elif kind == _SUM and wave == self._wave and parent == self._node and not self.is_done:
                self._take_sum(sender, part, body)
            elif kind == _RECEIPTS and wave == self._wave and sender == self._parent:
                self._take_receipts(body)
        self._statuses = {node: status for node, status in self._statuses.items() if node in heard}
        if (status := self._statuses.get(self._parent)) and (status.is_done or status.wave > self._wave):
            self._unsent = {}
        return joined

    def _owes_a_header(self) -> bool:
        """Return whether a mote with no part to send must still send a header, to show its status."""
        ticks = self._ticks
        return (
            self._is_asked
            or ticks < max(LONELY_TICKS, self._entered_at + 2)
            or (ticks + self._node) % KEEP_ALIVE_TICKS == 0
            or not self._statuses
            or any(ticks - status.heard_at > WEAK_TICKS for status in self._statuses.values())
        )

    def _awaits_neighbours(self) -> bool:
        """Return whether a two-way neighbour may still join this wave."""
        return self._ticks < self._entered_at + PATIENCE_TICKS and any(
            status.wave != self._wave for status in self._statuses.values()
        )

    def _next_burst(self, parts: dict[int, bytes]) -> list[tuple[int, bytes]]:
        """Return the next few parts, in rotation."""
        ordered = sorted(parts.items(), key=lambda part: (part[0] < self._turn, part[0]))[:BURST]
        self._turn = ordered[-1][0] + 1 if ordered else 0
        return ordered

    def _take_question(self, sender: int, wave: tuple[int, int], part: int, body: bytes) -> bytes | None:
        if wave > self._coming[0]:
            self._coming = wave, {}
        if wave != self._coming[0]:
            return None
        parts = self._coming[1]
        parts[part] = body
        if len(parts) <= (last := max(parts)) or len(parts[last]) == PART_BYTES:
            return None
        self._enter(wave, sender, question := _joined(parts))
        return question

    def _take_sum(self, child: int, part: int, body: bytes) -> None:
        self._owed_receipts.add(child)
        if child in self._summed:
            return
        parts = self._parts.setdefault(child, {})
        parts[part] = body
        if len(parts) == _count_parts(self.sum_bytes):
            self._whole_sums.append(_joined(self._parts.pop(child)))
            self._summed.add(child)

    def _receipts(self) -> bytes:
        """Return a body that tells some of the children which parts of their sums have come."""
        body = b""
        for child in sorted(self._owed_receipts)[: PART_BYTES // _RECEIPT.size]:
            self._owed_receipts.remove(child)
            parts = range(_count_parts(self.sum_bytes)) if child in self._summed else self._parts[child]
            first = next(part for part in itertools.count() if part not in parts)
            later = sum(1 << (part - first) for part in parts if 0 < part - first < 64)
            body += _RECEIPT.pack(child, first, later)
        return body

    def _take_receipts(self, body: bytes) -> None:
        for child, first, later in _RECEIPT.iter_unpack(body):
            if child == self._node:
                self._unsent = {k: data for k, data in self._unsent.items() if not _has_come(k, first, later)}


def _has_come(part: int, first: int, later: int) -> bool:
    """Return whether a receipt covers a part: it covers all before `first`, and those in the mask `later`."""
    return part < first or bool(later & (1 << (part - first)))


def _count_parts(size: int) -> int:
    """Return the number of parts of a message. The last is never full, which shows that it is the last."""
    return size // PART_BYTES + 1


def _split(data: bytes) -> dict[int, bytes]:
    return {
        part: data[part * PART_BYTES : (part + 1) * PART_BYTES] for part in range(_count_parts(len(data)))
    }


def _joined(parts: dict[int, bytes]) -> bytes:
    return b"".join(data for _, data in sorted(parts.items()))
