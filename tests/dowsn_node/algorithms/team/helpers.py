"""A driver that runs one of team's search methods alone, without motes or a radio."""

from random import Random

import numpy as np

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.team.search.state import State
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.bounds import Bounds


def new_context(dim, low=-0.5, high=0.5, **fields):
    """Return the context of a cube. The default has width 1, so the search does not scale it."""
    return Context(Bounds([low] * dim, [high] * dim, FLOAT64), FLOAT64, Random(1), 1, None, **fields)


def new_state(dim, low=-0.5, high=0.5, **fields):
    return State(new_context(dim, low, high, **fields))


def evaluate(state, function, points):
    """Return a row of values for each point, and update the state as a search does."""
    points = state.box.nearest(points)
    values = np.array([np.atleast_1d(function(state.box.unscaled(point))) for point in points], dtype=float)
    for point, row in zip(points, values, strict=True):
        state.offer(point, row.tolist())
    state.precision.observe(values[:, 0])
    state.left -= len(points)
    return values


def run(state, method, function, budget=20_000):
    """Run a method until it ends or has spent the budget. Return its result, if it ended."""
    values = None
    with np.errstate(all="ignore"):
        try:
            while budget > 0:
                values = evaluate(state, function, method.send(values))
                budget -= len(values)
        except StopIteration as end:
            return end.value
    return None


def positive_definite(dim, condition, seed=0):
    """Return a randomly rotated matrix with eigenvalues from 1 to `condition`."""
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]
    return (rotation * np.geomspace(1, condition, dim)) @ rotation.T
