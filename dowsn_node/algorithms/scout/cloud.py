"""An evolution strategy, which sees past the ripples and steps that stop a line search.

It has mirrored samples, weighted recombination and cumulative step-size adaptation. In place of a covariance
matrix, one drift stretches the cloud. Samples are not stored: each is made again from a 32-bit seed.
"""

import math
from collections.abc import Iterator

from dowsn_node.algorithms.scout.walker import NOISE, Trials, Walker, total

PAIRS = 5
WEIGHTS = (5, 4, 3, 2, 1)  # of the best samples
FIRST_SIGMA, LARGEST_SIGMA = 0.15, 0.4  # of the width
STRETCH = 0.35  # along the drift
SIGMA_RATE = 1.4
PATIENCE = 8  # the cloud gives up when the best is this many of its own spreads ahead

_NORM = math.sqrt(sum(weight * weight for weight in WEIGHTS))
_MU_EFF = sum(WEIGHTS) * sum(WEIGHTS) / sum(weight * weight for weight in WEIGHTS)


def cloud(walker: Walker) -> Trials:
    fix, free, widths, n = walker.fix, walker.free, walker.bounds.widths, len(walker.free)
    mean, sigma = walker.point, FIRST_SIGMA * walker.scale
    path, drift = [0.0] * len(mean), [0.0] * len(mean)
    path_rate, drift_rate = (_MU_EFF + 2) / (n + _MU_EFF + 5), 3 / (n + 7)
    walker.value = math.inf

    def sample(seed: int, sign: int) -> Iterator[tuple[int, float]]:
        noise = _noise(seed)
        stretch = STRETCH * next(noise)
        return ((i, sign * (next(noise) + stretch * drift[i])) for i in free)

    while True:
        ranked = []
        for _ in range(PAIRS):
            seed = int(walker.random() * 2**32)
            for sign in (1, -1):
                trial = mean.copy()
                for i, z in sample(seed, sign):
                    trial[i] = walker.placed(i, mean[i] + sigma * widths[i] * z)
                yield from walker.attempt(trial)
                ranked.append((walker.told, seed, sign))
        ranked.sort(key=lambda entry: entry[0])
        spread = ranked[PAIRS][0] - ranked[0][0]
        if not (spread > NOISE * abs(walker.value) and PATIENCE * spread > walker.value - walker.fitness):
            return

        step = [0.0] * len(mean)  # of variance 1 where the ranking is random
        for weight, (_, seed, sign) in zip(WEIGHTS, ranked, strict=False):
            for i, z in sample(seed, sign):
                step[i] = fix(step[i] + weight / _NORM * z)
        reach = sigma / math.sqrt(_MU_EFF)
        mean = [walker.placed(i, v + reach * widths[i] * step[i]) for i, v in enumerate(mean)]

        # The path must see the step without its stretch, or a long drift would pass for a small sigma.
        root = math.sqrt(1 + STRETCH * STRETCH * total(v * v for v in drift))
        excess = STRETCH * STRETCH * total(step[i] * drift[i] for i in free) / (root * (1 + root))
        for i in free:
            path[i] = fix(_faded(path[i], step[i] - excess * drift[i], path_rate))
            drift[i] = fix(_faded(drift[i], step[i], drift_rate))
        surplus = math.sqrt(total(v * v for v in path) / n) - 1
        sigma = min(sigma * (1 + SIGMA_RATE * path_rate / (1 + path_rate) * surplus), LARGEST_SIGMA)


def _faded(old: float, new: float, rate: float) -> float:
    """A running sum that keeps the variance of its terms."""
    return (1 - rate) * old + math.sqrt(rate * (2 - rate)) * new


def _noise(state: int) -> Iterator[float]:
    """Uniform numbers of mean 0 and variance 1, from a linear congruential generator."""
    width = math.sqrt(12)
    while True:
        state = (1664525 * state + 1013904223) % 2**32
        yield (state / 2**32 - 0.5) * width
