"""Scout: motes share out the variables where that is possible, and the methods where it is not.

Only sums, products, quotients and square roots decide anything. IEEE 754 fixes those to the last bit, so
a Q16.16 run is the same on every platform.
"""

import math

from dowsn_node.algorithms.scout.cloud import cloud
from dowsn_node.algorithms.scout.lines import Axes, lines
from dowsn_node.algorithms.scout.shares import separable, shares
from dowsn_node.algorithms.scout.slopes import slopes
from dowsn_node.algorithms.scout.walker import Trials, Walker, octaves

ROLES = (lines, lines, slopes, cloud, slopes)  # the first method, by a mote's place among its neighbours
ROLL_CALL = 40  # evaluations in which a mote hears its neighbours before it takes a role
TESTS = 3  # that an objective must pass to count as separable
FEWEST_GRADIENTS = 8  # that the budget must allow for `slopes` to be worth starting
CLOUD_SHARE, SLOPES_SHARE = 0.4, 0.3  # of restarts; `lines` has the rest
JOIN_SHARE = 0.5  # of stalled motes join a best that is still improving, rather than restart
JOIN_SCALE = 1 / 64  # of the distance to the best: the first steps after joining it


class Scout(Walker):
    slots = 8  # the node-local best, the point, the trial, and five for the method in use

    def search(self) -> Trials:
        while not self.free:
            yield self.x
        self.begin(self.x, self.fitness, 1.0, apart=False)
        divided = yield from separable(self, TESTS)
        if not divided:
            yield from self._roll_call()
        method = ROLES[self.neighbours.place() % len(ROLES)]
        last_best, shift = math.inf, 0
        self.begin(self.point, self.value, 1.0, apart=method is cloud)
        while True:
            if divided:
                yield from shares(self, shift)
                shift += 1
            elif method is slopes and not self._affords_slopes():
                yield from lines(self)
            else:
                yield from method(self)

            advancing = self.fitness < min(self.value, last_best - 1e-9 * abs(self.fitness))
            last_best = self.fitness
            divided = not divided and (yield from separable(self, TESTS))
            if divided:
                self.begin(self.x, self.fitness, 1.0, apart=False)
            elif self.overdue or (advancing and self.random() < JOIN_SHARE):
                method = slopes if self.overdue and method is lines else lines
                self.begin(self.x, self.fitness, JOIN_SCALE * self._distance_to_best(), apart=False)
            elif (draw := self.random()) < CLOUD_SHARE:
                method = cloud
                self.begin(self.x, math.inf, octaves(2, self.random()), apart=True)
            else:
                method = slopes if draw < CLOUD_SHARE + SLOPES_SHARE else lines
                self.begin(self.bounds.uniform(self.context.rng), math.inf, 1.0, apart=True)
                yield from self.attempt(self.point)

    def _roll_call(self) -> Trials:
        """Useful work for the time that it takes to hear who else is there."""
        axes = Axes(self)
        while self.spent < ROLL_CALL:
            yield from axes.search_next()

    def _affords_slopes(self) -> bool:
        budget = self.context.budget
        return budget is None or budget >= FEWEST_GRADIENTS * len(self.free)

    def _distance_to_best(self) -> float:
        """In widths, along the variable that differs most. It is never 0."""
        widths = self.bounds.widths
        return max(abs(self.x[i] - self.point[i]) / widths[i] for i in self.free) or JOIN_SCALE
