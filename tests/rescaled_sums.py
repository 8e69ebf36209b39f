"""Sums with known minima, whose variables, cost and bounds are shifted and rescaled at random."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special


def _line(x, t):
    return x[0] + x[1] * t


def _decay(x, t):
    return x[0] * np.exp(-x[1] * (t + 1))


def _range(x, t):
    return np.hypot(x[0] - 3 * t, x[1] - 2 * np.cos(9 * t))


def _squares(errors):
    return errors @ errors


def _huber(errors):
    return special.huber(0.1, errors).sum()


def _log_cosh(errors):
    return np.logaddexp(errors, -errors).sum()


# A model with its loss, and the lowest value that its variables may take.
KINDS = [
    (_line, _squares, -np.inf),
    (_line, _huber, -np.inf),
    (_line, _log_cosh, -np.inf),
    (_decay, _squares, 0.0),
    (_range, _squares, -np.inf),
    (_line, _squares, 1.0),  # which binds
]


class Rescaled(NamedTuple):
    keywords: dict
    """Those of `minimize_sum`."""
    excess: Callable
    """How far above its minimum the original sum is at a rescaled point, as a share of that minimum."""


def rescaled(seed):
    rng = np.random.default_rng(seed)
    model, loss, lowest = KINDS[seed % len(KINDS)]
    times = rng.uniform(-1, 1, 24)
    values = model([1.5, 0.7], times) + rng.normal(0, 0.2, 24)

    def plain(x):
        return loss(model(x, times) - values)

    best = optimize.minimize(plain, [1.5, 1.0], bounds=[(lowest, None)] * 2, tol=1e-14).fun
    unit, cost_unit = 10 ** rng.uniform(-9, 9, 2), 10 ** rng.uniform(-9, 9)
    origin = unit * rng.choice([-1, 0, 1], 2) * 10 ** rng.uniform(0, 9, 2)
    cost_origin = best * rng.choice([-1, 0, 1]) * 10 ** rng.uniform(0, 9)
    below, above = 3 * 10 ** (rng.uniform(0, 9, (2, 2)) * rng.integers(2))
    bounds = (origin + unit * np.array([np.maximum(-below, lowest), above])).T
    has_residuals = bool(loss is _squares and rng.integers(2))

    def cost(x, own):
        with np.errstate(all="ignore"):
            errors = model((x - origin) / unit, own[0]) - own[1]
            return errors * cost_unit**0.5 if has_residuals else (loss(errors) + cost_origin / 3) * cost_unit

    is_convex = model is _line
    keywords = {
        "cost": cost,
        "bounds": bounds,
        "data": [(times[i::3], values[i::3]) for i in range(3)],
        "x0": None if is_convex and rng.integers(2) else origin + unit * rng.uniform(1, 2, 2),
        "residuals": has_residuals,
    }
    return Rescaled(keywords, lambda x: plain((x - origin) / unit) / best - 1)
