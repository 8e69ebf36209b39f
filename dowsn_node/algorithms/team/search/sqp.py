"""Sequential quadratic programming for constraints.

Like SLSQP (Kraft, "A Software Package for Sequential Quadratic Programming", 1988) it has an L1 merit
function and damped BFGS (Nocedal and Wright, "Numerical Optimization", 2006, Procedure 18.2). Its subproblems
are solved as least-distance problems by NNLS (Lawson and Hanson, "Solving Least Squares Problems", 1974,
chapter 23). Our variation scales the Hessian before each update, asks for its points in batches, and chooses
its finite differences to suit the precision of the values.
"""

import math
from collections.abc import Callable

import numpy as np

from dowsn_node.algorithms.team.search.cliffs import find_cliff
from dowsn_node.algorithms.team.search.differences import Differences
from dowsn_node.algorithms.team.search.dilation import KinkTest
from dowsn_node.algorithms.team.search.state import Array, Method, State

SHORTER_STEPS = (np.array([0.4, 0.1]), np.array([0.02, 3e-3, 3e-4]))  # after the full step has failed
FIRST_STEP_RANGE = (0.03, 10.0)  # in widths, before the constraints cut the step short
LEAST_TAU = 0.2  # a step that finds less curvature shrinks the whole matrix, by at most this factor
RELAXATION_WEIGHT = 1e4
PATIENCE = 20  # a feasible descent must be on course to reach the best within this many times five steps
MOST_STEPS = 300
CLIFF_RATIO = 10.0  # a step that rises this many times more than a parabola would may have met a cliff
MOST_CLIFF_MISSES = 2  # searches in one descent that find none


def quadratic_program(hessian: Array, gradient: Array, a: Array, b: Array) -> tuple[Array, Array] | None:
    """Minimize a convex quadratic subject to `a @ step <= b`.

    Return the step and the multipliers, or None if the constraints contradict each other.
    """
    from scipy.optimize import nnls

    try:
        root = np.linalg.inv(np.linalg.cholesky(hessian)).T
        newton = -root @ (gradient @ root)
        rows, slack = a @ root, b - a @ newton
        norms = np.linalg.norm(rows, axis=1) + 1e-150
        scale = max(float((-slack / norms).max()), 1e-150)
        system = -np.vstack([rows.T, np.minimum(slack / scale, 1e8 * norms)]) / norms
        weights = nnls(system, np.eye(len(system))[-1], maxiter=10 * len(b))[0]
    except (np.linalg.LinAlgError, RuntimeError, ValueError):
        return None
    if (rest := 1 - system[-1] @ weights) < 1e-11:
        return None
    multipliers = weights / norms * scale / rest
    step = newton - root @ (multipliers @ rows)
    if (active := weights > 0).any():  # refine the step, as a long Newton step loses digits
        step += root @ np.linalg.lstsq((rows.T / norms).T[active], ((b - a @ step) / norms)[active], 1e-12)[0]
    return (step, multipliers) if np.isfinite(step).all() else None


class _Iterate:
    """The state of one descent: its point, gradients, curvature and penalties."""

    def __init__(self, state: State, x: Array, values: Array, stays_near: bool = False) -> None:
        self._state, self.x, self.values = state, x, values
        self._equal = np.array(state.equalities)
        self._first_step = math.exp(state.rng.uniform(*np.log(FIRST_STEP_RANGE)))  # so that descents differ
        self._reach = state.box.reach(x)
        self._first_step = self._reach * (FIRST_STEP_RANGE[0] if stays_near else self._first_step)
        self._lower, self._upper = state.box.lower.copy(), state.box.upper.copy()  # cliffs narrow them
        self._cliff_misses = 0
        self.kinks = KinkTest()
        self.gradients = np.empty(0)
        self.hessian: Array | None = None
        self.multipliers = self.penalties = np.zeros(len(self._equal))
        self._precision = max(state.precision.relative, state.constraint_precision.relative)
        self.central = self._precision > 1e-10

    def differences(self, x: Array) -> Differences:
        step = 0.5 * self._precision ** (1 / 3) if self.central else math.sqrt(self._precision)
        return Differences(self._state, x, step * np.clip(np.abs(x), 0.03 * self._reach, 1), self.central)

    def differentiate(self, x: Array, values: Array) -> Method[Array]:
        stencil = self.differences(x)
        return stencil.gradients(values, (yield stencil.points))

    def violations(self, values: Array) -> Array:
        return np.where(self._equal, np.abs(values[..., 1:]), np.maximum(values[..., 1:], 0))

    def merit(self, values: Array) -> Array:
        merits: Array = np.fmin(values[..., 0] + self.violations(values) @ self.penalties, np.inf)
        return merits

    def solve(self, constraints: Array) -> tuple[Array, Array, float] | None:
        """Solve the subproblem. Return the step, its multipliers, and the share of violation it removes."""
        box, equal, gradient = self._state.box, self._equal, self.gradients[:, 0]
        if self.hessian is None:
            self.hessian = np.eye(box.dim) * (np.abs(gradient).max() or 1.0) / self._first_step
        free = ~box.whole
        hessian, normals, count = self.hessian[free][:, free], self.gradients[free, 1:].T, int(free.sum())
        a = np.vstack([normals, -normals[equal], np.eye(count), -np.eye(count)])
        room = 0.01 * self._state.tolerance  # it keeps the two sides of an equality apart
        to_bounds = (self._upper - self.x)[free], (self.x - self._lower)[free]
        b = np.concatenate([room - constraints, room + constraints[equal], *to_bounds])
        share = 1.0
        if not (solution := quadratic_program(hessian, gradient[free], a, b)):
            # One more variable says what share of each violation may remain.
            wider = np.zeros((count + 1, count + 1))
            wider[:count, :count] = hessian
            wider[-1, -1] = RELAXATION_WEIGHT * (hessian.diagonal().max() + np.abs(gradient).max())
            a = np.column_stack([a, np.minimum(b, 0)])
            if not (solution := quadratic_program(wider, np.append(gradient[free], 0), a, b)):
                return None
            share = 1 - solution[0][-1]
        step, multipliers = np.zeros(box.dim), solution[1][: len(equal)]
        step[free] = solution[0][:count]
        multipliers[equal] -= solution[1][len(equal) :][: equal.sum()]
        return step, multipliers, share

    def avoid_cliff(self, step: Array, at_end: Array, x: Array, values: Array) -> Method[None]:
        """Look for a cliff if a step rose far more than the shorter one to `x` foretells. Make it a bound."""
        gradient, fitness = self.gradients[:, 0], float(self.values[0])
        share = np.linalg.norm(x - self.x) / np.linalg.norm(step)
        foretold = abs(values[0] - fitness - gradient @ (x - self.x)) + self._state.precision.error(fitness)
        is_abrupt = (at_end[0] - fitness - gradient @ step) * share**2 > CLIFF_RATIO * foretold
        if not is_abrupt or self._cliff_misses == MOST_CLIFF_MISSES:
            return
        if cliff := (yield from find_cliff(self._state, self.x, fitness, gradient, step)):
            i, edge = cliff
            (self._upper if step[i] > 0 else self._lower)[i] = edge
        else:
            self._cliff_misses += 1

    def reset(self) -> None:
        """Forget the curvature and the penalties. The next steps are short, and mostly seek feasibility."""
        self.hessian, self.penalties, self._first_step = None, 0 * self.penalties, self._first_step / 100

    def move(self, x: Array, values: Array, gradients: Array) -> None:
        """Go to a point, and update the Hessian of the Lagrangian with Powell's damping."""
        assert self.hessian is not None
        weights = np.append(1, self.multipliers)
        s, y = x - self.x, (gradients - self.gradients) @ weights
        if s @ y > 1e3 * self._state.precision.error(values[0]):
            self.kinks.add((values - self.values) @ weights, self.gradients @ weights, s, y)
        self.x, self.values, self.gradients = x, values, gradients
        bs = self.hessian @ s
        if (sbs := s @ bs) > 0:
            tau = min(1.0, max(LEAST_TAU, float(s @ y / sbs)))
            self.hessian, bs, sbs = tau * self.hessian, tau * bs, tau * sbs
            if s @ y <= 0:
                return
            if s @ y < 0.2 * sbs:
                y = bs + 0.8 * sbs / (sbs - s @ y) * (y - bs)
            self.hessian = self.hessian + np.outer(y, y / (s @ y)) - np.outer(bs, bs / sbs)


def sqp(
    state: State, x: Array, values: Array, at_kinks: Callable[[], bool] = bool, *, stays_near: bool = False
) -> Method[tuple[Array, Array]]:
    """Descend from a point to a constrained minimum, or as far as possible. Return the end and its values.

    Where it meets kinks it calls `at_kinks`, and ends if that returns True. If it `stays_near`, its first
    step is short.
    """
    box, iterate = state.box, _Iterate(state, x, values, stays_near)
    if box.whole.all() or not np.isfinite(values).all():
        return x, values
    iterate.gradients = yield from iterate.differentiate(x, values)
    history, speculates, failures = [state.rank(values)], False, 0
    while failures < 3 and not _is_too_slow(state, history):
        x, values, found, gradients = iterate.x, iterate.values, None, None
        if solution := iterate.solve(values[1:]):
            step, iterate.multipliers, share = solution
            sizes = np.abs(iterate.multipliers)
            iterate.penalties = np.maximum(1.1 * sizes, (iterate.penalties + sizes) / 2)
            slope = iterate.gradients[:, 0] @ step - share * iterate.violations(values) @ iterate.penalties
            if not history[-1][0] and -slope < max(state.precision.error(values[0]), 1e-13 * abs(values[0])):
                break
            point = box.nearest(x + step)
            stencil = iterate.differences(point) if speculates else None
            batch = yield np.vstack([point, stencil.points] if stencil else [point])
            margin = 2 * state.precision.error(values[0])
            if is_good := bool(iterate.merit(batch[0]) < iterate.merit(values) + 0.01 * slope + margin):
                found = point, batch[0]
                gradients = stencil.gradients(batch[0], batch[1:]) if stencil else None
            else:
                found = yield from _line_search(state, iterate, step, batch[0])
                if found:
                    yield from iterate.avoid_cliff(step, batch[0], *found)
            speculates = state.rounds_are_scarce and is_good
        if found and np.abs(found[0] - x).max() > 1e-15:
            if gradients is None:
                gradients = yield from iterate.differentiate(*found)
            iterate.move(*found, gradients)
            history.append(state.rank(iterate.values))
            if iterate.kinks.is_positive and at_kinks():
                break
        else:
            failures += 1
            iterate.reset()
            if not iterate.central:
                iterate.central = True
                iterate.gradients = yield from iterate.differentiate(x, values)
    return iterate.x, iterate.values


def _line_search(
    state: State, iterate: _Iterate, step: Array, at_end: Array
) -> Method[tuple[Array, Array] | None]:
    """Return a point that lowers the merit, with its values, after the full step has failed.

    The steps curve to follow the constraints, by the second-order correction that the full step has shown.
    """
    correction = np.zeros(len(step))
    if np.isfinite(at_end).all():
        corrected = iterate.solve(at_end[1:] - step @ iterate.gradients[:, 1:])
        if corrected and np.linalg.norm(corrected[0] - step) < np.linalg.norm(step):
            correction = corrected[0] - step
    first_lengths = np.append(1.0, SHORTER_STEPS[0]) if correction.any() else SHORTER_STEPS[0]
    for lengths in (first_lengths, SHORTER_STEPS[1]):
        points = state.box.nearest(iterate.x + lengths[:, None] * step + lengths[:, None] ** 2 * correction)
        values = yield points
        merits = iterate.merit(values)
        if merits.min() < iterate.merit(iterate.values):
            return points[merits.argmin()], values[merits.argmin()]
    return None


def _is_too_slow(state: State, history: list[tuple[float, float]]) -> bool:
    """Return whether a descent with these ranks is too slow to go on."""
    if len(history) <= 6:
        return False
    violations, fitnesses = zip(*history[-6:], strict=True)
    change = max(fitnesses) - min(fitnesses)
    if min(violations) > 100 * state.tolerance:
        stays_infeasible = len(history) > 12 and min(violations) > 0.95 * history[-12][0] > 0
        return len(history) > MOST_STEPS or (stays_infeasible and change < 0.01 * abs(fitnesses[-1]))
    if change <= 3 * state.precision.error(fitnesses[-1]) + 1e-12 * abs(fitnesses[-1]):
        return True
    return not state.best_rank[0] and PATIENCE * change < fitnesses[-1] - state.fitness
