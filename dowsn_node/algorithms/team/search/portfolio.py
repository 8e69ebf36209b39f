"""Which methods a search runs, from where, and with what share of the evaluations.

This schedule is our own. A hop is a further descent from a new start. CMA-ES restarts as in Auger and Hansen,
"A Restart CMA Evolution Strategy With Increasing Population Size", 2005.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.team.search import separable, whole
from dowsn_node.algorithms.team.search.cma import Distribution, cma_es, default_population
from dowsn_node.algorithms.team.search.confirmation import Confirmation, usual_cost
from dowsn_node.algorithms.team.search.curvature import MOST_DENSE_VARIABLES
from dowsn_node.algorithms.team.search.dilation import r_algorithm
from dowsn_node.algorithms.team.search.lanes import Lanes, Trial
from dowsn_node.algorithms.team.search.noise import Estimate, NoisySearch
from dowsn_node.algorithms.team.search.outlines import Outline, Role
from dowsn_node.algorithms.team.search.quasi_newton import Descent
from dowsn_node.algorithms.team.search.repeats import Repeats
from dowsn_node.algorithms.team.search.sqp import sqp
from dowsn_node.algorithms.team.search.state import LEAST_NOISE, UNRANKED, Array, Method, State

SAMPLE_NUMBERS = 4000  # in very many variables a sample says little, and each point takes many frames
SEPARABILITY_TESTS = 3
FEWEST_GENERATIONS = 60  # a population grows only while the budget allows this many generations
MOST_FIRST_POPULATION = 25  # a larger one would share several rounds with other methods for each generation
MOST_CONDITION = 1e6  # of the covariance that CMA-ES takes over from BFGS
OFF_CENTRE = 0.1  # in widths
NEAR_SHARE, CONSTRAINED_NEAR_SHARE = 0.5, 0.25  # the share of the hops that start near the best point
JUMPS = 10  # the points among which a hop from the best chooses
FIRST_SIGMA, POLISH_SIGMA, KINK_STEP = 0.3, 0.02, 0.1  # in widths
POLISH_ROUND_SHARE = 2 / 3  # a generation takes a round, so it may as well fill most of it
KINK_EVALUATIONS = 100  # for each variable: with fewer left, BFGS does as well as the r-algorithm
CONFIRMATION_PAUSE = 16  # between two confirmations, the others get this many times the evaluations of one
CONFIRMATION_ROUNDS = 12  # that one takes, however many evaluations a round has
LEAST_GAIN = 1e-9  # as a share of the sample's range: with smaller gains, the best counts as at rest
# The shares of the evaluations that the methods get while they run side by side.
SEPARABLE, FIRST, MAIN_HOPS, EVOLUTION, HOPS, SPARE = 32.0, 8.0, 2.0, 1.0, 0.8, 0.2


class Portfolio:
    """One search, which hands out trials and takes their values."""

    def __init__(self, context: Context, *, is_first: bool, inherited: Mapping[Role, Outline] = {}) -> None:
        """Only the search that `is_first` tries the exact centre, or all teams would take the same path.

        `inherited` holds the outlines of an earlier leader's methods, which this search continues.
        """
        self.state = state = State(context)
        self._lanes = Lanes(state)
        self._promising: list[tuple[Array, Array]] = []  # the best samples, with the very best last
        self._inherited = dict(inherited)
        self._has_sampled = self._has_start = False
        self._polished = math.inf  # the best fitness when CMA-ES was last set to improve on a descent
        self._noisy: NoisySearch | None = None
        self._noise_tests = 0
        self._repeats: list[Repeats] = []  # of the tests for noise that are under way
        self._finder: int | None = None  # the mote that evaluated the best point, if it is of this team
        self.doubt: str | None = None
        """The sentence that names motes which compute different functions, once some have been found."""
        self._has_descended = self._is_confirming = False
        self._confirmed_at = 0  # the search's evaluations when the last confirmation ended
        self._doubted = self._followed = UNRANKED  # the best at the last confirmation, and at the last kinks
        self._range = 0.0  # how far the sample's lower quartile lies above its best
        self._resting = math.inf, 0  # the best fitness after its last real gain, and the evaluations then
        self._walk = whole.every_point(state)
        self._lanes.start(self._start(0.0 if is_first else OFF_CENTRE), FIRST)

    @property
    def estimate(self) -> Estimate | None:
        """The answer and an unbiased estimate of its value, if the objective is noisy."""
        return self._noisy.estimate if self._noisy else None

    @property
    def is_exhausted(self) -> bool:
        """Whether every point of a box of whole variables has been evaluated."""
        has_all = len(self._lanes.known) == self.state.box.size and not self._noisy
        return has_all and (self._noise_tests > 0 or self.state.fitness == math.inf)

    def take(self, count: int) -> list[Trial]:
        """Return this many trials, or fewer if a box of whole variables has no more points."""
        lanes, state = self._lanes, self.state
        with np.errstate(all="ignore"):
            if self.is_exhausted:
                state.floor = state.fitness
            elif self._is_confirmation_due():
                self._is_confirming = True
                lanes.start(self._confirm(), SPARE if Role.KINKS in state.outlines else SEPARABLE)
            trials = lanes.take(count)
            for attempt in range(count + 3):
                if not (lacking := count - len(trials)) or self.is_exhausted:
                    break
                if self._noisy:
                    lanes.start(self._sample(lacking), SPARE, repeats=True)
                elif self._has_sampled and attempt < 3 and len(lanes.running) < 3 + state.width:
                    lanes.start(self._hop(), HOPS if state.equalities else SPARE)
                else:
                    lanes.start(self._sample(lacking), SPARE)
                trials += lanes.take(lacking)
        return trials

    def answer(self, trial: Trial, values: Sequence[float], node: int | None = None) -> None:
        """Take the values of a trial from the mote `node`: the objective's, and then the constraints'."""
        before = self.state.best_rank
        self._lanes.answer(trial, values)
        if self.state.best_rank < before:
            self._finder = node
        for repeats in self._repeats:
            if node and (trial.lane.points[trial.row] == repeats.point).all():
                repeats.add(node, values[0])

    def checks_value_of(self, trial: Trial, node: int) -> bool:
        """Return whether a trial repeats a best point that no other mote is known to have evaluated."""
        return trial.lane.repeats and any(each.rests_on(node) for each in self._repeats)

    def evaluate(self, x: Array) -> None:
        """Have a point evaluated that is known to be good, but whose values are not."""
        self._lanes.start(self.state.best_of(self.state.box.scaled(x.tolist())[None]), SEPARABLE)

    def adopt(self, x: Array, values: Sequence[float], *, is_start: bool = False) -> None:
        """Take a point that was evaluated elsewhere. If it `is_start`, a descent starts there at once."""
        state = self.state
        point = state.box.nearest(state.box.scaled(x.tolist()))
        if state.offer(point, values):
            self._finder = None
        if state.box.has_whole:
            self._lanes.known[point.tobytes()] = values
        if is_start and state.rank(np.array(values)) < UNRANKED and state.box.dim:
            self._has_start = True
            self._lanes.start(self._descend_first(point, np.array(values), stays_near=True), SEPARABLE)

    def _start(self, off_centre: float) -> Method[None]:
        """Sample the box, test whether the objective is separable, and start the methods that suit it."""
        state, lanes, box = self.state, self._lanes, self.state.box
        centre = box.at(0.5 + state.rng.uniform(-off_centre, off_centre, box.dim))
        test_points = separable.separability_points(state, SEPARABILITY_TESTS)
        wanted = max(min(0.06 * state.left, 50), min(0.02 * state.left, 200))
        count = int(min(wanted, SAMPLE_NUMBERS / (1 + box.dim)))
        points = np.vstack([centre, test_points, state.uniform(max(0, count - 1 - len(test_points)))])
        known = state.best_rank
        values = yield points
        order = state.order(values)
        self._promising[:0] = [(points[i], values[i]) for i in order[len(points) // 4 : 0 : -1]]
        self._range = float(np.nan_to_num(abs(values[order[len(order) // 4], 0] - state.fitness), posinf=0))
        while state.fitness == math.inf:
            yield state.uniform(state.width)
        # Another team goes on from a best that it has found meanwhile, so this one keeps to its own.
        has_own = state.rank(values[order[0]]) < known
        start = (points[order[0]], values[order[0]]) if has_own else (state.best, state.best_values)
        lanes.start(self._test_noise(), SEPARABLE, repeats=True)
        if not box.dim:
            return
        self._has_sampled = True
        if outline := self._inherited.pop(Role.KINKS, None):
            self._start_r_algorithm(outline)
        if outline := self._inherited.pop(Role.POLISH, None):
            self._start_polish(outline)
        if not state.equalities and separable.is_separable(state, values[1 : 1 + len(test_points), 0]):
            lanes.start(self._search_separately(), SEPARABLE)
            if box.dim <= separable.BATCH and not self._has_start:
                lanes.start(self._descend_first(*start), EVOLUTION)
        elif self._has_start:
            lanes.start(self._descend(points[order[0]], values[order[0]]), FIRST if has_own else HOPS)
        else:
            lanes.start(self._descend_first(*start), FIRST)

    def _search_separately(self) -> Method[None]:
        yield from separable.coordinate_searches(self.state)
        if self.state.box.dim > separable.BATCH and not self._has_start:
            self._lanes.start(self._descend_first(self.state.best, self.state.best_values), FIRST)

    def _descend_first(self, x: Array, values: Array, *, stays_near: bool = False) -> Method[None]:
        """Descend from a point, with CMA-ES beside it, and then start the hops."""
        state, lanes = self.state, self._lanes
        share = SPARE if state.equalities else EVOLUTION
        if is_small := state.box.dim <= MOST_DENSE_VARIABLES:
            lanes.start(self._evolve(), share)
        yield from self._descend(x, values, self._inherited.pop(Role.DESCENT, None), stays_near)
        self._has_descended = True
        lanes.start(self._test_noise(), SEPARABLE, repeats=True)
        lanes.start(self._hop_for_ever(), MAIN_HOPS if state.equalities or state.is_short else HOPS)
        if not is_small:
            lanes.start(self._evolve(), share)

    def _is_confirmation_due(self) -> bool:
        """Return whether to test the best point: now and then, and near the end if it has come to rest."""
        state, answered, cost = self.state, self._lanes.answered, usual_cost(self.state.box.dim)
        if state.fitness < self._resting[0] - LEAST_GAIN * self._range:
            self._resting = state.fitness, answered
        is_news = not state.best_rank[0] and state.fitness < state.floor and state.best_rank < self._doubted
        if (
            self._noisy
            or self._is_confirming
            or not self._has_sampled
            or not is_news
            or state.left < cost / 2
        ):
            return False
        if state.left < cost + CONFIRMATION_ROUNDS * state.width:
            return answered - self._resting[1] >= min(cost, state.left) / 2
        is_first = self._has_descended and not self._confirmed_at and state.left > CONFIRMATION_PAUSE * cost
        return is_first or answered - self._confirmed_at >= CONFIRMATION_PAUSE * cost

    def _confirm(self) -> Method[None]:
        state, confirmation = self.state, Confirmation(self.state)
        rank = state.best_rank
        try:
            yield from confirmation.run()
            if confirmation.meets_kink:
                self._follow_kinks()
                rank = self._doubted  # so that it is tried again
        finally:
            self._is_confirming, self._confirmed_at, self._doubted = False, self._lanes.answered, rank

    def _test_noise(self) -> Method[None]:
        """Evaluate the best point again. If its value differs, hand the whole search to `NoisySearch`.

        It is no noise if each mote repeats its own value.
        """
        state, fitness, repeats = self.state, self.state.fitness, Repeats(self.state.best)
        if self._finder:
            repeats.add(self._finder, fitness)
        self._repeats.append(repeats)
        again = (yield np.tile(state.best, (1 if self._finder and state.left < 1000 else 2, 1)))[:, 0]
        difference = float(np.abs(again[np.isfinite(again)] - fitness).max(initial=0))
        if differs := difference > LEAST_NOISE * abs(fitness):
            yield from repeats.gather(state)
        self._repeats.remove(repeats)
        self._noise_tests += 1
        if self._noisy or self.doubt:
            return
        if repeats.are_steady:
            self.doubt = repeats.doubt()
        if self.doubt:
            return
        if differs and not repeats.are_steady and state.box.dim:
            self._noisy = NoisySearch(state)
            self._lanes.running.clear()
            self._repeats.clear()
            state.outlines.clear()
            self._lanes.start(self._noisy.run(), FIRST, repeats=True)
            if state.equalities:  # CMA-ES alone seldom meets an equality
                state.precision.noise = min(difference / (abs(fitness) or 1), 1e-3)
                share = FIRST if any(state.equalities) else HOPS
                self._lanes.start(self._noisy.while_spare(self._hop_for_ever()), share, repeats=True)
        elif difference and fitness:
            state.precision.noise = max(state.precision.noise, difference / abs(fitness))

    def _sample(self, count: int) -> Method[None]:
        """Evaluate points that no method has asked for. With whole variables they are all new."""
        state = self.state
        if self._noisy:
            yield np.tile(state.best, (count, 1))
        elif state.box.size is None:
            yield self._jumps(count) if self._has_sampled else state.uniform(count)
        elif points := list(itertools.islice(filter(self._lanes.is_new, self._walk), count)):
            yield np.array(points)

    def _descend(
        self, x: Array, values: Array, earlier: Outline | None = None, stays_near: bool = False
    ) -> Method[None]:
        """Run the local searches from a point: of the whole variables, and of the continuous ones."""
        state = self.state
        if state.box.has_whole and not (state.equalities and state.box.size is None):
            x, values = yield from whole.pattern_search(state, x, values)
        if state.equalities:
            yield from sqp(state, x, values, self._follow_kinks, stays_near=stays_near)
            return
        descent = Descent(
            state, x, float(values[0]), earlier.matrix if earlier else None, stays_near=stays_near
        )
        outline, has_started = None, False
        while (yield from descent.advance()):
            if descent.hessian is not None and descent.is_at_best:
                state.hessian = descent.hessian
                outline = state.outlines[Role.DESCENT] = Outline(descent.x, descent.hessian)
                if not has_started and descent.meets_kinks:
                    has_started = self._start_r_algorithm_beside(descent)
        if state.outlines.get(Role.DESCENT, ()) is outline:
            del state.outlines[Role.DESCENT]
        has_improved = state.fitness < self._polished - 1e-6 * abs(state.fitness)
        if descent.is_at_best and has_improved and not descent.converged and descent.hessian is not None:
            self._polished = state.fitness
            if Role.POLISH not in state.outlines:
                self._start_polish(self._outline_from(descent, POLISH_SIGMA, 1))
            self._start_r_algorithm_beside(descent)

    def _outline_from(self, descent: Descent, longest: float, power: float) -> Outline:
        """Return an outline at a descent's point, whose covariance is a power of its inverse Hessian."""
        assert descent.hessian is not None
        eigenvalues, eigenvectors = np.linalg.eigh(descent.hessian)
        eigenvalues = np.maximum(eigenvalues / eigenvalues[-1], 1 / MOST_CONDITION)
        sigma = min(longest, 10 * descent.step_length or longest)
        variances = sigma**2 * (eigenvalues.min() / eigenvalues) ** power
        population = max(default_population(len(eigenvalues)), int(POLISH_ROUND_SHARE * self.state.width))
        return Outline(descent.x, (eigenvectors * variances) @ eigenvectors.T, population)

    def _start_polish(self, outline: Outline) -> None:
        """Let CMA-ES go on where a descent got stuck at the best point."""
        method = cma_es(self.state, self._distribution(outline), Role.POLISH)
        self._start_in_role(Role.POLISH, outline, method, EVOLUTION)

    def _start_r_algorithm_beside(self, descent: Descent) -> bool:
        """Start the r-algorithm unless it runs or the budget is short. Return whether it was started."""
        if Role.KINKS in self.state.outlines or self.state.left < KINK_EVALUATIONS * self.state.box.dim:
            return False
        self._start_r_algorithm(self._outline_from(descent, KINK_STEP, 0.5))
        return True

    def _follow_kinks(self) -> bool:
        """Start the r-algorithm at the best point, unless it has been there. Return whether it runs."""
        state, dim = self.state, self.state.box.dim
        is_worthwhile = state.best_rank < self._followed and state.fitness < state.floor
        is_affordable = dim <= MOST_DENSE_VARIABLES and state.left >= KINK_EVALUATIONS * dim
        if is_worthwhile and is_affordable and Role.KINKS not in state.outlines:
            self._followed = state.best_rank
            variance = (KINK_STEP * state.box.reach(state.best)) ** 2
            self._start_r_algorithm(Outline(state.best, variance * np.eye(dim)))
        return Role.KINKS in state.outlines

    def _start_r_algorithm(self, outline: Outline) -> None:
        method = r_algorithm(self.state, outline.centre, outline.root)
        self._start_in_role(Role.KINKS, outline, method, FIRST)

    def _start_in_role(self, role: Role, outline: Outline, method: Method[None], share: float) -> None:
        """Start a method, which has an outline for as long as it runs."""

        def run() -> Method[None]:
            try:
                yield from method
            finally:
                self.state.outlines.pop(role, None)

        self.state.outlines[role] = outline
        self._lanes.start(run(), share)

    def _distribution(self, outline: Outline) -> Distribution:
        variance = float(outline.matrix.max()) or 1e-200
        covariance = outline.matrix / variance
        return Distribution(self.state, outline.centre, math.sqrt(variance), outline.population, covariance)

    def _population(self) -> int:
        return max(default_population(self.state.box.dim), min(self.state.width, MOST_FIRST_POPULATION))

    def _evolve(self) -> Method[None]:
        """Run CMA-ES again and again, with twice the population each time."""
        state, earlier = self.state, self._inherited.pop(Role.EVOLUTION, None)
        distribution = (
            self._distribution(earlier)
            if earlier
            else Distribution(state, state.best, FIRST_SIGMA, self._population())
        )
        while True:
            yield from cma_es(state, distribution, Role.EVOLUTION)
            size = min(2 * distribution.size, max(self._population(), state.left / FEWEST_GENERATIONS), 500)
            mean = state.box.at(state.rng.uniform(0.2, 0.8, state.box.dim))
            distribution = Distribution(state, mean, FIRST_SIGMA, int(size))

    def _hop_for_ever(self) -> Method[None]:
        while True:
            yield from self._hop()

    def _hop(self) -> Method[None]:
        """Descend from another basin: one near the best, that of a good sample, or one at random."""
        state = self.state
        near_share = CONSTRAINED_NEAR_SHARE if state.equalities else NEAR_SHARE
        if state.rng.random() < near_share or state.box.dim > MOST_DENSE_VARIABLES:
            x, values = yield from state.best_of(self._jumps(1 if state.equalities else JUMPS))
        elif self._promising:
            x, values = self._promising.pop()
        else:
            x, values = yield from state.best_of(state.uniform(1 if state.equalities else 5))
        yield from self._descend(x, values)

    def _jumps(self, count: int) -> Array:
        """Return copies of the best point, in each of which up to three variables have jumped."""
        box, rng = self.state.box, self.state.rng
        chosen = rng.integers(box.dim, size=(count, 3))
        lengths = np.maximum(0.5 ** (1 + 4 * rng.random((count, 3))) * box.widths[chosen], box.unit[chosen])
        moves = np.zeros((count, box.dim))
        for column in range(3):
            signs = rng.choice([-1, 1], count) * (rng.random(count) < 1 - column / 2.5)
            moves[np.arange(count), chosen[:, column]] += signs * lengths[:, column]
        return np.where(moves == 0, self.state.best, box.wrapped(self.state.best + moves))
