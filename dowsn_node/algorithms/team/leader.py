"""The role of the mote that runs a team's search and hands out its points."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.team import long_replies, messages, rounds
from dowsn_node.algorithms.team.long_replies import LongReply
from dowsn_node.algorithms.team.messages import Beacon, Reply
from dowsn_node.algorithms.team.rounds import Slot
from dowsn_node.algorithms.team.search.lanes import Trial
from dowsn_node.algorithms.team.search.portfolio import Portfolio
from dowsn_node.algorithms.team.search.state import Array

SILENT_ROUNDS = 16  # a mote that is not heard for this long is taken for gone
MOST_REPEATS = 60  # a member that still lacks its job after this many is dropped
GATHERING_ROUNDS = 2  # a new leader waits this long for its members
MOST_PAUSED_ROUNDS = 10  # in a row, while a leader saves its budget for members that have more left
MOST_CAUTIOUS_ROUNDS = 200  # the same once a point has been fatal, as the search would end with its leader
RANDOM_PHASE_CHANCE = 0.5  # leaders that cannot hear each other may collide at a neighbour in every round


@dataclass
class _Member:
    """What a leader knows of one member."""

    left: float
    last_point: Array
    heard_round: int
    job: int = 0
    trials: list[Trial] = field(default_factory=list)
    """The points of its job, until their values have come."""
    payloads: list[bytes] = field(default_factory=list)
    """The job, until the member says that it has it."""
    repeats: int = 0
    has_had_job: bool = False
    long_reply: LongReply = field(default_factory=LongReply)


class Leader:
    """A leader ticks twice in a round: to read the replies and plan, and to send the jobs.

    Unless the run is timed, it plans only when all values have come. Loss then costs time and frames, but no
    evaluations.
    """

    def __init__(self, context: Context, search: Portfolio, most_members: int, fatal: set[float]) -> None:
        """`fatal` has the digests of the points that have ended a mote, and grows as more are heard of."""
        self._fatal = fatal
        self._context, self.search, self._most_members = context, search, most_members
        self.members: dict[int, _Member] = {}
        self.slot = Slot()
        self.phase = self.slot.in_replies(1)
        self.round = 0
        self.is_sending = False
        """Whether the tick that is due, or under way, is the one that sends the jobs."""
        self._own: deque[Trial] = deque()
        self._backlog: deque[Trial] = deque()
        self._may_work = False
        self._paused_rounds = 0
        self._job = int(context.rng.random() * 2**31)  # a restarted leader must not repeat its numbers

    @property
    def is_exhausted(self) -> bool:
        return self.search.is_exhausted

    def ask(self) -> Array | None:
        """Return the leader's own next point. It waits for the members' jobs to go out, to work with them."""
        return self._own[0].x if self._own and self._may_work else None

    def tell(self, values: Sequence[float]) -> None:
        self.search.answer(self._own.popleft(), values, self._context.node)

    def send(self) -> list[bytes]:
        """Return this tick's payloads, and set the phase of the next."""
        is_late = any(member.repeats > 1 for member in self.members.values())
        if not self.is_sending:
            at_random = (is_late or not self.members) and self._context.rng.random() < RANDOM_PHASE_CHANCE
            self.phase = self.slot.in_jobs(self._context.rng.random() if at_random else 0.001)
            return []
        self.phase, self._may_work = self.slot.in_replies(1), True
        overdue = sum(1 << k for k, each in enumerate(self.members.values()) if each.trials and each.repeats)
        payloads = [Beacon(self.slot, self.is_exhausted, overdue, tuple(self.members)).payload()]
        payloads += self._requests()
        for member in sorted(self.members.values(), key=lambda each: each.repeats):
            if len(payloads) + len(member.payloads) <= rounds.MOST_FRAMES:
                payloads += member.payloads
                if member.trials:
                    member.repeats += 1
        return payloads

    def hear(self, sender: int, reply: Reply) -> None:
        """Take a reply, which may be a request to join."""
        member = self.members.get(sender)
        if not reply.job:
            self._fatal.update(reply.values)
        if (
            member and not reply.job and (member.has_had_job or self._has_fatal_job(member))
        ):  # it has restarted
            self._drop(sender)
            member = None
        if not member:
            if reply.job or len(self.members) == self._most_members:
                return
            unknown = np.full(len(self._context.bounds), math.nan)
            member = self.members[sender] = _Member(0, unknown, self.round)
        member.heard_round = self.round
        if reply.job != member.job:
            return
        member.payloads, member.has_had_job = [], bool(reply.job)
        if reply.values or not member.trials:
            member.left = math.inf if reply.left == messages.NO_LIMIT else reply.left
        if reply.values and member.trials:
            self._take_values(sender, reply.values)

    def hear_part(self, sender: int, body: bytes) -> None:
        """Take a part of a long reply."""
        if (member := self.members.get(sender)) and member.trials:
            member.heard_round, member.repeats = self.round, 0
            if values := member.long_reply.hear(body, member.job):
                member.left = max(member.left - len(member.trials), 0)
                member.payloads, member.has_had_job = [], True
                self._take_values(sender, values)

    def _has_fatal_job(self, member: _Member) -> bool:
        return bool(self._fatal) and any(messages.digest(trial.x) in self._fatal for trial in member.trials)

    def _take_values(self, node: int, values: Sequence[float]) -> None:
        member = self.members[node]
        size = len(values) // len(member.trials)
        for k, trial in enumerate(member.trials):
            self.search.answer(trial, values[k * size : (k + 1) * size], node)
        member.trials, member.repeats, member.long_reply = [], 0, LongReply()

    def _requests(self) -> list[bytes]:
        """Return this round's requests for the parts of long replies. The oldest job goes first."""
        room, payloads = self.slot.part_frames(self._context.period_s), []
        for node, member in sorted(self.members.items(), key=lambda item: item[1].job):
            if indices := member.long_reply.next_request(room):
                payloads.append(long_replies.request(node, member.job, indices))
                room -= len(indices)
        return payloads

    def end_tick(self, left: float, crowd: int) -> None:
        """Plan a round if it is time to. The leader has `left` evaluations, and hears `crowd` motes."""
        self.is_sending = not self.is_sending
        if not self.is_sending:
            return
        self.round += 1
        for node, member in list(self.members.items()):
            is_last_job = len(member.trials) >= member.left  # a mote that has finished sends nothing more
            is_silent = self.round - member.heard_round > (3 if is_last_job else SILENT_ROUNDS)
            if is_silent or (member.payloads and member.repeats > MOST_REPEATS):
                self._drop(node)
        is_waiting = bool(self._own) or any(member.trials for member in self.members.values())
        if self.round > GATHERING_ROUNDS and (self._context.is_timed or not is_waiting):
            self._plan(left, crowd)

    def _plan(self, left: float, crowd: int) -> None:
        """Give a job to the leader and to each member that has none."""
        context, state = self._context, self.search.state
        size = min(
            rounds.points_per_job(context.budget, crowd),
            rounds.points_that_fit(context.period_s, context.eval_cost_s, context.is_timed),
            max(1, rounds.MOST_JOB_VALUES // (1 + len(context.equalities))),
        )
        idle = {node: each for node, each in self.members.items() if not each.trials and each.left}
        # The search ends with its leader, so the leader tries to be the last to finish.
        is_ahead = any(member.left > left + size for member in idle.values()) and not context.is_timed
        is_cautious = self._is_cautious()
        self._paused_rounds = self._paused_rounds + 1 if is_ahead or is_cautious else 0
        is_paused = self._paused_rounds % (MOST_CAUTIOUS_ROUNDS if is_cautious else MOST_PAUSED_ROUNDS)
        own = 0 if self._own or is_paused else int(min(size, left))
        counts = {node: int(min(size, member.left)) for node, member in idle.items()}
        state.left = left + sum(member.left - len(member.trials) for member in self.members.values())
        state.width, state.rounds_are_scarce = size * (1 + len(self.members)), size > 1
        self._backlog += self.search.take(max(0, own + sum(counts.values()) - len(self._backlog)))
        self._answer_fatal_trials()
        if own:
            self._take_own(own, has_idle_members=bool(idle))
            self._may_work = False
        room = self.slot.job_frames(context.period_s)
        room -= 1 + sum(len(member.payloads) for member in self.members.values())
        for k, node in enumerate(sorted(idle, key=lambda node: -idle[node].left)):
            at_least = 1 if k == 0 else 0  # one point goes out even if the round has no room for it
            if self._backlog and (room > 0 or at_least):
                room -= self._give_job(node, counts[node], room * rounds.PAYLOAD_BYTES, at_least)

    def _take_own(self, count: int, *, has_idle_members: bool) -> None:
        """Take trials from the backlog. A check of the leader's own value is left to a member."""
        check: list[Trial] = []
        while self._backlog and len(self._own) < count:
            trial = self._backlog.popleft()
            if has_idle_members and not check and self.search.checks_value_of(trial, self._context.node):
                check.append(trial)
            else:
                self._own.append(trial)
        self._backlog.extendleft(check)

    def _is_cautious(self) -> bool:
        """Return whether points may be fatal, and the leader can leave them to its members."""
        knows_constraints = bool(self._context.equalities) or not self._context.constrained
        has_workers = any(member.left for member in self.members.values())
        return bool(self._fatal) and has_workers and knows_constraints

    def _answer_fatal_trials(self) -> None:
        """Take the fatal points out of the backlog, and rank them worst."""
        for _ in range(len(self._backlog) if self._fatal else 0):
            trial = self._backlog.popleft()
            if messages.digest(trial.x) in self._fatal:
                self.search.answer(trial, [math.inf])
            else:
                self._backlog.append(trial)

    def _give_job(self, node: int, count: int, room_bytes: int, at_least: int) -> int:
        """Give a member up to `count` trials of the backlog, as far as they fit. Return the job's frames."""
        member, body = self.members[node], messages.job_header(self._job + 1)
        while self._backlog and len(member.trials) < count:
            encoded = messages.point_bytes(self._backlog[0].x, member.last_point)
            if len(body) + len(encoded) > room_bytes and len(member.trials) >= at_least:
                break
            member.trials.append(self._backlog.popleft())
            body, member.last_point = body + encoded, member.trials[-1].x
        if member.trials:
            member.job = self._job = self._job + 1
            member.payloads = messages.payloads(messages.JOB, node, body)
        return len(member.payloads)

    def _drop(self, node: int) -> None:
        """Forget a member, and hand its points out again unless it has probably evaluated them."""
        member = self.members.pop(node)
        if self.search.state.box.has_whole and len(member.trials) >= member.left:
            for trial in member.trials:
                self.search.answer(trial, [math.inf])
        else:
            self._backlog += member.trials
