"""Methods that run side by side, and the sharing of a team's evaluations among them."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dowsn_node.algorithms.team.search.state import Array, Method, State

LEAD_BONUS = 3.0  # how many times its share a lane gets while it improves the best
MOST_IDLE_BATCHES = 4  # a lane that asks only for known points this often lets the others go first


class Lane:
    """A running method, with the batch that it waits for."""

    def __init__(self, method: Method[object], share: float, repeats: bool = False) -> None:
        """`share` is its weight in sharing evaluations. With `repeats`, it evaluates known points again."""
        self.method, self.share, self.repeats = method, share, repeats
        self.points: Array = np.empty((0, 0))
        self.rows: list[Sequence[float]] | None = None
        self.unassigned: deque[int] = deque()
        self.missing = 0
        self.charge = 0.0
        """The evaluations that it has had, divided by its share. The lane with the least goes first."""
        self.batches_since_gain = math.inf


class Trial(NamedTuple):
    """A point to evaluate, in the user's units, and its place in a lane's batch."""

    x: Array
    lane: Lane
    row: int


class Lanes:
    """The running methods of a search. Their points may be evaluated in any order, and at any pace."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.running: list[Lane] = []
        self.outstanding = 0
        """The trials that have been handed out and not answered."""
        self.answered = 0
        self.known: dict[bytes, Sequence[float]] = {}
        """With whole variables, the values of every point so far."""
        self._awaited: dict[bytes, list[tuple[Lane, int]]] = {}

    def start(self, method: Method[object], share: float, *, repeats: bool = False) -> None:
        """Add a method, with the same charge as the lane that goes next."""
        lane = Lane(method, share, repeats)
        lane.charge = min((each.charge for each in self.running), default=0.0)
        self.running.append(lane)

    def take(self, count: int) -> list[Trial]:
        """Return up to `count` trials. There are fewer if all methods wait for values."""
        trials: list[Trial] = []
        served: list[Lane] = []
        while len(trials) < count and (rest := [lane for lane in self.running if lane not in served]):
            lane = min(rest, key=lambda each: each.charge)
            served.append(lane)
            for _ in range(MOST_IDLE_BATCHES):
                if not lane.missing and not self._advance(lane):
                    break
                while lane.unassigned and len(trials) < count:
                    trials += self._assign(lane, lane.unassigned.popleft())
                if lane.missing:
                    break
        # A lane that could not use its share must not save it up.
        floor = max((lane.charge - 4 * self._state.width / lane.share for lane in served), default=0.0) - 100
        for lane in self.running:
            lane.charge = max(lane.charge, floor)
        return trials

    def answer(self, trial: Trial, values: Sequence[float]) -> None:
        """Take the values of a trial: the objective's, and then the constraints'."""
        state, lane, point = self._state, trial.lane, trial.lane.points[trial.row]
        self.outstanding -= 1
        self.answered += 1
        before = state.fitness
        if state.offer(point, values) and abs(before - state.fitness) > 1e-11 * abs(state.fitness):
            lane.batches_since_gain = 0
        self._fill(lane, trial.row, values)
        if state.box.has_whole and not lane.repeats:
            self.known[point.tobytes()] = values
            for other, row in self._awaited.pop(point.tobytes(), ()):
                self._fill(other, row, values)

    def _advance(self, lane: Lane) -> bool:
        """Give a method its values and get its next batch. Return False if it has ended."""
        state = self._state
        try:
            if lane.rows is None:
                points = next(lane.method)
            else:
                # A mote learns the number of constraints only when they first give numbers.
                count = 1 + len(state.equalities)
                values = np.array([row if len(row) == count else [math.inf] * count for row in lane.rows])
                state.precision.observe(values[:, 0])
                state.constraint_precision.observe(values[0, 1:])
                points = lane.method.send(values)
        except (StopIteration, ArithmeticError, np.linalg.LinAlgError):  # values near float64's limits
            if lane in self.running:
                self.running.remove(lane)
            return False
        lane.points = state.box.nearest(points)
        lane.rows = [()] * len(points)
        lane.unassigned, lane.missing = deque(range(len(points))), len(points)
        lane.batches_since_gain += 1
        return True

    def _assign(self, lane: Lane, row: int) -> list[Trial]:
        """Return the trial for a point, or none if its values are known or on their way."""
        state, point = self._state, lane.points[row]
        if state.box.has_whole and not lane.repeats:
            if (key := point.tobytes()) in self.known:
                self._fill(lane, row, self.known[key])
                lane.charge += 0.2 / lane.share  # it takes time, if no evaluation
                return []
            if key in self._awaited:
                self._awaited[key].append((lane, row))
                return []
            self._awaited[key] = []
        self.outstanding += 1
        lane.charge += 1 / lane.share / (LEAD_BONUS if lane.batches_since_gain < 6 else 1)
        return [Trial(state.box.unscaled(point), lane, row)]

    def is_new(self, point: Array) -> bool:
        """Return whether a point with whole variables has never been handed out."""
        return point.tobytes() not in self.known and point.tobytes() not in self._awaited

    def _fill(self, lane: Lane, row: int, values: Sequence[float]) -> None:
        assert lane.rows is not None
        lane.rows[row] = values
        lane.missing -= 1
