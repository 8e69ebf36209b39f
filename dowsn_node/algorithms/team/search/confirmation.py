"""The test of whether the best point is a local minimum, which is the evidence for `converged`.

A descent's own model cannot be that evidence: BFGS also stops where its curvature is wrong. So the conditions
for a minimum (Nocedal and Wright, "Numerical Optimization", 2006, Theorem 12.6) are measured afresh. Leaving
an active bound or constraint must raise the value, and along them Newton's method must find nothing to gain.
The probes are turned to the Hessian's eigenvectors until they all raise the value alike, which shows the
floor of the narrowest valley. Where there is something to gain, Newton's method takes it.

All tolerances are multiples of the function's measured rounding, so no units or offsets matter. At a kink no
Hessian exists, and the values of the r-algorithm or of CMA-ES must have gathered there. As those also stall
on ridges, the gradients nearby must average to 0, as in the method of gradient sampling.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dowsn_node.algorithms.team.search import probes
from dowsn_node.algorithms.team.search.probes import BAND
from dowsn_node.algorithms.team.search.state import LEAST_NOISE, Array, Method, State

RISE, NEGLIGIBLE = 1000.0, 30.0  # a probe's rise, and a gain that does not count, as multiples of rounding
GRADIENT_RISE = 1e7  # the same, for the differences that give the constraints' normals
MOST_COUPLED_VARIABLES = 20  # with more, the mixed derivatives cost too many evaluations
MOST_PAIRED_VARIABLES = 10  # up to this many whole variables are also moved two at a time
LEAST_EIGENVALUE = 0.05  # of a Hessian with a unit diagonal: a smaller one calls for new directions
LEAST_SMOOTH_RATIO = 3.0  # twice the step rises four times as much on a parabola, and twice at a kink
SAMPLING_RADIUS, LEAST_SLOPE = 300.0, 1e-3  # around a kink, in probes, and in rises for each probe
MOST_BEND = 0.005  # a difference that bends by a larger share of its slope spans a kink, and is no gradient
MOST_STEPS, MOST_FRUITLESS_STEPS = 40, 5
MOST_MARGIN = 1e-3  # in widths: a constraint whose tolerance spans more has no boundary to speak of
STEPS = np.array([1.0, 2.0, 0.5, 0.15, 0.03, 3e-3])  # the lengths of Newton's step that are tried together


def usual_cost(dim: int) -> int:
    """Return about how many evaluations a confirmation takes."""
    return 10 + 10 * dim + (dim * dim if dim <= MOST_COUPLED_VARIABLES else 0)


class Confirmation:
    """One test, which starts at the search's best point. It sets `State.floor` if that passes."""

    def __init__(self, state: State) -> None:
        self._state, self._x, self._values = state, state.best, state.best_values
        self._weights = np.eye(1, len(self._values))[0]  # of the objective and constraints in the Lagrangian
        self._noise = self._slack = 0.0
        self._held = np.zeros(state.box.dim, dtype=bool)  # the variables at a bound
        self._steps = np.empty((0, state.box.dim))  # they span the moves that keep to the active constraints
        self._axes = self._steps  # the free variables' own directions, projected on those moves
        self._exits = self._steps  # each leaves one bound, and keeps to the other active constraints
        self._is_decoupled = False  # whether the Hessian is known to be about diagonal in these steps
        self.meets_kink = False
        """Whether it has failed at a kink, where the r-algorithm may yet succeed."""

    def run(self) -> Method[None]:
        state = self._state
        if not abs((yield self._x[None])[0, 0] - self._values[0]) <= LEAST_NOISE * abs(self._values[0]):
            return
        if not state.box.whole.all() and not (yield from self._descend()):
            return
        floor = float(self._values[0]) - self._slack
        if state.box.has_whole:
            found = yield self._neighbours()
            if state.rank(found[state.order(found)[0]]) < (0.0, floor):
                return
        state.floor = min(state.floor, floor)

    def _descend(self) -> Method[bool]:
        """Take Newton's steps for as long as they gain. Return whether they have ended at a minimum."""
        state, fruitless = self._state, 0
        noises = yield from probes.rounding(state, self._x, self._values)
        if not (yield from self._find_active(noises)):
            return False
        for _ in range(MOST_STEPS):
            before = self._values[0]
            if (is_minimum := (yield from self._step())) is not None:
                return is_minimum and (yield from self._rises_inwards())
            gain = before - self._values[0]
            fruitless += gain <= self._slack
            if fruitless == MOST_FRUITLESS_STEPS or state.fitness < self._values[0] - 10 * gain - self._slack:
                break
            if gain > self._slack:
                noises = yield from probes.rounding(state, self._x, self._values)
                if not (yield from self._find_active(noises)):
                    break
        return False

    def _find_active(self, noises: Array) -> Method[bool]:
        """Find the active bounds and constraints, and the steps along them. Return whether that worked."""
        state, box, x = self._state, self._state.box, self._x
        inwards = np.where(x - box.lower < box.upper - x, 1.0, -1.0)
        held = ~box.whole & (np.minimum(x - box.lower, box.upper - x) <= RISE * probes.resolution(x))
        free, axes = ~(held | box.whole), np.diag(inwards)
        if not len(self._steps) or (held != self._held).any():
            self._steps, self._is_decoupled = self._first_steps(free), False
        self._held, self._exits, self._axes = held, axes[held], axes[free]
        self._noise, self._slack = float(noises[0]), NEGLIGIBLE * float(noises[0])
        equal = np.array(state.equalities, dtype=bool)
        margins = np.maximum(2 * state.tolerance, RISE * noises[1:])
        active = np.flatnonzero(equal | (self._values[1:] > -margins))
        if not 0 < self._noise < math.inf or not len(active) or not free.any():
            return 0 < self._noise < math.inf

        def size(values: Array) -> Array:
            changes = np.abs(values[0] - self._values) / (GRADIENT_RISE * noises + 1e-300)
            largest: Array = changes[:, np.append(0, 1 + active)].max(axis=1)
            return largest

        steps, values, _ = yield from probes.fit_lengths(box, x, 1e-8 * axes[~box.whole], (1,), size)
        lengths, gradients = steps.sum(axis=1)[:, None], np.zeros((box.dim, len(noises)))
        gradients[~box.whole] = (values[0] - self._values) / lengths
        norms = np.linalg.norm(gradients[free, 1:], axis=0)
        active = active[margins[active] < MOST_MARGIN * norms[active]]
        while True:
            normals = gradients[:, 1 + active].T / norms[active, None]
            inverse = np.linalg.pinv(normals * free, 1e-6)
            multipliers = -gradients[:, 0] @ inverse
            if (signs := np.where(equal[active], math.inf, multipliers)).min(initial=math.inf) > 0:
                break
            active = np.delete(active, signs.argmin())
        self._weights[1 + active] = multipliers / norms[active]
        self._noise = float(np.abs(self._weights) @ noises)
        # The best point may use up the tolerance of the constraints, and so lie a little off the minimum.
        self._slack = NEGLIGIBLE * self._noise + 2 * float(np.abs(self._weights[1:]) @ margins)
        self._exits = axes[held] - axes[held] @ normals.T @ inverse.T
        projector = (np.eye(box.dim) - inverse @ normals) * free
        self._axes = projector[projector.diagonal() > 1e-12]
        sizes, directions = np.linalg.eigh(projector)
        self._steps = 1e-7 * directions.T[sizes > 0.5] * free
        return True

    def _first_steps(self, free: NDArray[np.bool_]) -> Array:
        """Return a step for each free variable, or the principal axes of the curvature that BFGS has seen."""
        hessian, steps = self._state.hessian, 1e-7 * np.eye(len(free))[free]
        if hessian is not None and free.any():
            curvatures, directions = np.linalg.eigh(hessian[free][:, free])
            if curvatures[0] > 0:
                rise = RISE * self._state.precision.error(self._values[0]) + 1e-30 * curvatures[-1]
                steps[:, free] = (directions * np.sqrt(2 * rise / curvatures)).T
        return steps

    def _rises(self, values: Array) -> Array:
        """Return how far the Lagrangian lies above its value at the point, in units of a probe's rise."""
        rises: Array = (values - self._values) @ self._weights / (RISE * self._noise)
        return np.nan_to_num(rises, nan=math.inf, posinf=math.inf)

    def _fit(self, steps: Array) -> Method[tuple[Array, Array, Array]]:
        """Stretch steps until the value rises by `RISE`, on the average of their two sides."""
        return probes.fit_lengths(
            self._state.box, self._x, steps, (1, -1), lambda values: np.abs(self._rises(values).mean(axis=0))
        )

    def _step(self) -> Method[bool | None]:
        """Probe the point. Return whether it is a minimum, or None after a move or a turn of the probes."""
        state, x = self._state, self._x
        if not len(self._steps):
            return True
        self._steps, values, sizes = yield from self._fit(self._steps)
        if sizes.max() > BAND or not (is_curved := sizes > NEGLIGIBLE / RISE).any():
            return False
        steps, (up, down) = self._steps[is_curved], self._rises(values)[:, is_curved]
        tolerance, slopes, diagonal = self._slack / (RISE * self._noise), (up - down) / 2, up + down
        is_level = bool(min(up.min(), down.min()) > -tolerance)
        if is_level and (yield from self._has_kink(steps, diagonal)):
            self._slack *= 2
            has_settled = abs(state.settled - self._values[0]) <= self._slack
            self.meets_kink = not (has_settled and (yield from self._is_stationary()))
            return not self.meets_kink
        scales = np.sqrt(np.abs(diagonal))
        hessian = (yield from self._hessian(steps, diagonal)) / np.outer(scales, scales)
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        turn = eigenvectors.T / scales / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-3))[:, None]
        self._steps[is_curved], slopes = turn @ steps, turn @ slopes
        is_convex = bool(eigenvalues[0] > LEAST_EIGENVALUE)
        expected = float(slopes @ slopes) / 2
        if expected <= tolerance and is_level:
            self._is_decoupled = False
            return (yield from self._is_flat(self._steps[~is_curved])) if is_convex else None
        if self._weights[1:].any():  # SQP makes such steps
            return None if not is_convex else False
        newton = -slopes @ self._steps[is_curved]
        before = self._values
        self._x, self._values = yield from self._best_along(newton / max(1.0, np.abs(newton).max()))
        gain = float(self._rises(before))
        self._is_decoupled = is_convex and abs(gain - expected) < 0.01 * expected + tolerance
        return False if is_convex and self._x is x else None

    def _best_along(self, step: Array) -> Method[tuple[Array, Array]]:
        state = self._state
        x, values = yield from state.best_of(state.box.nearest(self._x + STEPS[:, None] * step))
        return (x, values) if state.rank(values) < state.rank(self._values) else (self._x, self._values)

    def _has_kink(self, steps: Array, diagonal: Array) -> Method[bool]:
        """Return whether any step's second difference is too large at half its length for a parabola."""
        halves = self._rises((yield self._x + np.vstack([steps, -steps]) / 2)).reshape(2, -1).sum(axis=0)
        return bool((diagonal > 0).all() and (LEAST_SMOOTH_RATIO * halves > diagonal + 0.01).any())

    def _is_stationary(self) -> Method[bool]:
        """Return whether an average of the gradients around a kink is about 0, so that no ridge descends."""
        from scipy.optimize import nnls

        # Learned directions may all but coincide at a kink, and so hide a ridge.
        steps, _, sizes = yield from self._fit(1e-7 * self._axes)
        steps = steps[sizes > NEGLIGIBLE / RISE]
        if not (count := len(steps)):
            return False
        box = self._state.box
        gradients, shortest = np.empty((0, count)), np.zeros(count)
        for _ in range(4 + 2 * count):  # each round looks where the gradients so far say that it is downhill
            offsets = self._state.rng.normal(size=(2, count)) / math.sqrt(count) - 2 * shortest
            centres = self._x + SAMPLING_RADIUS / np.linalg.norm(offsets, axis=1)[:, None] * offsets @ steps
            points = (centres[:, None] + np.vstack([0 * self._x, steps, -steps])).reshape(-1, box.dim)
            rises = self._rises((yield points)).reshape(2, -1)
            if (box.nearest(points) != points).any() or not np.isfinite(rises).all():
                return False
            up, down = np.hsplit(rises[:, 1:] - rises[:, :1], 2)
            is_smooth = np.abs(up + down) < MOST_BEND * (1 + np.abs(up - down))
            gradients = np.vstack([gradients, (up - down)[is_smooth.all(axis=1)] / 2])
            if not len(gradients):
                continue
            weights = nnls(np.vstack([gradients.T, np.ones(len(gradients))]), np.eye(count + 1)[-1])[0]
            shortest = weights @ gradients / weights.sum()
            if (norm := np.linalg.norm(shortest)) < LEAST_SLOPE:
                return True
            shortest /= norm
        return False

    def _hessian(self, steps: Array, diagonal: Array) -> Method[Array]:
        """Return the second differences of each pair of steps."""
        hessian, (i, j) = np.diag(diagonal), np.triu_indices(len(steps), 1)
        if 1 < len(steps) <= MOST_COUPLED_VARIABLES and not self._is_decoupled:
            both = (steps[i] + steps[j]) / 2  # a whole sum might leave the box
            sums = self._rises((yield self._x + np.vstack([both, -both]))).reshape(2, -1).sum(axis=0)
            hessian[i, j] = hessian[j, i] = 2 * sums - (diagonal[i] + diagonal[j]) / 2
        return hessian

    def _is_flat(self, steps: Array) -> Method[bool]:
        """Return whether steps that found no curvature change nothing from bound to bound.

        They then move a variable that has no effect. A plateau, which ends somewhere, is no minimum.
        """
        if not len(steps):
            return True
        steps = np.vstack([steps, -steps])
        ends = self._x + probes.room(self._state.box, self._x, steps)[:, None] * steps
        return bool(np.abs(self._rises((yield ends))).max() < 1)

    def _rises_inwards(self) -> Method[bool]:
        """Return whether the value rises, or never changes, as each variable at a bound leaves it."""
        if not self._held.any():
            return True
        _, values, sizes = yield from probes.fit_lengths(
            self._state.box, self._x, 1e-10 * self._exits, (1,), lambda values: np.abs(self._rises(values[0]))
        )
        is_plateau = not len(self._steps) and sizes.max() < 1 / BAND
        return bool(self._rises(values).min() > -NEGLIGIBLE / RISE and not is_plateau)

    def _neighbours(self) -> Array:
        """Return the points at which one whole variable, or two of a few, have their next values."""
        box = self._state.box
        moves = np.vstack([np.eye(box.dim)[box.whole], -np.eye(box.dim)[box.whole]])
        if len(box.counts) <= MOST_PAIRED_VARIABLES:
            i, j = np.triu_indices(len(moves), 1)
            moves = np.vstack([moves, moves[i] + moves[j]])
        return box.shifted(self._x, moves)
