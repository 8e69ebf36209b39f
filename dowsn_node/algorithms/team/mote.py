"""`Team`, the algorithm that each mote runs: it finds a team, and takes a role in it."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dowsn_node.algorithms.base import Context, UnsupportedProblemError
from dowsn_node.algorithms.spec import AlgorithmSpec, Problem
from dowsn_node.algorithms.team import messages, rounds
from dowsn_node.algorithms.team.bests import Best
from dowsn_node.algorithms.team.handover import Handover
from dowsn_node.algorithms.team.leader import SILENT_ROUNDS, Leader
from dowsn_node.algorithms.team.member import Member
from dowsn_node.algorithms.team.messages import (
    BEACON,
    BEST,
    HEADER,
    HELLO,
    JOB,
    OUTLINE,
    PART,
    REPLY,
    REQUEST,
    Beacon,
    Reply,
)
from dowsn_node.algorithms.team.rounds import Slot
from dowsn_node.algorithms.team.search.portfolio import Portfolio
from dowsn_node.algorithms.team.search.state import Array, Box
from dowsn_node.numerics.arithmetic import Vector

LISTENING_TICKS = 6  # for which a mote without a team says hello, before it chooses one
MEMORY_TICKS = 2 * SILENT_ROUNDS  # for which a mote that was heard counts as a neighbour
REFUSAL_TICKS = 200  # for which a leader that did not accept this mote is not asked again
MOST_WRONG_CHOICES = 2  # a mote whose chosen leaders have joined others this often leads a team itself
YIELDING_CHANCE = 0.3  # in each round, so that a row of leaders do not all give way at once
NEWS_ROUNDS, REMINDER_ROUNDS = 5, 25  # a leader broadcasts a new best this often, and an old one this often
RELAY_CHANCE = 0.15  # in each round, that a member broadcasts a best which its leader lacks
HELLO_BEST_CHANCE = 0.3  # that a hello comes with the best, which takes more of the channel than a hello
OWN_DIGESTS = 4  # of a mote's latest fatal points, which it always passes on
MOST_SPARE_TICKS = 3  # a mote whose evaluations span more ticks would rather wait for a job than delay it


def _refusal_of_fixed_point(problem: Problem) -> str | None:
    return "computes in float64, not q16: use the algorithm scout" if problem.arithmetic == "q16" else None


class Team:
    """A mote's part in a shared search.

    A mote without a team listens for a few ticks. It then joins a leader that has room, or else the motes
    that it heard split into teams in the order of their ids, each led by its lowest. A mote that loses its
    leader starts over, and a leader gives up its team for a larger one that has room for all.

    In a timed run, a mote that has no job fills the time with a search of its own.
    """

    spec = AlgorithmSpec(
        formulations=["shared"],
        description="neighbours share one search: a leader hands out points, and members evaluate them",
        refuses={"sink": "sends nothing that a sink reads: use the algorithm scout"},
        check=_refusal_of_fixed_point,
        arithmetic="float64",
        period_s=rounds.default_period_s,
        x0_for_all=False,
    )

    def __init__(self, context: Context) -> None:
        self._context = context
        dim, box = len(context.bounds), Box(context)
        self.slots = 3 * dim + 10 if dim <= 100 else 60  # roughly, for a leader
        self.phase = 0.0
        self.converged: bool | None = None
        self.estimate: Vector | None = None
        self.estimate_fitness: float | None = None
        self.estimate_error: float | None = None
        self.doubt: str | None = None
        self.local_minimum: Vector | None = None
        # Teams would repeat each other's points, so with whole variables they are as large as can be.
        self._most_motes = rounds.MOST_MOTES if box.size is None else messages.MOST_MEMBERS + 1
        self._fills_time = context.is_timed and box.size is None
        self._left = math.inf if context.budget is None else context.budget
        # A mote evaluates one point before it has a team, unless another might choose the same.
        self._first = context.x0 or (context.bounds.uniform(context.rng) if box.size is None else None)
        self._start: tuple[Array, Sequence[float]] | None = None  # the user's x0, and its values
        self._role: Leader | Member | None = None
        self._best = Best(context)
        self._handover = Handover()
        self._spare: Portfolio | None = None
        self._tick = self._listening_since = self._asked_tick = self._evaluation_ticks = 0
        self._announced_round = -REMINDER_ROUNDS
        self._wrong_choices = 0
        self._tell: Callable[[Sequence[float]], None] = lambda _: None
        self._asked: Vector | None = None
        self._constraints: list[float] = []
        # The digests of the points that have ended any mote's process, and the latest of this mote's.
        self._fatal: set[float] = set()
        self._own_fatal: list[float] = []
        self._fragments = {kind: messages.new_fragments() for kind in (JOB, REPLY, BEST, OUTLINE)}
        # The tick at which each mote was last heard: at all, without a team, as a leader, and refusing.
        self._heard: dict[int, int] = {}
        self._hellos: dict[int, int] = {}
        self._leaders: dict[int, tuple[int, Beacon]] = {}
        self._refusals: dict[int, int] = {}

    # Evaluations

    def ask(self) -> Vector | None:
        self._asked_tick, self._asked = self._tick, self._next_point()
        return self._asked

    def _next_point(self) -> Vector | None:
        if self._first or self._left <= 0:  # a mote is asked past its budget if it has no best to verify
            x, self._first = self._first or self._context.bounds.uniform(self._context.rng), None
            self._tell = partial(self._tell_own, x)
            return x
        if self._role and (point := self._role.ask()) is not None:
            self._tell = self._role.tell
        elif self._fills_time and self._evaluation_ticks <= MOST_SPARE_TICKS:
            point = self._spare_point()
        else:
            point = None
        return None if point is None else point.tolist()

    def tell_constraints(self, values: list[float]) -> None:
        if len(values) > rounds.MOST_CONSTRAINTS:
            raise UnsupportedProblemError(
                f"takes at most {rounds.MOST_CONSTRAINTS:,} constraints, and they gave {len(values):,} "
                "values: return only the largest of each group, or use the algorithm scout"
            )
        self._constraints = values

    def tell(self, fitness: float) -> None:
        self._left -= 1
        self._evaluation_ticks = self._tick - self._asked_tick
        self._tell([fitness, *self._constraints])
        self._best.note_own(np.array(self._asked), [fitness, *self._constraints])
        if not self._left:  # the last report follows no `send`
            self._update_answer()

    def adopt(self, x: Vector, fitness: float) -> None:
        """Go on from the mote's recorded best, after a restart."""
        self._first = x if self._context.constrained else None  # it lacks the constraints' values
        if not self._first:
            self._best.offer(np.array(x), [fitness])

    def recall_crashes(self, points: list[Vector]) -> None:
        """Take the points that have ended this mote's process, of which it must tell its team."""
        digests = [messages.digest(np.array(x)) for x in points]
        self._fatal.update(digests)
        self._own_fatal = digests[-OWN_DIGESTS:]
        if self._first in points or not self._context.constrained:  # a blind first point may be fatal too
            self._first = None

    def _tell_own(self, x: Vector, values: Sequence[float]) -> None:
        self._best.offer(np.array(x), values)
        if x == self._context.x0:
            self._start = np.array(x), values

    def _new_search(self, *, leads: bool) -> Portfolio:
        is_first = leads and self._context.node == 1 and not self._fatal  # the centre may have been fatal
        inherited = self._handover.take() if leads else {}
        search = Portfolio(self._context, is_first=is_first, inherited=inherited)
        if self._start:  # a search that is handed over is past its start
            search.adopt(*self._start, is_start=not inherited)
        return search

    def _spare_point(self) -> Array | None:
        search = self._spare = self._spare or self._new_search(leads=False)
        search.state.left = self._left
        self._best.exchange(search)
        for trial in search.take(1):
            if not (self._fatal and messages.digest(trial.x) in self._fatal):
                self._tell = partial(search.answer, trial)
                return trial.x
            search.answer(trial, [math.inf])
        return None

    # Ticks

    def send(self) -> list[bytes]:
        role, random = self._role, self._context.rng.random
        if isinstance(role, Leader):
            payloads, news = role.send(), self._leaders_best(role) if role.is_sending else []
            if role.is_sending and role.members:
                room = rounds.MOST_FRAMES - len(payloads) - len(news)
                room = min(room, role.slot.job_frames(self._context.period_s))
                news += self._handover.payloads(role.search.state.outlines, room)
        elif role:
            payloads = role.send(max(self._left, 0))
            news = [] if role.is_replying else self._members_best(role)
        else:
            payloads = [messages.hello(self._fatal_news())]
            news = self._best.payloads() if random() < HELLO_BEST_CHANCE else []
        self._update_answer()
        self.phase = role.phase if role else (self._tick % 2 + random()) / 2
        return payloads + news if len(payloads) + len(news) <= rounds.MOST_FRAMES else payloads

    def receive(self, frames: list[tuple[int, bytes]]) -> None:
        self._tick += 1
        for sender, payload in frames:
            if len(payload) >= HEADER.size:
                self._hear(sender, payload)
        role = self._role
        if isinstance(role, Leader):
            self._lead(role)
        elif role:
            role.end_tick()
            if role.has_lost_leader:
                if not role.was_accepted:
                    self._refusals[role.leader] = self._tick
                self._role, self._listening_since = None, self._tick
        elif self._tick - self._listening_since >= LISTENING_TICKS:
            self._choose_team()

    def _update_answer(self) -> None:
        """Say whether every point has been evaluated, and give any local minimum, doubt or noisy estimate.

        A doubt and an estimate outlast the search that they came from.
        """
        minimum = self._best.local_minimum
        self.local_minimum = None if minimum is None else minimum.tolist()
        self.converged = True if self._role and self._role.is_exhausted else None
        for search in (self._role.search if isinstance(self._role, Leader) else None, self._spare):
            if search and search.doubt:
                self.doubt = search.doubt
            if search and (estimate := search.estimate):
                self.estimate = search.state.box.unscaled(estimate.point).tolist()
                self.estimate_fitness = estimate.mean
                self.estimate_error = estimate.error
                return

    def _fatal_news(self) -> list[float]:
        """Return the digests to pass on: this mote's own, and others that a restart may have erased."""
        others = sorted(self._fatal.difference(self._own_fatal))
        room = min(messages.MOST_DIGESTS - len(self._own_fatal), len(others))
        return self._own_fatal + self._context.rng.sample(others, room)

    def _hear(self, sender: int, payload: bytes) -> None:
        kind, addressee = HEADER.unpack_from(payload)
        self._heard[sender] = self._tick
        if kind == JOB and addressee != self._context.node:  # as most frames are
            return
        role, body = self._role, payload[HEADER.size :]
        member = role if isinstance(role, Member) and role.leader == sender else None
        if addressee and addressee != self._context.node:
            if kind == REPLY:
                self._leaders.pop(sender, None)
                if member:  # its leader has joined another
                    self._role, self._listening_since = None, self._tick
                    if not member.was_accepted:
                        self._wrong_choices += 1
        elif kind == HELLO and not len(body) % 8:
            self._hellos[sender] = self._tick
            self._fatal.update(messages.digests_in_hello(body))
        elif kind == REQUEST and member:
            member.hear_request(body)
        elif kind == PART and isinstance(role, Leader):
            role.hear_part(sender, body)
        elif kind == BEACON and (beacon := Beacon.read(body)):
            self._leaders[sender] = self._tick, beacon
            if member:
                member.hear_beacon(beacon)
        elif kind in self._fragments:
            for _, whole in self._fragments[kind].join([(sender, body)]):
                if kind == BEST:
                    self._best.hear(whole, from_leader=bool(member))
                elif kind == OUTLINE and member:
                    self._handover.hear(whole)
                elif kind == JOB and member:
                    member.hear_job(whole)
                elif kind == REPLY and isinstance(role, Leader):
                    self._leaders.pop(sender, None)
                    role.hear(sender, Reply.read(whole))

    def _lead(self, leader: Leader) -> None:
        """End a leader's tick: take a turn among the other teams, or give way to a larger one."""
        node, crowd = self._context.node, 1
        if not leader.is_sending:
            self._best.exchange(leader.search)
            crowd += sum(self._tick - tick <= MEMORY_TICKS for tick in self._heard.values())
            others = self._other_teams(MEMORY_TICKS)
            leader.slot = Slot(sum(other < node for other in others), len(others) + 1)
            size = 1 + len(leader.members)
            for other, other_size in self._open_teams(4, size).items():
                yields = (other_size, -other) > (size, -node) and leader.round > LISTENING_TICKS
                if yields and self._context.rng.random() < YIELDING_CHANCE:
                    self._role = Member(self._context, other, self._fatal_news())
                    return
        leader.end_tick(max(self._left, 0), crowd)

    def _choose_team(self) -> None:
        node, most = self._context.node, self._most_motes
        recent = (other for other, tick in self._hellos.items() if tick > self._listening_since)
        free = sorted({node, *(other for other in recent if not self._has_refused(other))})
        teams = {
            other: size for other, size in self._open_teams(LISTENING_TICKS, 1).items() if other not in free
        }
        if teams:
            leader = min(teams, key=lambda other: (teams[other], other))
        elif self._wrong_choices >= MOST_WRONG_CHOICES:
            leader, self._wrong_choices = node, 0
        else:
            size = math.ceil(len(free) / math.ceil(len(free) / most))
            leader = free[free.index(node) // size * size]
        if leader == node:
            self._role = Leader(self._context, self._new_search(leads=True), most - 1, self._fatal)
            self._announced_round = -REMINDER_ROUNDS
        else:
            self._role = Member(self._context, leader, self._fatal_news())

    def _other_teams(self, ticks: int) -> dict[int, int]:
        """Return the size of each team whose leader was heard within so many ticks, by that leader."""
        return {
            leader: 1 + len(beacon.members)
            for leader, (tick, beacon) in self._leaders.items()
            if self._tick - tick <= ticks
        }

    def _open_teams(self, ticks: int, newcomers: int) -> dict[int, int]:
        """Return those of `_other_teams` that have room for newcomers, and have not refused this mote."""
        return {
            leader: size
            for leader, size in self._other_teams(ticks).items()
            if size + newcomers <= self._most_motes and not self._has_refused(leader)
        }

    def _has_refused(self, leader: int) -> bool:
        return self._tick - self._refusals.get(leader, -REFUSAL_TICKS) < REFUSAL_TICKS

    def _leaders_best(self, leader: Leader) -> list[bytes]:
        """Return the best if it is time to broadcast it: for other teams, and for a leader to come."""
        interval = NEWS_ROUNDS if self._best.is_unannounced else REMINDER_ROUNDS
        if leader.round - self._announced_round < interval and self._best.floor == self._best.announced_floor:
            return []
        self._best.announced_floor = self._best.floor
        self._announced_round, self._best.announced = leader.round, self._best.rank
        return self._best.payloads()

    def _members_best(self, member: Member) -> list[bytes]:
        """Now and then, return a best that the leader lacks, or one for neighbours outside the team."""
        neighbours = [node for node, tick in self._heard.items() if self._tick - tick <= MEMORY_TICKS]
        chance = 0.0
        if self._best.is_unannounced:
            chance = RELAY_CHANCE
        elif member.has_outsiders(neighbours):
            chance = RELAY_CHANCE / 2
        chance *= min(1, 4 / (1 + len(neighbours)))  # in a crowd, many others would do the same
        return self._best.payloads() if self._context.rng.random() < chance else []
