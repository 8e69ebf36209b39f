"""The search of a noisy objective, and a fair estimate of the value at its answer.

The lowest of many noisy values is too low, and its point is often not the best. So the answer is the mean of
CMA-ES's distribution, and its value is the average of evaluations that had no part in choosing it.
Where that mean breaks a constraint, or there is an equality, the best point is a candidate too.
The rules for restarts and for growing the population are our own. `cma.py` has the sources of CMA-ES.
"""

import math
from typing import NamedTuple

import numpy as np

from dowsn_node.algorithms.team.search.cma import Distribution, Evolution, default_population
from dowsn_node.algorithms.team.search.state import Array, Method, State
from dowsn_node.numerics.ranking import SURE_ERRORS

REPEATS = 5  # for each measurement of the noise
FINAL_SHARE, MOST_FINAL_REPEATS = 0.04, 200  # the last estimate's share of the budget, and its limit
EXPLORING_SHARE = 0.4  # restarts begin only within this first share of the evaluations
LEAST_SIGNAL = 2.2  # noise alone puts the median of a generation up to this many deviations above its best


class Estimate(NamedTuple):
    """A point, with the statistics of repeated evaluations there."""

    point: Array
    mean: float
    deviation: float
    repeats: int
    is_final: bool = False

    @property
    def error(self) -> float:
        """The standard error of the mean."""
        return self.deviation / math.sqrt(self.repeats)


class NoisySearch:
    """CMA-ES with restarts, whose population grows when noise hides the differences between its points."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.estimate: Estimate | None = None
        """The answer so far. A later one replaces it, unless that is clearly worse."""
        self._final_repeats = int(min(max(FINAL_SHARE * state.left, REPEATS), MOST_FINAL_REPEATS))

    def run(self) -> Method[None]:
        """Search for as long as the team has evaluations."""
        state = self._state
        size, mean = self._in_rounds(default_population(state.box.dim)), state.best
        restarts_until = (1 - EXPLORING_SHARE) * min(state.left, 1e9)
        runs: list[tuple[float, Evolution]] = []
        self.estimate = self._summary(mean, (yield np.tile(mean, (REPEATS, 1))))
        while not runs or (state.left > restarts_until and len(runs) < 4):
            evolution = Evolution(state, Distribution(state, mean, 0.2, size))
            runs.append(((yield from self._evolve(evolution)), evolution))
            size, mean = self._in_rounds(1.5 * size), state.box.at(state.rng.uniform(0.2, 0.8, state.box.dim))
        evolution = min(runs, key=lambda run: run[0])[1]
        distribution = evolution.distribution
        while True:
            while self._spare() >= distribution.size:
                distribution.resize(self._in_rounds(min(2 * distribution.size, self._spare() / 8, 400)))
                distribution.sigma *= 1.5
                yield from self._evolve(evolution)
            point = self.estimate.point if self.estimate else state.best
            values = np.empty((0, 1 + len(state.equalities)))
            while self._spare() < 10 * distribution.size:  # motes that join bring more
                values = np.vstack([values, (yield np.tile(point, (state.width, 1)))])
                if estimate := self._summary(point, values):
                    self.estimate = estimate._replace(is_final=True)

    def while_spare(self, method: Method[None]) -> Method[None]:
        """Run an endless method beside this one, until the last estimate needs the evaluations."""
        points = next(method)
        while self._spare() >= len(points) + 2 * self._state.width:
            points = method.send((yield points))

    def _in_rounds(self, count: float) -> int:
        """Return about this many evaluations, and at least `REPEATS`, in whole rounds of the team."""
        width = self._state.width
        return width * max(round(count / width), math.ceil(REPEATS / width))

    def _spare(self) -> float:
        """Return the evaluations that are left for searching. The last round's values never arrive."""
        state = self._state
        second_measure = self._in_rounds(REPEATS) if state.equalities else 0
        return state.left - self._final_repeats - second_measure - 2 * state.width

    def _evolve(self, evolution: Evolution) -> Method[float]:
        """Run generations until their spread is only noise. Return the mean value at the last mean point."""
        state, distribution, value = self._state, evolution.distribution, math.inf
        while self._spare() >= distribution.size:
            spreads: list[float] = []
            while len(spreads) < 6 and self._spare() >= distribution.size:
                yield from evolution.generation()
                spreads.append(evolution.spread)
            point = state.box.nearest(distribution.mean)
            if estimate := (yield from self._measure(point, self._in_rounds(REPEATS))):
                value = estimate.mean
                if np.mean(spreads[-3:]) <= LEAST_SIGNAL * estimate.deviation:
                    break
            if distribution.deviations.max() < 1e-12:
                break
        return value

    def _measure(self, mean: Array, repeats: int) -> Method[Estimate | None]:
        """Estimate the value at a distribution's mean or, if constraints call for it, at the best point."""
        state = self._state
        found = [self._summary(mean, (yield np.tile(mean, (repeats, 1))))]
        if any(state.equalities) or (state.equalities and not found[0]):
            best = state.best
            found.append(self._summary(best, (yield np.tile(best, (REPEATS, 1)))))
        new, known = min(filter(None, found), key=lambda each: each.mean, default=None), self.estimate
        if new and not (known and new.mean - known.mean > SURE_ERRORS * math.hypot(new.error, known.error)):
            self.estimate = new
        return new

    def _summary(self, point: Array, values: Array) -> Estimate | None:
        """Return the estimate from a point's values, unless it has too few or breaks a constraint."""
        values = values[np.isfinite(values[:, 0])]
        if len(values) < 2:
            return None
        constraints = values[:, 1:].mean(axis=0)
        if (np.where(self._state.equalities, np.abs(constraints), constraints) > self._state.tolerance).any():
            return None
        mean, deviation = float(values[:, 0].mean()), float(values[:, 0].std(ddof=1))
        return Estimate(point, mean, deviation, len(values)) if math.isfinite(mean + deviation) else None
