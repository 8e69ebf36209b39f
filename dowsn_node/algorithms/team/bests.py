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

    def offer(self, x: Array, values: Sequence[float]) -> None:
        if (rank := rank_of(values, self._context.equalities)) < self.rank:
            self.rank, self._x, self._values = rank, x, values

    def hear(self, body: bytes, from_leader: bool) -> None:
        """Take in a best that another mote has broadcast."""
        numbers, dim = np.frombuffer(body, "<f8"), len(self._context.bounds)
        x, values = numbers[:dim], numbers[dim:].tolist()
        rank = rank_of(values, self._context.equalities)
        if self._is_brief and len(values) == 2:
            rank, values = (values[0], values[1]), []
        if rank < self.rank:
            self.rank, self._x, self._values = rank, x, values
        if from_leader:
            self.announced = rank

    def payloads(self) -> list[bytes]:
        if self.rank[1] == math.inf:
            return []
        numbers = np.append(self._x, self.rank if self._is_brief else self._values)
        return messages.payloads(messages.BEST, 0, numbers.astype("<f8").tobytes())

    def exchange(self, search: Portfolio) -> None:
        """Give a search this point if it is better than the search's own best, or else take that."""
        state = search.state
        if self.rank < state.best_rank:
            if self._values:
                search.adopt(self._x, self._values)
            elif self._checked != (search, self.rank):
                self._checked = search, self.rank
                search.evaluate(self._x)
        elif state.best_rank < self.rank:
            self.offer(state.box.unscaled(state.best), state.best_values.tolist())
