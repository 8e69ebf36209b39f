"""A (mu/mu_w, lambda) evolution strategy, for ripples and plateaus that stop a line search.

It has mu = 5 and lambda = 10, with mirrored sampling (Brockhoff et al., 2010), and weighted recombination and
cumulative step-size adaptation (Hansen and Ostermeier, 2001). In place of a covariance matrix, it stretches
its mutations along one main vector, a fading sum of the mean's steps, much as main vector adaptation does
(Poland and Zell, 2001). Mutations are uniform, not Gaussian. Samples are not stored: each is regenerated from
a 32-bit seed.
"""

import math

from dowsn_node.algorithms.scout.local_search import ROUNDING_TOLERANCE, LocalSearch, Trials, portable_sum
from dowsn_node.numerics.arithmetic import Vector

MIRRORED_PAIRS = 5  # lambda / 2
WEIGHTS = (5, 4, 3, 2, 1)  # the recombination weights of the mu best samples, best first
FIRST_SIGMA, LARGEST_SIGMA = 0.15, 0.4  # step sizes, as fractions of each variable's width
STRETCH = 0.35  # the weight of the main vector in a mutation
SIGMA_RATE = 1.4  # scales how fast the step size adapts
PATIENCE = 8  # the search stops when the node-local best leads by this many times a generation's spread

_NORM = math.sqrt(sum(weight * weight for weight in WEIGHTS))
_MU_EFF = sum(WEIGHTS) * sum(WEIGHTS) / sum(weight * weight for weight in WEIGHTS)


def evolution_strategy(state: LocalSearch) -> Trials:
    """Run the evolution strategy from the current point until it converges or lags far behind the best."""
    fix, free, widths, n = state.fix, state.free, state.bounds.widths, len(state.free)
    lower, upper = state.bounds.lower, state.bounds.upper
    mean, sigma = state.point, FIRST_SIGMA * state.scale
    path, main_vector = [0.0] * len(mean), [0.0] * len(mean)
    path_rate, main_rate = (_MU_EFF + 2) / (n + _MU_EFF + 5), 3 / (n + 7)
    # With these weights of a new term, an evolution path keeps the variance of its terms.
    path_gain, main_gain = (math.sqrt(rate * (2 - rate)) for rate in (path_rate, main_rate))
    state.value = math.inf

    def mutation(seed: int) -> Vector:
        """Return the change to each free variable in the sample with this seed."""
        noise = _uniform_noise(seed, 1 + n)
        stretch = STRETCH * noise.pop(0)
        return [z + stretch * main_vector[i] for i, z in zip(free, noise, strict=True)]

    def sample(changes: Vector, scale: float) -> Vector:
        trial = mean.copy()
        for i, z in zip(free, changes, strict=True):  # calls of `round_and_clamp` would double the time
            value = fix(mean[i] + scale * widths[i] * z)
            trial[i] = lower[i] if value < lower[i] else upper[i] if value > upper[i] else value
        return trial

    while True:
        ranked = []
        for _ in range(MIRRORED_PAIRS):
            seed = int(state.random() * 2**32)
            changes = mutation(seed)
            for sign in (1, -1):
                yield from state.try_point(sample(changes, sign * sigma))
                ranked.append((state.told, seed, sign))
        ranked.sort(key=lambda entry: entry[0])
        spread = ranked[MIRRORED_PAIRS][0] - ranked[0][0]
        if not (
            spread > ROUNDING_TOLERANCE * abs(state.value) and PATIENCE * spread > state.value - state.fitness
        ):
            return

        step = [0.0] * len(mean)  # normalized to have variance 1 under random selection
        for weight, (_, seed, sign) in zip(WEIGHTS, ranked, strict=False):
            share = sign * weight / _NORM
            for i, z in zip(free, mutation(seed), strict=True):
                step[i] = fix(step[i] + share * z)
        step_size = sigma / math.sqrt(_MU_EFF)
        mean = [state.round_and_clamp(i, v + step_size * widths[i] * step[i]) for i, v in enumerate(mean)]

        # The stretch is removed from the step before it enters the evolution path. Otherwise a long main
        # vector would lengthen the path, as if sigma were too small.
        root = math.sqrt(1 + STRETCH * STRETCH * portable_sum(v * v for v in main_vector))
        stretch_part = (
            STRETCH * STRETCH * portable_sum(step[i] * main_vector[i] for i in free) / (root * (1 + root))
        )
        for i in free:
            path[i] = fix((1 - path_rate) * path[i] + path_gain * (step[i] - stretch_part * main_vector[i]))
            main_vector[i] = fix((1 - main_rate) * main_vector[i] + main_gain * step[i])
        del step
        path_excess = math.sqrt(portable_sum(v * v for v in path) / n) - 1
        sigma = min(sigma * (1 + SIGMA_RATE * path_rate / (1 + path_rate) * path_excess), LARGEST_SIGMA)


def _uniform_noise(seed: int, count: int) -> Vector:
    """Return uniform numbers of mean 0 and variance 1 from a linear congruential generator."""
    width = math.sqrt(12)
    noise = []
    for _ in range(count):
        seed = (1664525 * seed + 1013904223) % 2**32
        noise.append((seed * 2**-32 - 0.5) * width)
    return noise
