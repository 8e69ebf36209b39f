"""Shor's r-algorithm, for minima at kinks, such as those of a largest error or a sum of absolute values.

It steps across a kink on purpose, and then dilates the space along the jump in the gradient. Steps across
that kink thus shrink, and steps along it do not. A point and its gradient are one batch.

See Shor, "Minimization Methods for Non-Differentiable Functions", 1985. Our variation takes one step of
adaptive length in place of each line search, and keeps that length in Shor's matrix B, which is `b` here.
Constraints enter as an exact penalty (Nocedal and Wright, "Numerical Optimization", 2006, section 17.2).
"""

import math
from collections import deque

import numpy as np

from dowsn_node.algorithms.team.search.differences import Differences
from dowsn_node.algorithms.team.search.outlines import Outline, Role
from dowsn_node.algorithms.team.search.state import FULL_PRECISION, Array, Method, State

DILATION = 2.0
LONGER, SHORTER = 1.5, 0.8  # for the next step, if this one stopped short of its line's minimum, or passed it
STRAIGHT = 0.5  # the space is left as it is if this share of the slope remains after a step
MOST_UNDEFINED_STEPS = 6  # steps in a row that end where the objective has no value
LEAST_OUTSIDE_SLOPE = 0.1  # the slope outside the box, as a share of the steepest inside
PATIENCE = 4  # a run ends when it is worse than the best by this many times the range of its values
FIRST_PENALTY = 3.0  # a broken constraint is first made this many times as steep as the objective
MOST_BROKEN_STEPS = 10  # in a row, after which a constraint's penalty counts as too weak
# The trapezoid rule gives a step's gain exactly on a parabola. Across one kink it misses by 0.25 on average,
# as a share of what the slope changes over the step.
KINK_ERROR, KINK_STEPS = 0.11, 7


class KinkTest:
    """Whether a function seems nonsmooth: the trapezoid rule mispredicts its latest changes."""

    def __init__(self) -> None:
        self._errors: deque[float] = deque(maxlen=KINK_STEPS)

    @property
    def is_positive(self) -> bool:
        return len(self._errors) == KINK_STEPS and sorted(self._errors)[KINK_STEPS // 2] > KINK_ERROR

    def add(self, change: float, gradient: Array, s: Array, y: Array) -> None:
        """Take a step `s` from a point with this gradient, over which the gradient changed by `y`."""
        self._errors.append(float(abs(change - (gradient + y / 2) @ s) / (s @ y)))


class _Merit:
    """The objective, plus an exact penalty for each broken constraint, at the points of one run."""

    def __init__(self, state: State) -> None:
        self._state, self._equal = state, np.array(state.equalities, dtype=bool)
        self._penalties = np.zeros(len(self._equal))
        self._streaks = np.zeros(len(self._equal))  # steps in a row on the wrong side, with that side's sign
        self._rows: deque[Array] = deque(maxlen=10 * (3 + state.box.dim))

    @property
    def history(self) -> list[float]:
        """The merits of the latest points, with the penalties as they are now."""
        rows = np.array(self._rows)
        merits: list[float] = (rows[:, 0] + (self._sides(rows) * rows[:, 1:]) @ self._penalties).tolist()
        return merits

    def gradient_at(self, x: Array, difference: float) -> Method[Array | None]:
        """Return the gradient at the nearest point of the box, or None if it has no value.

        Outside the box, downhill is inwards.
        """
        box = self._state.box
        stencil = Differences(self._state, inside := box.nearest(x), difference, central=False)
        values = yield np.vstack([inside, stencil.points])
        if not np.isfinite(values[0]).all():
            return None
        self._rows.append(values[0])
        gradients, sides = stencil.gradients(values[0], values[1:]), self._sides(values[0])
        self._raise_penalties(np.linalg.norm(gradients, axis=0), sides)
        gradient = gradients @ np.append(1, sides * self._penalties)
        outwards, sizes = np.sign(x - inside) * ~box.whole, np.abs(gradient)
        rise = outwards * np.maximum(sizes, LEAST_OUTSIDE_SLOPE * sizes.max())
        slopes: Array = np.where(outwards == 0, gradient, rise)
        return slopes

    def _sides(self, values: Array) -> Array:
        return np.where(self._equal, np.sign(values[..., 1:]), values[..., 1:] > 0)

    def _raise_penalties(self, norms: Array, sides: Array) -> None:
        """Start a penalty from the ratio of the slopes, and double it while its constraint stays broken."""
        is_new = (self._penalties == 0) & (sides != 0) & (norms[1:] > 0)
        self._penalties[is_new] = FIRST_PENALTY * (norms[0] or 1.0) / norms[1:][is_new]
        self._streaks = np.where(self._streaks * sides > 0, self._streaks, 0) + sides
        is_weak = np.abs(self._streaks) >= MOST_BROKEN_STEPS
        self._penalties[is_weak] *= 2
        self._streaks[is_weak] = 0


def r_algorithm(state: State, x: Array, b: Array) -> Method[None]:
    """Descend from a point until the values settle. The columns of `b` span the first steps."""
    b, merit, undefined_steps = b * ~state.box.whole[:, None], _Merit(state), 0
    gradient = yield from merit.gradient_at(x, 1e-6 * float(np.abs(b).max()))
    while gradient is not None and undefined_steps < MOST_UNDEFINED_STEPS:
        g = gradient @ b  # the gradient in the dilated space
        if not 0 < (g_norm := np.linalg.norm(g)) < math.inf:
            break
        state.outlines[Role.KINKS] = Outline(x, b @ b.T)
        step, history = -b @ g / g_norm, merit.history
        error = state.precision.error(history[-1]) + FULL_PRECISION * float(np.abs(gradient) @ np.abs(x))
        if len(history) > (window := 3 + state.box.dim):
            state.settle(sorted(history[-window:])[window // 2])
        if _has_stalled(state, history, error):
            break
        # A difference must be short beside the step, or it would span a kink, and long beside the rounding.
        difference = math.sqrt(error * np.linalg.norm(step) / np.linalg.norm(gradient))
        if (new_gradient := (yield from merit.gradient_at(x + step, difference))) is None:
            b, undefined_steps = _dilated(b, g, DILATION**2), undefined_steps + 1
            continue
        slope, r = new_gradient @ step, (new_gradient - gradient) @ b
        if slope > -STRAIGHT * g_norm and r.any():
            b = _dilated(b, r, DILATION)
        b = b * (LONGER if slope < 0 else SHORTER)
        b /= max(1.0, 2 * np.abs(b).max())
        x, gradient, undefined_steps = x + step, new_gradient, 0


def _dilated(b: Array, direction: Array, alpha: float) -> Array:
    """Return B after dilating the space by `alpha` along a direction, which is given in that space."""
    xi = direction / np.linalg.norm(direction)
    return b - np.outer(b @ xi, xi) * (1 - 1 / alpha)


def _has_stalled(state: State, history: list[float], error: float) -> bool:
    """Return whether a run with these values has converged, stagnates, or lags hopelessly behind the best."""
    window = 3 + state.box.dim
    if len(history) <= window:
        return False
    lowest, recent = min(history), sorted(history[-window:])
    middle, gain = recent[window // 2], min(history[:-window]) - lowest
    return (
        middle - recent[0] < 30 * error
        or PATIENCE * (middle - lowest + gain) < lowest - state.fitness
        or history.index(lowest) < len(history) - 4 * window
    )
