"""Builders and drivers for the mote's tests."""

from hypothesis import strategies as st

from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.algorithms.base import Context
from dowsn_node.numerics.arithmetic import FLOAT64, Q16
from dowsn_node.numerics.bounds import Bounds
from dowsn_node.numerics.random_streams import random_stream
from dowsn_node.protocol import Assignment, Task

SEARCHES = {name: kind for name, kind in ALGORITHMS.items() if isinstance(kind, type)}
"""The algorithms that share their bests by imitation."""
ONE = 2**16
LSB = 1 / ONE

arithmetics = st.sampled_from([Q16, FLOAT64])
seeds = st.integers(0, 2**32 - 1)
raws = st.integers(-(2**31), 2**31 - 1)


def on_grid(value):
    return (value * ONE).is_integer() and -32768 <= value < 32768


def assignment(*, dim=3, **changes):
    """Return an assignment. A keyword sets a field of the task or, failing that, of the assignment.

    `spent` is the assignment's own `evaluations`.
    """
    task = Task(
        seed=1,
        problem="sphere",
        arithmetic="q16",
        lower=[-2.0] * dim,
        upper=[2.0] * dim,
        imitation_rate=1.0,
        standalone=False,
        period_us=250_000,
        eval_cost_us=20_000,
        evaluations=100,
        duration_us=None,
        wall_clock=False,
    )
    task = task._replace(**{name: changes.pop(name) for name in Task._fields if name in changes})
    spent = changes.pop("spent", 0)
    return Assignment(task=task, node=1, algorithm="3some", start_us=0, evaluations=spent)._replace(**changes)


def build(kind, *, dim=3, low=-2.0, high=2.0, arithmetic=Q16, seed=1, budget=1000):
    """Return an algorithm whose bounds are a cube."""
    bounds = Bounds([low] * dim, [high] * dim, arithmetic)
    rng = random_stream(seed, "test")
    return kind(Context(bounds=bounds, arithmetic=arithmetic, rng=rng, node=1, budget=budget))


def trials(algorithm, fitnesses):
    """Return the points that an algorithm asks for while it is told these fitnesses."""
    asked = []
    for fitness in fitnesses:
        asked.append(algorithm.ask())
        algorithm.tell(fitness)
    return asked


def offsets(x, origin, width=4.0):
    """Return the shortest displacement from `origin` to `x` on the torus."""
    return [(a - b + width / 2) % width - width / 2 for a, b in zip(x, origin, strict=True)]
