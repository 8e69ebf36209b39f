"""Scout: line searches along the variables and along the way that the search has lately come."""

import math
from collections.abc import Callable, Generator, Iterator

from dowsn_node.algorithms.base import Context, Search
from dowsn_node.arithmetic import Vector

FIRST_STEP = 0.35  # as a share of the width
Trials = Generator[Vector, None, None]


class Scout(Search):
    slots = 8  # best, point, trial, steps, anchor, two directions, the origin of a line

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.free = [i for i, width in enumerate(self.bounds.widths) if width > 0]
        self.spent = 0
        self.alone = False
        self.turn = int(self.random() * len(self.free))

    def accepts(self, fitness: float) -> bool:
        return fitness <= self.fitness

    def search(self) -> Iterator[Vector]:
        while not self.free:
            yield self.x
        self._begin(self.x, self.fitness, 1.0)
        mark, marked = self.value, 0
        while True:
            yield from self._explore()
            yield from self._conjugate()
            if self.spent - marked < 20 + 4 * len(self.free):
                continue
            gain = mark - self.value
            self.alone &= self.value > self.fitness
            if not gain > 0 or (self.alone and 3 * gain < self.value - self.fitness):
                share = self._octaves(2)
                start = [
                    self.bounds.wrap(i, v + self.fix(share * self.bounds.widths[i] * (self.random() - 0.5)))
                    for i, v in enumerate(self.x)
                ]
                yield start
                self._begin(start, self.told, share)
                self.alone = True
            mark, marked = self.value, self.spent

    def _begin(self, point: Vector, value: float, share: float) -> None:
        self.point, self.value, self.anchor = point, value, point
        self.steps = [self.fix(FIRST_STEP * share * width) for width in self.bounds.widths]
        self.directions: list[Vector] = []

    def _octaves(self, count: int) -> float:
        return math.ldexp(1 - self.random() / 2, -int(count * self.random()))

    def _try(self, trial: Vector) -> Trials:
        yield trial
        self.spent += 1
        if self.told <= self.value:
            self.point, self.value = trial, self.told

    def _explore(self) -> Trials:
        end = self.spent + 15 + len(self.free)
        while self.spent < end:
            if not self.alone and self.spent > 200 and self.fitness < self.value:
                self.point, self.value = self.x, self.fitness
            sign = 1 if self.random() < 0.5 else -1
            if self.random() < 0.5:
                self.turn += 1
                i = self.free[self.turn % len(self.free)]
                axis = [0.0] * len(self.point)
                axis[i] = sign * max(self.steps[i], self.context.arithmetic.resolution)
                step = self.steps[i] * (yield from self._line(axis))
                self.steps[i] = self.fix(min(step, self.bounds.widths[i]))
            else:
                i = self.free[int(self.random() * len(self.free))]
                jump = self.fix(self.bounds.widths[i] / 2 * self._octaves(5))
                before = self.value
                trial = (self.x if self.alone and self.random() < 1 / 3 else self.point).copy()
                trial[i] = self.bounds.wrap(i, trial[i] + sign * jump)
                if trial[i - 1] == self.point[i - 1]:
                    yield from self._try(trial)
                else:
                    yield trial
                    self.spent += 1
                if self.value < before:
                    self.steps[i] = max(self.steps[i], self.fix(jump / 16))

    def _conjugate(self) -> Trials:
        for k in range(len(self.directions) + 1):
            if k == len(self.directions):
                self.directions.append(
                    [self.fix(a - b) for a, b in zip(self.point, self.anchor, strict=True)]
                )
            if any(self.directions[k]):
                factor = yield from self._line(self.directions[k])
                self.directions[k] = [
                    self.fix(max(-width, min(factor * v, width)))
                    for v, width in zip(self.directions[k], self.bounds.widths, strict=True)
                ]
        self.directions, self.anchor = self.directions[-2:], self.point

    def _line(self, direction: Vector) -> Generator[Vector, None, float]:
        origin, fix, clamp = self.point, self.fix, self.bounds.clamp
        at: Callable[[float], Vector] = lambda t: [  # noqa: E731
            clamp(i, v + fix(t * direction[i])) if direction[i] else v for i, v in enumerate(origin)
        ]
        seen = [(self.value, 0.0)]
        t = 1.0
        for count in range(6):
            yield from self._try(at(t))
            seen = sorted([*seen, (self.told, t)], key=lambda pair: pair[0])[:3]
            best = seen[0][1]
            if count == 0:
                t = 6.0 if best else -1.0
                continue
            (a, fa), (b, fb), (c, fc) = sorted((step, value) for value, step in seen)
            if not a < b < c or (count > 1 and (best != t or best == b)):
                break
            slope = (fb - fa) / (b - a)
            curvature = ((fc - fb) / (c - b) - slope) / (c - a)
            if 0 < curvature < math.inf:
                t = min(max((a + b - slope / curvature) / 2, a - 2 * (c - a)), c + 2 * (c - a))
                if abs(t - best) <= 0.1 * abs(best):
                    break
            elif best and best != b:
                t = 3 * best
            else:
                break
        if seen[0][0] == seen[-1][0]:
            return 2.0
        return math.sqrt(min(max(abs(best), 1 / 16), 16))
