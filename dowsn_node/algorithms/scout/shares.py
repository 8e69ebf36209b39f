"""Where variables do not interact, each mote searches a share of them, and the gains add up."""

import math

from dowsn_node.algorithms.scout.lines import Axes
from dowsn_node.algorithms.scout.walker import NOISE, Finding, Trials, Walker

GOLDEN = 0.6180339887498949  # its multiples fill [0, 1) evenly, so jumps leave no gaps
EX = 0
ROT = 1
PH = 1
JUMPS = 4  # for each line search
SETTLED = 1e-8  # of the width: a variable with a smaller step is seldom searched again
IDLE_ROUNDS = 20
RECHECK = 150  # evaluations between tests, since one test can miss an interaction


def separable(walker: Walker, tests: int) -> Finding[bool]:
    """Whether changes to two random halves of the variables add up to the change to all of them."""
    arithmetic = walker.context.arithmetic
    for _ in range(tests if len(walker.free) > 1 else 0):
        start, values = walker.point, [walker.value]
        end = walker.bounds.uniform(walker.context.rng)
        half = start
        while half in (start, end):
            half = [a if walker.random() < 0.5 else b for a, b in zip(start, end, strict=True)]
            if sum(a != b for a, b in zip(start, end, strict=True)) < 2:
                return False
        rest = [b if c == a else a for a, b, c in zip(start, end, half, strict=True)]
        for trial in (half, rest, end):
            yield trial
            values.append(walker.told)
        neither, one, other, both = values
        rounding = 4 * arithmetic.resolution + NOISE * max(map(abs, values))
        if min(values) == max(values) or max(values) >= arithmetic.largest:
            return False
        if not abs((one - neither) - (both - other)) <= rounding < math.inf:
            return False
    return True


def shares(walker: Walker, shift: int) -> Trials:
    """Runs until the share yields nothing more. The next `shift` then covers for a mote that is missing."""
    axes, phase = Axes(walker), walker.random() * PH
    rounds = idle = 0
    tested = walker.spent
    while idle < IDLE_ROUNDS:
        team = min(walker.neighbours.team_size(), len(walker.free))
        idle += 1
        for k in range((walker.neighbours.place() + shift + rounds // ROT) % team, len(walker.free), team):
            yield from axes.follow()
            i, before = walker.free[k], walker.value
            if axes.steps[i] > SETTLED * walker.bounds.widths[i] or walker.random() < 0.1:
                yield from axes.search(i)
            for jump in range(min(rounds, JUMPS)):  # the first rounds are quick, in case there are few
                yield from axes.jump(i, (phase + (rounds * JUMPS + jump) * GOLDEN) % 1)
            if walker.value < before:
                idle = 0
            if team != min(walker.neighbours.team_size(), len(walker.free)):
                break
        for _ in range(EX):
            yield from axes.search(max(walker.free, key=lambda i: axes.steps[i] / walker.bounds.widths[i]))
        rounds += 1
        if walker.spent - tested > RECHECK:
            tested = walker.spent
            if not (yield from separable(walker, 1)):
                return
