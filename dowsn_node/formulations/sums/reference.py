"""Sums with known answers: least-squares fits to readings that differ between the motes."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from random import Random
from statistics import fmean
from typing import Any

FEATURES = {"slope": 0.6, "residuals": 0.3, "maximize": 0.15}

_BOUNDS = (-2.0, 2.0)
_TIMES = (-1.0, -1.0, 1.0, 1.0)  # of a mote's readings; their mean is 0 and that of their squares 1
# Every algorithm gets 500 ticks of ten evaluations, at a period that every way of listening can carry.
_LIMITS = {"period": 2.5, "eval_cost": 0.25, "duration": 1250, "evaluations": 5000}


@dataclass(frozen=True)
class Fit:
    """A level, and with two variables also a slope, that is fitted to all motes' readings."""

    readings: Mapping[int, list[float]]
    variables: int
    usual_accuracy: float = 0.02  # finer than what one mote's readings usually move the answer by
    noise: float = 0.0
    form: str = ""
    """The keyword that is set, if any: "residuals" or "maximize"."""

    def finest_accuracy(self, algorithm: object) -> float:
        return 0.0

    def keywords(self) -> dict[str, Any]:
        bounds = [_BOUNDS] * self.variables
        keywords = {"fun": _FUNCTIONS[self.form], "bounds": bounds, "data": self.readings, **_LIMITS}
        return keywords | ({self.form: True} if self.form else {})

    def value(self, x: Any, motes: Collection[int]) -> float:
        total = math.fsum(_squares(x, self.readings[mote]) for mote in motes)
        return -total if self.form == "maximize" else total

    def violation(self, x: Any) -> float:
        return 0.0

    def distance(self, x: Any, motes: Collection[int]) -> float:
        pooled = [pair for mote in motes for pair in zip(_TIMES, self.readings[mote], strict=True)]
        level, slope = fmean(value for _, value in pooled), fmean(time * value for time, value in pooled)
        return math.dist(x, (level, slope)[: self.variables]) / (_BOUNDS[1] - _BOUNDS[0])

    def estimate_distance(self, mote: int, estimate: Sequence[float], motes: Collection[int]) -> float:
        return self.distance(estimate, motes)


def _residuals(x: Any, own: Sequence[float]) -> list[float]:
    level, slope = float(x[0]), float(x[1]) if len(x) > 1 else 0.0
    return [level + slope * time - value for time, value in zip(_TIMES, own, strict=True)]


def _squares(x: Any, own: Sequence[float]) -> float:
    return sum(residual**2 for residual in _residuals(x, own))


def _closeness(x: Any, own: Sequence[float]) -> float:
    return -_squares(x, own)


_FUNCTIONS = {"": _squares, "residuals": _residuals, "maximize": _closeness}


def problem(seed: int, motes: Sequence[int], features: Collection[str]) -> Fit:
    """Return a fit in which each mote's readings follow a line of their own."""
    readings = {}
    for mote in motes:
        rng = Random(f"{seed} {mote}")
        level, slope = rng.uniform(-1, 1.8), rng.uniform(-1.8, 1)
        readings[mote] = [level + slope * time + rng.uniform(-0.1, 0.1) for time in _TIMES]
    form = next((name for name in ("residuals", "maximize") if name in features), "")
    return Fit(readings, variables=2 if "slope" in features else 1, form=form)
