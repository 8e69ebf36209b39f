"""Parallel block coordinate descent (Wright, 2015), and the separability test that precedes it.

If the objective is additively separable, each mote can optimize its own block of the variables, and the
improvements of all motes add up.
"""

import math
from collections.abc import Iterator

from dowsn_node.algorithms.scout.coordinate_search import CoordinateMoves
from dowsn_node.algorithms.scout.local_search import ROUNDING_TOLERANCE, LocalSearch, Trials, TrialsReturning
from dowsn_node.numerics.arithmetic import Vector

GOLDEN = 0.6180339887498949  # its multiples modulo 1 fill [0, 1) evenly, so the jumps leave no gaps
HELP_RATE = 0.3  # extra line searches on the least converged variable, for each variable of the block
JUMPS = 6  # the most jumps that follow one line search
CONVERGED_STEP = 1e-8  # a variable has converged once its step is below this fraction of its width
CONVERGED_PROBABILITY = 0.1  # the chance that a converged variable is still searched in a round
IDLE_ROUNDS = 20  # the descent ends after this many rounds without improvement
RETEST_EVALUATIONS = 150  # separability is retested this often, since one test can miss an interaction


def check_separability(state: LocalSearch, tests: int) -> TrialsReturning[bool]:
    """Return whether the objective passes `tests` random tests of additive separability.

    Each test splits the variables into two random halves, and spends three evaluations on checking that the
    effects of changing each half add up to the effect of changing both. This is the interaction test of
    recursive differential grouping (Sun, Kirley and Halgamuge, 2018).
    """
    arithmetic = state.context.arithmetic
    if len(state.free) <= 1:
        return True
    for _ in range(tests):
        start, values = state.point, [state.value]
        end = state.bounds.uniform(state.context.rng)
        half = start
        while half in (start, end):
            half = [a if state.random() < 0.5 else b for a, b in zip(start, end, strict=True)]
            if sum(a != b for a, b in zip(start, end, strict=True)) < 2:
                return False
        rest = [b if c == a else a for a, b, c in zip(start, end, half, strict=True)]
        for trial in (half, rest, end):
            yield trial
            values.append(state.told)
        neither, one, other, both = values
        rounding = 4 * arithmetic.resolution + ROUNDING_TOLERANCE * max(map(abs, values))
        if min(values) == max(values) or max(values) >= arithmetic.largest:
            return False
        if not abs((one - neither) - (both - other)) <= rounding < math.inf:
            return False
    return True


class NeighbourBlocks:
    """The latest values that each neighbour has sent for its own block, stored in one vector.

    Adoption brings in the improvements of only one mote per tick. This brings in those of all the others.
    """

    def __init__(self, state: LocalSearch, shift: int) -> None:
        self._state, self._shift = state, shift
        self._values: list[float | None] = []

    def receive(self, sender: int, x: Vector) -> None:
        """Store the values in `x` that belong to the sender's block, unless that is this mote's block too."""
        state, rank = self._state, self._state.neighbours.rank_of(sender)
        blocks = _block_count(state)
        if rank is not None and (rank - state.neighbours.rank()) % blocks:
            self._values = self._values or [None] * len(x)
            for i in state.free[(rank + self._shift) % blocks :: blocks]:
                self._values[i] = x[i]

    def try_merged(self) -> Trials:
        """Try the current point with the stored values substituted, and then forget them."""
        if self._values:
            point = self._state.point
            trial = [own if new is None else new for own, new in zip(point, self._values, strict=True)]
            self._values = []
            if trial != point:
                yield from self._state.try_point(trial)


def block_coordinate_descent(state: LocalSearch, shift: int) -> Trials:
    """Optimize this mote's block of variables until it stops improving or a separability test fails.

    The next `shift` gives the mote another block. Keeping to one block keeps its step sizes well adapted. But
    a neighbour may be slow, run another algorithm or count the team differently, so each round also searches
    the variables with the longest steps: a variable that no mote moves keeps its long step.
    """
    free, widths = state.free, state.bounds.widths
    moves, phase = CoordinateMoves(state, learns=True), state.random()
    neighbour_blocks = NeighbourBlocks(state, shift)
    state.on_receive = neighbour_blocks.receive
    rounds = idle = 0
    tested = state.evaluations
    while idle < IDLE_ROUNDS:
        idle += 1
        for i in _own_block(state, shift):
            yield from moves.follow_best()
            yield from neighbour_blocks.try_merged()
            before = state.value
            if moves.steps[i] > CONVERGED_STEP * widths[i] or state.random() < CONVERGED_PROBABILITY:
                yield from moves.search(i)
            for jump in range(min(rounds, JUMPS)):  # early rounds jump less, in case the budget is short
                yield from moves.jump(i, (phase + (rounds * JUMPS + jump) * GOLDEN) % 1)
            if state.value < before:
                idle = 0
        blocks = _block_count(state)
        if blocks > 1 and rounds:
            for _ in range(math.ceil(HELP_RATE * len(free) / blocks)):
                yield from moves.follow_best()
                yield from moves.search(max(free, key=lambda i: moves.steps[i] / widths[i]))
        rounds += 1
        if state.evaluations - tested > RETEST_EVALUATIONS:
            tested = state.evaluations
            if not (yield from check_separability(state, 1)):
                break
    state.on_receive = None


def _own_block(state: LocalSearch, shift: int) -> Iterator[int]:
    """Yield each variable of this mote's block, continuing in the new block if the team changes."""
    k = 0
    while (k := k + (state.neighbours.rank() + shift - k) % _block_count(state)) < len(state.free):
        yield state.free[k]
        k += 1


def _block_count(state: LocalSearch) -> int:
    """Return the number of blocks, which is one for each mote of the team but at most one per variable."""
    return min(state.neighbours.team_size(), len(state.free))
