"""What a formulation gives to the conformance suite: problems whose answers are known.

The suite imports `reference.py` from each formulation's folder, and that module is a `Reference`. The suite
never looks inside a result's `x`: it only passes it to the problem.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol


class Problem(Protocol):
    """A problem whose answer is known without running a swarm.

    `motes` are the ids of the motes that are left at the end. A distance is a share of the bounds' widths.
    """

    @property
    def usual_accuracy(self) -> float:
        """The distance from the answer that even a weak algorithm reaches. Infinity demands no answer."""

    @property
    def noise(self) -> float:
        """The standard deviation of the noise in one evaluation."""

    def finest_accuracy(self, algorithm: object) -> float:
        """Return the smallest distance that it is fair to demand of this class."""

    def keywords(self) -> dict[str, Any]:
        """Return the keywords of `dowsn.minimize` that state the problem, with a budget that is enough."""

    def value(self, x: Any, motes: Collection[int]) -> float:
        """Return what `fun` must be at a result's `x`, without noise."""

    def violation(self, x: Any) -> float:
        """Return the largest amount by which a result's `x` breaks a constraint."""

    def distance(self, x: Any, motes: Collection[int]) -> float:
        """Return how far a result's `x` is from the answer."""

    def estimate_distance(self, mote: int, estimate: Sequence[float], motes: Collection[int]) -> float:
        """Return how far one mote's estimate is from what it should be."""


class Reference(Protocol):
    """A formulation's module `reference`."""

    FEATURES: Mapping[str, float]
    """The features that its problems can have, such as noise, each with the share of cases that get it."""

    def problem(self, seed: int, motes: Sequence[int], features: Collection[str]) -> Problem:
        """Return a problem for these motes, which is the plainest one if there are no features.

        One more mote must leave the others' readings as they are.
        """
