"""Moves of whole variables: a pattern search, and a walk through every point of the box.

The first is compass search (Kolda, Lewis and Torczon, "Optimization by Direct Search", 2003) on the integers.
Its combined moves and its random moves of two variables are our own.
"""

import math
from collections.abc import Iterator

import numpy as np

from dowsn_node.algorithms.team.search.state import Array, Method, State

FIRST_STEP = 1 / 16  # as a share of a variable's values
MOST_PAIRS = 40  # moves of two variables at once, which are tried when no single move improves


def pattern_search(state: State, x: Array, values: Array) -> Method[tuple[Array, Array]]:
    """Move the whole variables by shrinking steps until none improves. Return the point and its values."""
    box = state.box
    variables = np.flatnonzero(box.whole)
    count, units = len(variables), box.unit[variables]
    steps = np.ceil(FIRST_STEP * np.array(box.counts, dtype=float))
    while count:
        moves = np.zeros((2 * count, box.dim))
        moves[np.arange(2 * count), np.tile(variables, 2)] = np.ravel([steps * units, -steps * units])
        points = box.nearest(x + moves)
        found = yield points
        rank = state.rank(values)
        improving = [k for k in state.order(found) if state.rank(found[k]) < rank]
        if improving:  # the best few moves are also tried together
            joint = np.cumsum(moves[improving], axis=0)[[0, len(improving) // 4, len(improving) // 2, -1]]
            x, values = yield from state.best_of(box.nearest(x + joint))
        elif steps.max() > 1:
            steps = np.ceil(steps / 3)
        else:
            pairs = state.rng.integers(2 * count, size=(2, min(MOST_PAIRS, 4 * count**2)))
            other, other_values = yield from state.best_of(box.nearest(x + moves[pairs].sum(axis=0)))
            if not state.rank(other_values) < rank:
                break
            x, values = other, other_values
        if improving and not state.rank(values) < rank:  # the objective is noisy
            break
    return x, values


def every_point(state: State) -> Iterator[Array]:
    """Yield each point of a box of whole variables once, in a scattered order."""
    box, size = state.box, state.box.size or 0
    stride = size * 618_034 // 10**6  # the golden ratio scatters the points evenly
    while math.gcd(stride, size) != 1:
        stride += 1
    number = int(state.rng.integers(2**62))
    for _ in range(size):
        rest = number = (number + stride) % size
        digits = []
        for count in box.counts:
            rest, digit = divmod(rest, count)
            digits.append(float(digit))
        yield box.from_indices(np.array(digits))
