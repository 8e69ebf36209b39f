"""Coordinate search with random jumps, accelerated by conjugate directions (Powell, 1964)."""

import math

from dowsn_node.algorithms.scout.local_search import LineSearchSettings, LocalSearch, Trials, log_uniform
from dowsn_node.numerics.arithmetic import Vector

COARSE_LINE_SEARCH = LineSearchSettings(
    evaluations=6, step_after_failure=-1.0, tolerance=0.1, is_descent=False
)
FIRST_STEP = 0.35  # as a fraction of the variable's width
JUMP_OCTAVES = 6  # a jump is at most half the width, and up to this many halvings shorter
LEARNED_STEP = 0.25  # a variable's step becomes this fraction of the move that another mote made in it
JUMP_PROBABILITY = 0.25  # the chance that a coordinate move is a jump instead of a line search
OWN_BASIN_EVALUATIONS = 300  # a mote explores its own basin this long before it moves to the best one
MANY_VARIABLES = 40  # with this many variables it moves at once, as that is too short to judge a basin


class CoordinateMoves:
    """Line searches and jumps in one variable at a time, with an adaptive step size for each variable.

    It stores two vectors. If `learns` is set, the moves that other motes make also set the step sizes.
    """

    def __init__(self, state: LocalSearch, *, learns: bool = False) -> None:
        self._state = state
        self._learns = learns
        self.steps = [state.fix(FIRST_STEP * state.scale * width) for width in state.bounds.widths]
        self._last_followed = state.point
        team = state.neighbours.team_size()
        self._turn = state.neighbours.rank() * len(state.free) // team

    def search_next(self) -> Trials:
        """Run a line search on the next variable in cyclic order."""
        self._turn += 1
        return self.search(self._state.free[self._turn % len(self._state.free)])

    def search(self, i: int) -> Trials:
        """Run a line search on variable `i`, and adapt that variable's step size to the result."""
        state = self._state
        size = max(self.steps[i], state.context.arithmetic.resolution, math.ulp(state.point[i]))
        step = size if state.random() < 0.5 else -size
        if state.round_and_clamp(i, state.point[i] + step) == state.point[i]:  # at a bound
            step = -step
        best = yield from state.line_search(
            lambda t: state.with_variable(i, state.round_and_clamp(i, state.point[i] + t * step)),
            COARSE_LINE_SEARCH,
        )
        self.steps[i] = state.fix(min(size * _step_factor(best), state.bounds.widths[i]))

    def jump(self, i: int, u: float) -> Trials:
        """Try a long move of variable `i` into another basin. `u`, in [0, 1), sets its sign and length."""
        state, before = self._state, self._state.value
        length = state.fix(state.bounds.widths[i] / 2 * log_uniform(JUMP_OCTAVES, 2 * u % 1))
        target = state.point[i] + (length if u < 0.5 else -length)
        yield from state.try_point(state.with_variable(i, state.bounds.wrap(i, target)))
        if state.value < before:
            self.steps[i] = max(self.steps[i], state.fix(length / 16))

    def follow_best(self) -> Trials:
        """Move to the node-local best if it is better, and try to carry over this mote's own progress.

        The trial keeps this mote's value for each variable that it has moved farther than the best has.
        """
        state = self._state
        if state.fitness < state.value:
            merged = [
                own if abs(own - old) > abs(best - old) else best
                for own, best, old in zip(state.point, state.x, self._last_followed, strict=True)
            ]
            if self._learns:
                for i in state.free:
                    if merged[i] != state.point[i]:
                        self.steps[i] = state.fix(LEARNED_STEP * abs(merged[i] - state.point[i]))
            state.point, state.value, self._last_followed = state.x, state.fitness, state.x
            if merged != state.point:
                yield from state.try_point(merged)


def coordinate_search(state: LocalSearch) -> Trials:
    """Alternate coordinate moves with line searches along two conjugate directions, until progress stalls.

    Each round's net move becomes a new direction. As in Powell's method, the vector between the minima along
    two parallel lines is conjugate to those lines.
    """
    n, moves, anchor = len(state.free), CoordinateMoves(state), state.point
    directions: list[Vector] = []
    while state.should_continue(20 + 4 * n):
        end = state.evaluations + 10 + n
        while state.evaluations < end:
            if not state.independent and (state.evaluations > OWN_BASIN_EVALUATIONS or n >= MANY_VARIABLES):
                yield from moves.follow_best()
            if state.random() < JUMP_PROBABILITY:
                yield from moves.jump(state.free[int(state.random() * n)], state.random())
            else:
                yield from moves.search_next()
        for k in range(len(directions)):
            yield from _search_direction(state, directions, k)
        directions = [*directions[-1:], state.difference(state.point, anchor)]
        yield from _search_direction(state, directions, -1)
        anchor = state.point


def _search_direction(state: LocalSearch, directions: list[Vector], k: int) -> Trials:
    """Run a line search along direction `k`, and rescale that direction according to the best step.

    A direction's length is its step size, so the step size needs no storage of its own.
    """
    if any(directions[k]):
        factor = _step_factor((yield from state.line_search_along(directions[k], COARSE_LINE_SEARCH)))
        widths = state.bounds.widths
        factor = min(factor, 1 / (max(abs(directions[k][i]) / widths[i] for i in state.free) or 1))
        directions[k] = [state.fix(factor * v) for v in directions[k]]


def _step_factor(best: float | None) -> float:
    """Return the factor that moves a step size halfway, on a log scale, towards the best step found."""
    return 2.0 if best is None else math.sqrt(min(max(abs(best), 1 / 16), 16))
