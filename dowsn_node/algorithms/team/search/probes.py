"""Probes around a point, whose lengths come from the function's own rounding, and so from no units.

Rounding is measured from points that differ only in their last digits. A probe is then stretched or shrunk
until it changes the value by a given multiple of that.
"""

import math
from collections.abc import Callable

import numpy as np

from dowsn_node.algorithms.team.search.state import Array, Box, Method, State

RESOLUTION, RESOLUTION_AT_ZERO = 2e-15, 1e-18  # of a variable: as a share of its value, and in widths
PAIRS = 3  # of opposite points, from which rounding is measured
LADDER = 6.0 ** np.arange(1, 15)  # longer moves, in case those points show no change
MOST_TRIES = 14  # to find a probe's length
BAND = 5.0  # a probe may change the value by this factor more or less than it should


def resolution(x: Array) -> Array:
    """Return the move of each variable that is hardly more than its rounding."""
    moves: Array = RESOLUTION * np.abs(x) + RESOLUTION_AT_ZERO
    return moves


def rounding(state: State, x: Array, values: Array) -> Method[Array]:
    """Return how much the objective and each constraint vary among points that all but equal `x`."""
    box = state.box
    noise: Array = np.abs(values) * state.constraint_precision.relative
    noise[0] = state.precision.error(values[0])
    moves = resolution(x) * ~box.whole * state.rng.uniform(-1, 1, (PAIRS, box.dim))
    changes = np.abs((yield _within(box, x, np.vstack([moves, -moves]))) - values)
    changes = changes.reshape(2, PAIRS, -1).min(axis=0).max(axis=0)  # a cliff is on one side only
    if not changes.all():  # where terms cancel, values move in steps that their size does not show
        further = np.abs((yield _within(box, x, LADDER[:, None] * moves[0])) - values)
        least = np.where(further > 0, further, math.inf).min(axis=0)
        changes = np.where((changes == 0) & (least < math.inf), least / 4, changes)
    return np.asarray(np.maximum(noise, changes), dtype=np.float64)


def _within(box: Box, x: Array, moves: Array) -> Array:
    """Return the points after these moves. A variable that would pass a bound moves the other way."""
    points: Array = x + np.where(box.nearest(x + moves) == x + moves, moves, -moves)
    return points


def room(box: Box, x: Array, steps: Array) -> Array:
    """Return the largest multiple of each step that stays within the bounds."""
    limits = np.where(steps > 0, box.upper - x, box.lower - x) / steps
    multiples: Array = np.where(steps == 0, math.inf, limits).min(axis=1)
    return multiples


def fit_lengths(
    box: Box, x: Array, steps: Array, signs: tuple[int, ...], size: Callable[[Array], Array]
) -> Method[tuple[Array, Array, Array]]:
    """Stretch each row of `steps` until the `size` of its values is about 1, or it meets a bound.

    A step is taken with each of the `signs`, so the values are indexed by sign, step and function. Return the
    steps, their values and their sizes. The size should grow as the length to the power of `len(signs)`.
    """
    longest = np.min([room(box, x, sign * steps) for sign in signs], axis=0)
    lengths, count = np.minimum(1.0, longest), len(steps)
    short, long, sizes = np.zeros(count), np.full(count, math.inf), np.zeros(count)
    values: Array = np.empty(0)
    tried, rows = lengths.copy(), np.arange(count)
    for _ in range(MOST_TRIES):
        found = yield np.vstack([x + sign * lengths[rows, None] * steps[rows] for sign in signs])
        found = found.reshape(len(signs), len(rows), -1)
        values = values if values.size else found
        values[:, rows], tried[rows] = found, lengths[rows]
        sizes = np.nan_to_num(size(values), nan=math.inf, posinf=math.inf)
        rows = np.flatnonzero((sizes > BAND) | ((sizes < 1 / BAND) & (tried < longest)))
        if not len(rows):
            break
        short, long = np.where(sizes < 1, tried, short), np.where(sizes < 1, long, tried)
        lengths = tried * np.clip(sizes ** (-1 / len(signs)), 1e-4, np.where(sizes < 1e-3, 300, 100))
        is_bracketed = (short > 0) & (long < math.inf)
        middle, spread = np.sqrt(short * long), (long / short) ** 0.3
        lengths = np.where(is_bracketed, np.clip(lengths, middle / spread, middle * spread), lengths)
        lengths = np.minimum(lengths, longest)
    return tried[:, None] * steps, values, sizes
