"""The search of an objective that is a sum of functions of one variable each.

Every variable has a global search of its own, and their gains add up. The method is Brent-STEP (Baudiš and
Pošík, "Global Line Search Algorithm Hybridized with Quadratic Interpolation and Its Extension to Separable
Functions", 2015). Our variation proposes several points at once, and has its own safeguards for Brent's step.
"""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from dowsn_node.algorithms.team.search.state import Array, Method, State

MOST_SAMPLES = 400  # for each variable
BATCH = 19  # the most variables in a batch, after which the point that combines their gains is evaluated
GOLDEN_SECTION = 0.382
STEP_PERIOD = 5  # STEP gets at least one turn in this many, so that the search stays global
ROUND_SHARE = 0.9  # the share of a round that one batch may fill
MOST_POSITIONS = 3  # for each variable in one batch


def separability_points(state: State, count: int) -> Array:
    """Return the points of `count` tests: random a and b, and c and d, which swap half of their variables."""
    a, b, dim = state.uniform(count), state.uniform(count), state.box.dim
    swapped = state.rng.permuted(np.tile(np.arange(dim) % 2 == 0, (count, 1)), axis=1)
    return np.vstack([a, b, np.where(swapped, a, b), np.where(swapped, b, a)])


def is_separable(state: State, values: Array) -> bool:
    """Return whether f(a) + f(b) = f(c) + f(d) in each test of `separability_points`."""
    if not np.isfinite(values).all() or len(set(values.tolist())) < 3:
        return False
    return all(
        abs(a + b - c - d) <= 20 * state.precision.error(max(abs(a), abs(b), abs(c), abs(d)))
        for a, b, c, d in values.reshape(4, -1).T.tolist()
    )


class BrentStep:
    """The search of one variable. It keeps its samples, with their values relative to the best."""

    def __init__(self, start: float, lower: float, upper: float, unit: float) -> None:
        self.best, self._unit = start, unit
        self._ends = [end for end in (lower, upper) if end != start]
        self._positions, self._values = [start], [0.0]
        self._turn = 0

    def add(self, changes: dict[float, float]) -> float:
        """Record the change in value at each new position, relative to the best. Return the gain."""
        for position, change in changes.items():
            k = bisect_left(self._positions, position)
            self._positions.insert(k, position)
            self._values.insert(k, min(change, 1e100))
        if gain := -min(self._values):
            self.best = self._positions[self._values.index(-gain)]
            self._values = [value + gain for value in self._values]
        return gain

    def propose(self, error: float, count: int) -> list[float]:
        """Return up to `count` positions to try next. Gains below `error` are not sought."""
        if self._ends:
            positions, self._ends = self._ends[-count:], self._ends[:-count]
            return positions
        if len(self._positions) > MOST_SAMPLES:
            return []
        self._turn += 1
        t, f = np.array(self._positions), np.array(self._values)
        gaps = t[1:] - t[:-1]
        is_open = gaps > 1.5 * self._unit + 1e-15 * np.abs(t[1:]) + 1e-30
        tries_brent = len(t) > 2 and (count > 1 or self._turn % STEP_PERIOD != 0)
        positions = self._brent_step(t, f, is_open, error) if tries_brent else []
        if len(positions) == count:
            return positions
        # STEP halves the intervals in which the least curvature would allow a gain.
        roots = np.sqrt(f + max(error, 1e-3 * sorted(self._values)[len(t) // 2] if self._turn % 2 else 0.0))
        difficulties = np.where(is_open, (roots[1:] + roots[:-1]) / gaps, math.inf)
        easiest = difficulties.argsort()[: count - len(positions)]
        middles = (self._if_untried(t[k] + gaps[k] / 2) for k in easiest if is_open[k])
        return positions + [middle for middle in middles if middle is not None and middle not in positions]

    def _brent_step(self, t: Array, f: Array, is_open: NDArray[np.bool_], error: float) -> list[float]:
        """Return Brent's step in the bracket whose parabola promises the most, if any promises a gain."""
        gaps = t[1:] - t[:-1]
        slopes = (f[1:] - f[:-1]) / gaps
        curvatures = (slopes[1:] - slopes[:-1]) / (gaps[1:] + gaps[:-1])
        shifts = -(slopes[:-1] / curvatures + gaps[:-1]) / 2  # from the middle of three to their vertex
        brackets = (slopes[:-1] <= 0) & (slopes[1:] >= 0) & (curvatures > 0) & (is_open[1:] | is_open[:-1])
        # The second term keeps a lopsided bracket open, whose vertex says little.
        minima = f[1:-1] - curvatures * (shifts**2 + (0.01 * np.maximum(gaps[1:], gaps[:-1])) ** 2)
        k = int(np.where(brackets, minima, math.inf).argmin())
        if brackets[k] and minima[k] < -error:
            wider = gaps[k + 1] if gaps[k + 1] > gaps[k] else -gaps[k]
            narrower = min(gaps[k], gaps[k + 1])
            cautious = wider * min(GOLDEN_SECTION, math.sqrt(narrower / abs(wider)))
            for step in (cautious,) if abs(wider) > 30 * narrower else (shifts[k], cautious):
                if abs(step) > 1e-4 * narrower and (new := self._if_untried(t[k + 1] + step)) is not None:
                    return [new]
        return []

    def _if_untried(self, position: float) -> float | None:
        """Return the position, made whole if it must be, unless it has been tried."""
        position = round(position / self._unit) * self._unit if self._unit else float(position)
        return None if position in self._positions else position


def coordinate_searches(state: State) -> Method[None]:
    """Search all variables side by side from the best point, for as long as their gains add up."""
    box, x, fitness = state.box, state.best.copy(), state.fitness
    searches = [BrentStep(*each) for each in np.column_stack([x, box.lower, box.upper, box.unit]).tolist()]
    waiting, has_moved, margin = list(range(box.dim)), False, 0.0
    while waiting or has_moved:
        error = 10 * state.precision.error(fitness)
        turn, waiting = waiting[:BATCH], waiting[BATCH:]
        room = min(int(ROUND_SHARE * state.width) - 1, MOST_POSITIONS * len(turn))
        counts = [max(1, (room + k) // len(turn)) for k in range(len(turn))]
        tried = {
            i: positions
            for i, count in zip(turn, counts, strict=True)
            if (positions := searches[i].propose(error, count))
        }
        order = list(tried)
        waiting += order if waiting else order[-1:] + order[:-1]  # so that the larger counts go round
        moves = [(i, position) for i, positions in tried.items() for position in positions]
        first_row = 1 if has_moved else 0  # after a move, row 0 is `x` itself, to check that the gains add up
        points = np.tile(x, (first_row + len(moves), 1))
        for row, (i, position) in enumerate(moves, first_row):
            points[row, i] = position
        values = (yield points)[:, 0].tolist() if len(points) else []
        if has_moved:
            if not abs(values[0] - fitness) <= margin:
                return
            fitness = values.pop(0)
        changes, gain = (value - fitness for value in values), 0.0
        for i, positions in tried.items():
            gain += searches[i].add(dict(zip(positions, changes, strict=False)))
            x[i] = searches[i].best
        margin = 0.1 * gain + 100 * BATCH * state.precision.error(fitness) + 1e-9 * abs(fitness)
        fitness, has_moved = fitness - gain, gain > 0
