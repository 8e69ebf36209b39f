"""Problems with known answers, in which every mote evaluates the same function."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy

FEATURES = {"inequality": 0.3, "equality": 0.1, "noise": 0.15, "maximize": 0.2, "small_units": 0.2}

_EVALUATIONS = 200  # a mote on its own gets twice as many
_USUAL_ACCURACY = 0.2  # one mote's random search hardly ever misses it
_NOISE = 1e-4
_SMALL_UNIT = 2.0**-30
_FLOOR = 3.0  # the least value is not 0, so that a wrong sign shows
_CUT = 0.02  # how far a constraint moves the answer; simple searches stall a few times as far along its edge


@dataclass(frozen=True)
class Bowl:
    """The squared distance from `centre`, in a box that is scaled to the unit square.

    A constraint is a line that passes the centre at the distance `_CUT`, in the direction `angle`. The answer
    is then the foot of the perpendicular.
    """

    bounds: tuple[tuple[float, float], ...]
    centre: tuple[float, float]
    angle: float
    features: frozenset[str]
    evaluations: int

    @property
    def usual_accuracy(self) -> float:
        return math.inf if "equality" in self.features else _USUAL_ACCURACY

    @property
    def noise(self) -> float:
        return _NOISE if "noise" in self.features else 0.0

    def finest_accuracy(self, algorithm: object) -> float:
        only_ranks_points = self._is_constrained and not hasattr(algorithm, "tell_constraints")
        return self.usual_accuracy if self.noise or only_ranks_points else 0.0

    def keywords(self) -> dict[str, Any]:
        keywords: dict[str, Any] = {"fun": self._cost, "bounds": self.bounds, "evaluations": self.evaluations}
        if self._is_constrained:
            kind = "eq" if "equality" in self.features else "ineq"
            keywords["constraints"] = {"type": kind, "fun": self._margin}
            if "small_units" in self.features:
                keywords["constraints"]["fun"] = self._margin_in_small_units
                keywords["constraint_tolerance"] = 1e-6 * _SMALL_UNIT
        return keywords | {"maximize": "maximize" in self.features}

    def value(self, x: Any, motes: Collection[int] = ()) -> float:
        height = _FLOOR + math.hypot(*self._offset(x)) ** 2
        return -height if "maximize" in self.features else height

    def violation(self, x: Any) -> float:
        if "equality" in self.features:
            return abs(self._margin(x))
        return max(0.0, -self._margin(x)) if self._is_constrained else 0.0

    def distance(self, x: Any, motes: Collection[int]) -> float:
        cut = _CUT if self._is_constrained else 0.0
        return math.dist(self._offset(x), (cut * math.cos(self.angle), cut * math.sin(self.angle)))

    def estimate_distance(self, mote: int, estimate: Sequence[float], motes: Collection[int]) -> float:
        is_point = len(estimate) == len(self.bounds)  # here an estimate may be anything else too
        return self.distance(estimate, motes) if is_point else 0.0

    @property
    def _is_constrained(self) -> bool:
        return not self.features.isdisjoint({"inequality", "equality"})

    def _cost(self, x: Any) -> float:
        return self.value(x) + (numpy.random.normal(0, self.noise) if self.noise else 0.0)

    def _margin(self, x: Any) -> float:
        """Return how far a point is on the feasible side of the line."""
        first, second = self._offset(x)
        return first * math.cos(self.angle) + second * math.sin(self.angle) - _CUT

    def _margin_in_small_units(self, x: Any) -> float:
        return _SMALL_UNIT * self._margin(x)

    def _offset(self, x: Any) -> list[float]:
        return [
            (float(value) - low) / (high - low) - middle
            for value, (low, high), middle in zip(x, self.bounds, self.centre, strict=True)
        ]


def problem(seed: int, motes: Sequence[int], features: Collection[str]) -> Bowl:
    """Return a bowl in two variables, whose lowest point is far from the box's centre and its corners."""
    rng = Random(seed)
    bounds = tuple((rng.uniform(-2, -1), rng.uniform(1, 2)) for _ in range(2))
    first, second = (0.5 + rng.choice((-1, 1)) * rng.uniform(0.2, 0.3) for _ in range(2))
    angle = (rng.randrange(4) + rng.uniform(0.3, 0.7)) * math.pi / 2  # never nearly along an axis
    evaluations = _EVALUATIONS if len(motes) > 1 else 2 * _EVALUATIONS
    return Bowl(bounds, (first, second), angle, frozenset(features), evaluations)
