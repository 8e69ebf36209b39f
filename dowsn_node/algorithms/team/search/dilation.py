"""Shor's r-algorithm, for minima at kinks, such as those of a largest error or a sum of absolute values.

It steps across a kink on purpose, and then dilates the space along the jump in the gradient. Steps across
that kink thus shrink, and steps along it do not. A point and its gradient are one batch.
"""

import math

import numpy as np

from dowsn_node.algorithms.team.search.differences import Differences
from dowsn_node.algorithms.team.search.outlines import Outline, Role
from dowsn_node.algorithms.team.search.state import FULL_PRECISION, Array, Method, State

DILATION = 2.0
LONGER, SHORTER = 1.5, 0.8  # for the next step, if this one stopped short of its line's minimum, or passed it
STRAIGHT = 0.5  # the space is left as it is if this share of the slope remains after a step
MOST_WALLS = 6  # steps in a row that end where the objective has no value
LEAST_RISE = 0.1  # the slope outside the box, as a share of the steepest inside
PATIENCE = 4  # a run ends when it lags behind the best by this many times what its values still vary


def r_algorithm(state: State, x: Array, steps: Array) -> Method[None]:
    """Descend from a point until the values settle. The columns of `steps` span the first steps."""
    steps = steps * ~state.box.whole[:, None]
    value, gradient = yield from _measure(state, x, 1e-6 * float(np.abs(steps).max()))
    trail, walls = [value], 0
    while walls < MOST_WALLS and 0 < (gain := np.linalg.norm(slopes := gradient @ steps)) < math.inf:
        state.outlines[Role.KINKS] = Outline(x, steps @ steps.T)
        step = -steps @ slopes / gain
        error = state.precision.error(trail[-1]) + FULL_PRECISION * float(np.abs(gradient) @ np.abs(x))
        if _has_settled(state, trail, error):
            break
        # A difference must be short beside the step, or it would span a kink, and long beside the rounding.
        difference = math.sqrt(error * np.linalg.norm(step) / np.linalg.norm(gradient))
        value, new_gradient = yield from _measure(state, x + step, difference)
        walls = walls + 1 if value == math.inf else 0
        if walls:
            steps = _dilated(steps, slopes, DILATION**2)
            continue
        slope, jump = new_gradient @ step, (new_gradient - gradient) @ steps
        if slope > -STRAIGHT * gain and jump.any():
            steps = _dilated(steps, jump, DILATION)
        steps = steps * (LONGER if slope < 0 else SHORTER)
        steps /= max(1.0, 2 * np.abs(steps).max())
        x, gradient = x + step, new_gradient
        trail.append(value)


def _dilated(steps: Array, direction: Array, factor: float) -> Array:
    """Return the steps after dilating their space along a direction, which is given in that space."""
    unit = direction / np.linalg.norm(direction)
    return steps - np.outer(steps @ unit, unit) * (1 - 1 / factor)


def _measure(state: State, x: Array, difference: float) -> Method[tuple[float, Array]]:
    """Return the value and the gradient at the nearest point of the box. Outside it the slope leads back."""
    inside = state.box.nearest(x)
    stencil = Differences(state, inside, difference, central=False)
    values = yield np.vstack([inside, stencil.points])
    gradient = stencil.slopes(values[0], values[1:])[:, 0]
    outwards, sizes = np.sign(x - inside) * ~state.box.whole, np.abs(gradient)
    rise = outwards * np.maximum(sizes, LEAST_RISE * sizes.max())
    return float(values[0, 0]), np.where(outwards == 0, gradient, rise)


def _has_settled(state: State, trail: list[float], error: float) -> bool:
    """Return whether a run with these values has converged, stagnates, or lags hopelessly behind the best."""
    window = 3 + state.box.dim
    if len(trail) <= window:
        return False
    lowest, recent = min(trail), sorted(trail[-window:])
    middle, gain = recent[window // 2], min(trail[:-window]) - lowest
    return (
        middle - recent[0] < 30 * error
        or PATIENCE * (middle - lowest + gain) < lowest - state.fitness
        or trail.index(lowest) < len(trail) - 4 * window
    )
