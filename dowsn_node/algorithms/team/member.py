"""The role of a mote that evaluates the points which its leader sends."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.team import long_replies, messages, rounds
from dowsn_node.algorithms.team.leader import SILENT_ROUNDS
from dowsn_node.algorithms.team.messages import Beacon, Reply
from dowsn_node.algorithms.team.rounds import Slot
from dowsn_node.algorithms.team.search.state import Array

MOST_REFUSALS = 8  # beacons in a row that do not list the mote
RANDOM_SLOT_CHANCE = 0.5  # a late reply may be colliding in its own slot, or may just have been lost


class Member:
    """A member ticks twice in a round: to read its job, and to reply."""

    def __init__(self, context: Context, leader: int, fatal: Sequence[float]) -> None:
        """`fatal` has the digests of some fatal points, which go with the request to join."""
        self._fatal = fatal
        self._context, self.leader = context, leader
        self._beacon = Beacon(Slot(), False, 0, ())
        self.phase = self._reply_phase()
        self.is_replying = True
        """Whether the tick that is due, or under way, is the one that sends the reply."""
        self.was_accepted = False
        self._silent_rounds = self._refusals = 0
        self._job = 0
        self._points: deque[Array] = deque()
        self._last_point = np.full(len(context.bounds), math.nan)
        self._rows: list[Sequence[float]] = []
        self._reply: list[bytes] = []
        self._parts: list[bytes] = []
        self._requested: list[bytes] | None = None  # None until the leader has asked for a part

    @property
    def is_exhausted(self) -> bool:
        return self._beacon.is_exhausted

    @property
    def has_lost_leader(self) -> bool:
        """Whether the leader has fallen silent, has dropped this mote, or does not accept it."""
        is_silent = self._silent_rounds > (SILENT_ROUNDS if self.was_accepted else MOST_REFUSALS)
        return is_silent or self._refusals > (0 if self.was_accepted else MOST_REFUSALS)

    def has_outsiders(self, neighbours: list[int]) -> bool:
        """Return whether any of these motes is not in the team."""
        return any(node != self.leader and node not in self._beacon.members for node in neighbours)

    def ask(self) -> Array | None:
        return self._points[0] if self._points else None

    def tell(self, values: Sequence[float]) -> None:
        self._points.popleft()
        self._rows.append(values)
        self._reply = []

    def send(self, left: float) -> list[bytes]:
        """Return this tick's payloads, and set the phase of the next."""
        if not self.is_replying:
            self.phase = self._reply_phase()
            if not self._requested:
                return []
            parts, self._requested = self._requested, []
            return parts
        self.phase = self._beacon.slot.reading_phase
        self._silent_rounds += 1
        if not self._reply:  # repeats must be the same, for their fragments to add up
            count = 1 + len(self._context.equalities)
            rows = [row if len(row) == count else [math.inf] * count for row in self._rows]
            values = [] if self._points else [value for row in rows for value in row]
            if self._is_long(values):
                self._parts, values = long_replies.split(self.leader, self._job, values), []
            reply = Reply(self._job, int(min(left, messages.NO_LIMIT)), values if self._job else self._fatal)
            self._reply = messages.payloads(messages.REPLY, self.leader, reply.body())
        return self._reply + self._parts[:1] if self._requested is None else self._reply

    def end_tick(self) -> None:
        self.is_replying = not self.is_replying

    def hear_beacon(self, beacon: Beacon) -> None:
        self._beacon, self._silent_rounds = beacon, 0
        is_listed = self._context.node in beacon.members
        self._refusals = 0 if is_listed else self._refusals + 1
        self.was_accepted |= is_listed

    def hear_job(self, body: bytes) -> None:
        """Take a job, unless it is a repeat or builds on a job that this mote had in an earlier life."""
        self._silent_rounds = 0
        if (number := messages.job_number(body)) > self._job and not self._points:
            points = messages.job_points(body, self._last_point)
            if not np.isnan(points[0]).any():
                self._job, self._points, self._last_point = number, deque(points), points[-1]
                self._rows, self._reply, self.was_accepted = [], [], True
                self._parts, self._requested = [], None

    def hear_request(self, body: bytes) -> None:
        """Note the parts to send at the next tick that reads a job."""
        if asked := [self._parts[k] for k in long_replies.requested(body, self._job) if k < len(self._parts)]:
            self._requested = asked

    def _is_long(self, values: Sequence[float]) -> bool:
        """Return whether the period was chosen for fewer constraints, and these would overrun the slot."""
        room = self._beacon.slot.reply_frames(self._context.period_s, len(self._beacon.members))
        is_unusual = len(self._context.equalities) > rounds.USUAL_CONSTRAINTS
        return is_unusual and len(values) > long_replies.PART_VALUES * min(
            2 * room, long_replies.MOST_REQUESTED
        )

    def _reply_phase(self) -> float:
        """Return the start of this mote's slot, or a random time if it has none or was not heard in it."""
        beacon, node, random = self._beacon, self._context.node, self._context.rng.random
        if node not in beacon.members:
            return 0.5 + 0.45 * random()
        place = beacon.members.index(node)
        if beacon.is_overdue(place) and random() < RANDOM_SLOT_CHANCE:
            return beacon.slot.in_replies(0.9 * random())
        return beacon.slot.in_replies(place / len(beacon.members))
