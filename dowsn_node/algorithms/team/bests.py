"""The best point that a mote knows of, and its exchange between motes and between teams."""

import math
from collections.abc import Sequence

import numpy as np

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.team import messages
from dowsn_node.algorithms.team.search.portfolio import Portfolio
from dowsn_node.algorithms.team.search.state import UNRANKED, Array, Rank, rank_of

MOST_BROADCAST_CONSTRAINTS = 30  # with more, a best is broadcast with its violation in place of their values


class Best:
    """A point in the user's units, with the objective's value and the constraints' there."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.rank = UNRANKED
        self.announced = UNRANKED
        """The rank that the mote's leader last broadcast."""
        self.floor = self.announced_floor = math.inf
        """The lowest `State.floor` that the mote knows of, and the one that its leader last broadcast."""
        self._own: tuple[Rank, Array] = UNRANKED, np.empty(0)  # the best that the mote evaluated itself
        self._x = np.empty(0)
        self._values: Sequence[float] = ()  # none if they were not broadcast
        self._checked: tuple[Portfolio, Rank] | None = None  # the search that last got such a point

    @property
    def is_unannounced(self) -> bool:
        """Whether it is better than what the leader last broadcast."""
        return self.rank < self.announced

    @property
    def _is_brief(self) -> bool:
        return len(self._context.equalities) > MOST_BROADCAST_CONSTRAINTS

    @property
    def local_minimum(self) -> Array | None:
        """The point, if it is a confirmed local minimum or negligibly better than one.

        Of points that tie, the mote names its own, so that whichever the run returns is named by some mote.
        """
        (violation, fitness), x = self._own if self._own[0] <= self.rank else (self.rank, self._x)
        return x if not violation and self.floor <= fitness < math.inf else None

    def note_own(self, x: Array, values: Sequence[float]) -> None:
        """Take note of an evaluation of this mote."""
        if (rank := self._rank(values)) < self._own[0]:
            self._own = rank, x

    def offer(self, x: Array, values: Sequence[float]) -> None:
        if (rank := self._rank(values)) < self.rank:
            self.rank, self._x, self._values = rank, x, values

    def hear(self, body: bytes, from_leader: bool) -> None:
        """Take in a best that another mote has broadcast."""
        numbers, dim = np.frombuffer(body, "<f8"), len(self._context.bounds)
        x, values = numbers[:dim], numbers[dim:-1].tolist()
        rank = self._rank(values)
        self.floor = min(self.floor, float(numbers[-1]))
        if self._is_brief and len(values) == 2:
            rank, values = (values[0], values[1]), []
        if rank < self.rank:
            self.rank, self._x, self._values = rank, x, values
        if from_leader:
            self.announced = rank

    def payloads(self) -> list[bytes]:
        if self.rank[1] == math.inf:
            return []
        numbers = np.concatenate([self._x, self.rank if self._is_brief else self._values, [self.floor]])
        return messages.payloads(messages.BEST, 0, numbers.astype("<f8").tobytes())

    def exchange(self, search: Portfolio) -> None:
        """Give a search this point if it is better than the search's own best, or else take that."""
        state = search.state
        self.floor = state.floor = min(self.floor, state.floor)
        if self.rank < state.best_rank:
            if self._values:
                search.adopt(self._x, self._values)
            elif self._checked != (search, self.rank):
                self._checked = search, self.rank
                search.evaluate(self._x)
        elif state.best_rank < self.rank:
            self.offer(state.box.unscaled(state.best), state.best_values.tolist())

    def _rank(self, values: Sequence[float]) -> Rank:
        return rank_of(values, self._context.equalities, self._context.constraint_tolerance)
