"""BFGS within bounds, from finite differences. `curvature.py` has the update and its sources.

The line search is our own: it tries several step lengths in one batch and fits a parabola, without the Wolfe
conditions. scipy's solvers ask for one point at a time, so a team could not share their evaluations.
"""

import math

import numpy as np

from dowsn_node.algorithms.team.search.curvature import Curvature, new_curvature
from dowsn_node.algorithms.team.search.differences import Differences
from dowsn_node.algorithms.team.search.dilation import KinkTest
from dowsn_node.algorithms.team.search.state import FULL_PRECISION, Array, Method, State

MOST_UNDEFINED_STEPS = 4  # BFGS cannot follow the edge of an undefined region, so CMA-ES takes over
STEPS = np.array([1.0, 2.5, 0.4, 0.1, 7.0])  # the step lengths that are tried together
FIRST_STEPS = np.array([1.0, 3.0, 0.3, 0.08, 0.01])  # the same, while there is no curvature
FIRST_LENGTH = 0.1
NEAR_STEPS = 3 * 0.25 ** np.arange(8)  # the same, from a start that may be near a minimum
GOOD_SHARE = 0.4  # the full step is taken if it gains this share of what the best step gains
PATIENCE = 6  # a lagging descent must be on course to reach the best within this many times three steps


class Descent:
    """One descent, a step at a time."""

    def __init__(
        self,
        state: State,
        x: Array,
        fitness: float,
        hessian: Array | None = None,
        *,
        stays_near: bool = False,
    ) -> None:
        """If it `stays_near`, its first step ends in the nearest dip along the gradient, not the deepest."""
        self._state, self.x, self.fitness, self._stays_near = state, x, fitness, stays_near
        self.hessian = hessian
        """The approximate Hessian after the last successful step."""
        self.converged = False
        """Whether it is at a smooth minimum, and not at a kink, on a plateau or on its way."""
        self.step_length = 0.0
        """About how long its last few steps were."""
        self._history = [fitness]
        self._kinks = KinkTest()
        self._known_gradient: Array | None = None
        self._curvature = new_curvature(len(x), hessian)
        self._reset_at = math.inf  # the fitness at which the curvature was last forgotten
        self._central = False  # whether it takes central differences, which cost twice as much
        self._undefined_steps = 0  # full steps in a row that ended where the objective has no value
        self._speculates = False  # whether a line search's batch includes the gradient at the full step
        self._rounding = 0.0  # the error in the value that comes from rounding the point

    @property
    def gain(self) -> float:
        """The decrease in value over the last five steps."""
        return self._history[max(0, len(self._history) - 6)] - self.fitness

    @property
    def is_at_best(self) -> bool:
        """Whether its value is within `gain` of the search's best."""
        return self.fitness <= self._state.fitness + self.gain

    @property
    def meets_kinks(self) -> bool:
        """Whether the objective seems nonsmooth."""
        return self._kinks.is_positive

    @property
    def _reach(self) -> float:
        """The scale of its steps while it has no curvature. The second try takes the box's."""
        return 1.0 if self._central else self._state.box.reach(self.x)

    def advance(self) -> Method[bool]:
        """Try a step. Return False if the descent is over, because it cannot improve or is too slow."""
        state, x, fitness = self._state, self.x, self.fitness
        is_blocked = fitness == math.inf or self._undefined_steps >= MOST_UNDEFINED_STEPS
        if is_blocked or state.box.whole.all() or self._is_too_slow():
            return False
        descended = self._history[0] - fitness
        if (yield from self._step()):
            self._history.append(self.fitness)
            self.step_length = max(0.7 * self.step_length, float(np.linalg.norm(self.x - x)))
            self.hessian = self._curvature.matrix
        elif not self.converged and min(self._reset_at - fitness, self.gain) > 1e-3 * descended:
            self._curvature, self._reset_at = new_curvature(len(x)), fitness  # it failed amid good progress
        else:  # a descent at the best point gets a second try, with more exact gradients
            is_best = fitness <= state.fitness + 1e-3 * descended
            if self._central or not is_best or (self.converged and state.is_short):
                return False
            self._central, self._known_gradient = True, None
        return True

    def _is_too_slow(self) -> bool:
        """Return whether the descent is too slow to go on."""
        history, fitness, window = self._history, self.fitness, 10 + len(self.x)
        if len(history) > 4 and PATIENCE * (history[-4] - fitness) < fitness - self._state.fitness:
            return True
        return len(history) > window and history[-window] - fitness < 1e-9 * abs(fitness)

    def _step(self) -> Method[bool]:
        """Take one step, and return whether it gained."""
        state, x, fitness = self._state, self.x, self.fitness
        gradient = self._known_gradient = yield from self._gradient()
        self._rounding = FULL_PRECISION * float(np.abs(gradient) @ np.abs(x))
        step, is_newton = _direction(state, self._curvature, x, gradient)
        step = step if is_newton else step * self._reach
        slope, error = float(gradient @ step), state.precision.error(fitness)
        self.converged = is_newton and -slope < 10 * error
        if self.converged or not slope < 0:
            return False
        new, value, new_gradient = yield from self._search(step, slope, is_newton)
        if not value < fitness - error:
            self._speculates = False
            return False
        self.x, self.fitness, self._known_gradient = new, float(value), new_gradient
        self._known_gradient = yield from self._gradient()
        s = new - x
        y = (self._known_gradient - gradient) * (s != 0)
        if 1e-10 * np.linalg.norm(s) * np.linalg.norm(y) < s @ y < math.inf:
            self._curvature.update(s, y)
            self._kinks.add(value - fitness, gradient, s, y)
        return True

    def _search(
        self, step: Array, slope: float, is_newton: bool
    ) -> Method[tuple[Array, float, Array | None]]:
        """Search along a step. Return the point to move to, its value, and its gradient if that is known."""
        state, x, fitness = self._state, self.x, self.fitness
        lengths = STEPS[: 4 if self._speculates or len(x) < 8 else 5] if is_newton else FIRST_STEPS
        if stays_near := self._stays_near and not is_newton:
            lengths = NEAR_STEPS
        points = state.box.nearest(x + lengths[:, None] * step)
        stencil = self._differences(points[0]) if self._speculates else None
        values = yield points if stencil is None else np.vstack([points, stencil.points])
        found = values[: len(lengths), 0]
        self._undefined_steps = self._undefined_steps + 1 if found[0] == math.inf else 0
        if stays_near and len(
            rises := np.flatnonzero(found[:-1] > found[1:] + state.precision.error(fitness))
        ):
            lengths, found = lengths[rises[-1] :], found[rises[-1] :]
        full_step_is_good = fitness - found[0] > max(0.0, GOOD_SHARE * (fitness - found.min()))
        self._speculates = state.rounds_are_scarce and is_newton and full_step_is_good
        if stencil and full_step_is_good:
            return points[0], found[0], stencil.gradients(values[0], values[len(lengths) :])[:, 0]
        new, value, guess = yield from _line_search(state, x, fitness, step, slope, lengths, found)
        if guess is not None:
            stencil = self._differences(guess)
            values = yield np.vstack([guess, stencil.points])
            if fitness - values[0, 0] > GOOD_SHARE * (fitness - value):
                return guess, values[0, 0], stencil.gradients(values[0], values[1:])[:, 0]
        return new, value, None

    def _gradient(self) -> Method[Array]:
        if self._known_gradient is not None:
            return self._known_gradient
        stencil = self._differences(self.x)
        return stencil.gradients(np.array([self.fitness]), (yield stencil.points))[:, 0]

    def _differences(self, x: Array) -> Differences:
        """Choose each variable's step so that the errors from rounding and from curvature are alike."""
        error, diagonal = self._state.precision.error(self.fitness) + self._rounding, self._curvature.diagonal
        curvature = np.abs(diagonal) if np.all(diagonal) else (10 * abs(self.fitness) or 1.0) / self._reach**2
        steps = (30 if self._central else 2) * np.sqrt(error / curvature)
        return Differences(self._state, x, steps, self._central)


def _direction(state: State, curvature: Curvature, x: Array, gradient: Array) -> tuple[Array, bool]:
    """Return a step that keeps the variables at active bounds fixed, and whether it is a Newton step."""
    box = state.box
    at_lower, at_upper = x <= box.lower, x >= box.upper
    free = ~(box.whole | (at_lower & (gradient > 0)) | (at_upper & (gradient < 0)))
    step = curvature.step(gradient, free)
    if step is not None and (blocked := (at_lower & (step < 0)) | (at_upper & (step > 0))).any():
        step = curvature.step(gradient, free & ~blocked)
    if step is not None and -math.inf < gradient @ step < 0:
        return step / max(1.0, np.abs(step).max()), True
    step = -gradient * free
    return step * (FIRST_LENGTH / (np.abs(step).max() or 1.0)), False


def _line_search(
    state: State, x: Array, fitness: float, step: Array, slope: float, lengths: Array, found: Array
) -> Method[tuple[Array, float, Array | None]]:
    """Finish a line search that has `found` these values at these `lengths`. Backtrack if none improves.

    Return the best point, its value, and the point where a parabola expects a better one, if any.
    """
    for _ in range(2):
        if found.min() < fitness:
            break
        shortest, rise = lengths.min(), found[lengths.argmin()] - fitness
        vertex = -slope * shortest / (2 * (rise - slope * shortest))
        lengths = shortest * max(vertex, 1e-3) * np.array([1.0, 0.2, 0.03, 0.003])
        found = (yield state.box.nearest(x + lengths[:, None] * step))[:, 0]
    line = sorted([(0.0, fitness), *zip(lengths.tolist(), found.tolist(), strict=True)])
    k = min(range(len(line)), key=lambda i: line[i][1])
    guess = None
    if 0 < k < len(line) - 1:
        (a, fa), (b, fb), (c, fc) = line[k - 1 : k + 2]
        left, right = (fb - fa) / (b - a), (fc - fb) / (c - b)
        if 0 < right - left < math.inf:
            guess = state.box.nearest(x + ((a + b) / 2 - left * (c - a) / (right - left) / 2) * step)
    return state.box.nearest(x + line[k][0] * step), line[k][1], guess
