"""Shor's r-algorithm, for minima at kinks, such as those of a largest error or a sum of absolute values.

It steps across a kink on purpose, and then dilates the space along the jump in the gradient. Steps across
that kink thus shrink, and steps along it do not. A point and its gradient are one batch.

See Shor, "Minimization Methods for Non-Differentiable Functions", 1985. Our variation takes one step of
adaptive length in place of each line search, and keeps that length in Shor's matrix B, which is `b` here.
"""

import math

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


def r_algorithm(state: State, x: Array, b: Array) -> Method[None]:
    """Descend from a point until the values settle. The columns of `b` span the first steps."""
    b = b * ~state.box.whole[:, None]
    value, gradient = yield from _value_and_gradient(state, x, 1e-6 * float(np.abs(b).max()))
    history, undefined_steps = [value], 0
    while undefined_steps < MOST_UNDEFINED_STEPS:
        g = gradient @ b  # the gradient in the dilated space
        if not 0 < (g_norm := np.linalg.norm(g)) < math.inf:
            break
        state.outlines[Role.KINKS] = Outline(x, b @ b.T)
        step = -b @ g / g_norm
        error = state.precision.error(history[-1]) + FULL_PRECISION * float(np.abs(gradient) @ np.abs(x))
        if _has_settled(state, history, error):
            state.settled = min(state.settled, *history)
            break
        if _has_stalled(state, history):
            break
        # A difference must be short beside the step, or it would span a kink, and long beside the rounding.
        difference = math.sqrt(error * np.linalg.norm(step) / np.linalg.norm(gradient))
        value, new_gradient = yield from _value_and_gradient(state, x + step, difference)
        undefined_steps = undefined_steps + 1 if value == math.inf else 0
        if undefined_steps:
            b = _dilated(b, g, DILATION**2)
            continue
        slope, r = new_gradient @ step, (new_gradient - gradient) @ b
        if slope > -STRAIGHT * g_norm and r.any():
            b = _dilated(b, r, DILATION)
        b = b * (LONGER if slope < 0 else SHORTER)
        b /= max(1.0, 2 * np.abs(b).max())
        x, gradient = x + step, new_gradient
        history.append(value)


def _dilated(b: Array, direction: Array, alpha: float) -> Array:
    """Return B after dilating the space by `alpha` along a direction, which is given in that space."""
    xi = direction / np.linalg.norm(direction)
    return b - np.outer(b @ xi, xi) * (1 - 1 / alpha)


def _value_and_gradient(state: State, x: Array, difference: float) -> Method[tuple[float, Array]]:
    """Return the value and gradient at the nearest point of the box. Outside it, downhill is inwards."""
    inside = state.box.nearest(x)
    stencil = Differences(state, inside, difference, central=False)
    values = yield np.vstack([inside, stencil.points])
    gradient = stencil.gradients(values[0], values[1:])[:, 0]
    outwards, sizes = np.sign(x - inside) * ~state.box.whole, np.abs(gradient)
    rise = outwards * np.maximum(sizes, LEAST_OUTSIDE_SLOPE * sizes.max())
    return float(values[0, 0]), np.where(outwards == 0, gradient, rise)


def _has_settled(state: State, history: list[float], error: float) -> bool:
    """Return whether the latest values of a run differ by little more than their error."""
    window = 3 + state.box.dim
    recent = sorted(history[-window:])
    return len(history) > window and recent[window // 2] - recent[0] < 30 * error


def _has_stalled(state: State, history: list[float]) -> bool:
    """Return whether a run with these values stagnates, or lags hopelessly behind the best."""
    window = 3 + state.box.dim
    if len(history) <= window:
        return False
    lowest, recent = min(history), sorted(history[-window:])
    middle, gain = recent[window // 2], min(history[:-window]) - lowest
    return (
        PATIENCE * (middle - lowest + gain) < lowest - state.fitness
        or history.index(lowest) < len(history) - 4 * window
    )
