"""The search of an objective that is a sum of functions of one variable each.

Every variable has a global search of its own, by Brent-STEP, and their gains add up.
"""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from dowsn_node.algorithms.team.search.state import Array, Method, State

MOST_SAMPLES = 400  # for each variable
BATCH = 19  # variables between two evaluations of the point that joins their gains
GOLDEN_SECTION = 0.382
ROUND_SHARE = 0.9  # of a round, which is filled with up to `MOST_PLACES` points for each variable
MOST_PLACES = 3


def crossed_pairs(state: State, count: int) -> Array:
    """Return `count` times four points: two at random, and the two that swapping some variables gives."""
    a, b, dim = state.uniform(count), state.uniform(count), state.box.dim
    swapped = state.rng.permuted(np.tile(np.arange(dim) % 2 == 0, (count, 1)), axis=1)
    return np.vstack([a, b, np.where(swapped, a, b), np.where(swapped, b, a)])


def adds_up(state: State, values: Array) -> bool:
    """Return whether swapping left each sum of `crossed_pairs` as it was."""
    if not np.isfinite(values).all() or len(set(values.tolist())) < 3:
        return False
    return all(
        abs(a + b - c - d) <= 20 * state.precision.error(max(abs(a), abs(b), abs(c), abs(d)))
        for a, b, c, d in values.reshape(4, -1).T.tolist()
    )


class Line:
    """The samples of one variable, with their values relative to that of the best."""

    def __init__(self, start: float, lower: float, upper: float, unit: float) -> None:
        self.best, self._unit = start, unit
        self._ends = [end for end in (lower, upper) if end != start]
        self._places, self._values = [start], [0.0]
        self._turn = 0

    def add(self, changes: dict[float, float]) -> float:
        """Take in what moving the variable from its best place to others did, and return the gain."""
        for place, change in changes.items():
            k = bisect_left(self._places, place)
            self._places.insert(k, place)
            self._values.insert(k, min(change, 1e100))
        if gain := -min(self._values):
            self.best = self._places[self._values.index(-gain)]
            self._values = [value + gain for value in self._values]
        return gain

    def propose(self, error: float, count: int) -> list[float]:
        """Return up to `count` places to try next. Gains below `error` are not sought."""
        if self._ends:
            places, self._ends = self._ends[-count:], self._ends[:-count]
            return places
        if len(self._places) > MOST_SAMPLES:
            return []
        self._turn += 1
        t, f = np.array(self._places), np.array(self._values)
        gaps = t[1:] - t[:-1]
        is_open = gaps > 1.5 * self._unit + 1e-15 * np.abs(t[1:]) + 1e-30
        places = (
            self._interpolated(t, f, is_open, error) if len(t) > 2 and (count > 1 or self._turn % 5) else []
        )
        if len(places) == count:
            return places
        # STEP halves the intervals in which the least curvature would allow a gain.
        roots = np.sqrt(f + max(error, 1e-3 * sorted(self._values)[len(t) // 2] if self._turn % 2 else 0.0))
        easiest = np.where(is_open, (roots[1:] + roots[:-1]) / gaps, math.inf).argsort()[
            : count - len(places)
        ]
        middles = (self._new(t[k] + gaps[k] / 2) for k in easiest if is_open[k])
        return places + [place for place in middles if place is not None and place not in places]

    def _interpolated(self, t: Array, f: Array, is_open: NDArray[np.bool_], error: float) -> list[float]:
        """Return Brent's step in the bracket whose parabola promises the most, if any promises a gain."""
        gaps = t[1:] - t[:-1]
        slopes = (f[1:] - f[:-1]) / gaps
        bends = (slopes[1:] - slopes[:-1]) / (gaps[1:] + gaps[:-1])
        shifts = -(slopes[:-1] / bends + gaps[:-1]) / 2  # from the middle of three to their vertex
        brackets = (slopes[:-1] <= 0) & (slopes[1:] >= 0) & (bends > 0) & (is_open[1:] | is_open[:-1])
        # The second term keeps a lopsided bracket open, whose vertex says little.
        lows = f[1:-1] - bends * (shifts**2 + (0.01 * np.maximum(gaps[1:], gaps[:-1])) ** 2)
        k = int(np.where(brackets, lows, math.inf).argmin())
        if brackets[k] and lows[k] < -error:
            wider = gaps[k + 1] if gaps[k + 1] > gaps[k] else -gaps[k]
            narrower = min(gaps[k], gaps[k + 1])
            cautious = wider * min(GOLDEN_SECTION, math.sqrt(narrower / abs(wider)))
            for step in (cautious,) if abs(wider) > 30 * narrower else (shifts[k], cautious):
                if abs(step) > 1e-4 * narrower and (place := self._new(t[k + 1] + step)) is not None:
                    return [place]
        return []

    def _new(self, place: float) -> float | None:
        """Return the place, made whole if it must be, unless it has been tried."""
        place = round(place / self._unit) * self._unit if self._unit else float(place)
        return None if place in self._places else place


def coordinate_searches(state: State) -> Method[None]:
    """Search all variables side by side from the best point, for as long as their gains add up."""
    box, x, fitness = state.box, state.best.copy(), state.fitness
    lines = [Line(*each) for each in np.column_stack([x, box.lower, box.upper, box.unit]).tolist()]
    waiting, has_moved, margin = list(range(box.dim)), False, 0.0
    while waiting or has_moved:
        error = 10 * state.precision.error(fitness)
        turn, waiting = waiting[:BATCH], waiting[BATCH:]
        room = min(int(ROUND_SHARE * state.width) - 1, MOST_PLACES * len(turn))
        counts = [max(1, (room + k) // len(turn)) for k in range(len(turn))]
        tried = {
            i: places
            for i, count in zip(turn, counts, strict=True)
            if (places := lines[i].propose(error, count))
        }
        order = list(tried)
        waiting += order if waiting else order[-1:] + order[:-1]  # so that the larger counts go round
        moves = [(i, place) for i, places in tried.items() for place in places]
        first_row = 1 if has_moved else 0  # after a move, row 0 is `x` itself, to check that the gains add up
        points = np.tile(x, (first_row + len(moves), 1))
        for row, (i, place) in enumerate(moves, first_row):
            points[row, i] = place
        values = (yield points)[:, 0].tolist() if len(points) else []
        if has_moved:
            if not abs(values[0] - fitness) <= margin:
                return
            fitness = values.pop(0)
        changes, gain = (value - fitness for value in values), 0.0
        for i, places in tried.items():
            gain += lines[i].add(dict(zip(places, changes, strict=False)))
            x[i] = lines[i].best
        margin = 0.1 * gain + 100 * BATCH * state.precision.error(fitness) + 1e-9 * abs(fitness)
        fitness, has_moved = fitness - gain, gain > 0
