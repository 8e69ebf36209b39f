"""The root's part: a trust-region Newton method that learns of the sum only by asking questions.

With few variables every wave brings the Hessian. With many, that is most of a wave's cost, so it is asked for
now and then, and BFGS updates it in between. With residuals, the method is Levenberg-Marquardt, and asks
for the Hessian only where that fails, as it may if the residuals are large.

The root does not trust its own convergence, and first checks the derivatives against a wider stencil. If
that fails, it searches on with narrower stencils, as implicit filtering does. If none passes, it attaches a
doubt to the answer, which is always a point that a wave has evaluated.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.differences import Array, Space
from dowsn_node.algorithms.tally.model import Model
from dowsn_node.algorithms.tally.questions import (
    WANTS_CHECK,
    WANTS_FACTOR,
    WANTS_GRADIENT,
    WANTS_HESSIAN,
    WANTS_SAMPLES,
    Question,
    Sums,
)
from dowsn_node.algorithms.tally.starts import Starts
from dowsn_node.algorithms.tally.stencil import Stencil

ROUGH, WRONG_JAC, NO_NUMBER, FLAT, UNDETERMINED = 1, 2, 3, 4, 5
DOUBTS = {
    ROUGH: "the cost is too rough or too noisy for derivatives",
    WRONG_JAC: "jac does not agree with the cost, or the cost is too rough for derivatives",
    NO_NUMBER: "the cost gives no number at or beside the best point found",
    FLAT: "the cost is flat along a variable or a mix of them at the answer: give an x0, or fix a variable",
    UNDETERMINED: "the readings do not determine the answer: give an x0 or more readings, or fix a variable",
}

FIRST_RADIUS = 2.0  # in square roots of the cost's size
FEW_VARIABLES = 8  # a Hessian is asked for at most once in (variables // this) waves
STALLS = 5  # how many steps within one stencil may fail to converge
NARROWING = 8  # by how much the stencil narrows after a failed check
APPROACHES = 2  # how many steps in a row stop short of a bound, as a cost is often degenerate on one
CORRECTIONS = 3  # how many may follow one failed step
MISFITS = 16  # how many stencils may be far from fitting while the sum hardly falls, as at a kink
SURPRISES = 4  # how often Gauss and Newton's Hessian may prove too flat before the true one is asked for
NEAR = 100  # in difference steps: after a step this short, the next wave may well be the last


class _Answer(NamedTuple):
    """What the sum was when the search ended. If a later wave finds otherwise, the search starts again."""

    signature: int
    cost: float
    tolerance: float


class Newton:
    """The state of the search, which only the root holds. `question` is the one to ask next."""

    def __init__(self, space: Space, samples: Array, last: Question, context: Context, waves: float) -> None:
        """Take over from the question of the last wave that this mote was in. `waves` is its budget."""
        self._space = space
        self._starts = Starts(space, samples, last.is_convex)
        self.covariance: Array | None = None
        """That of the answer, once a fit to residuals has one."""
        self._has_jac, self._has_residuals = context.has_jac, context.has_residuals
        self._waves_allowed = waves
        self._base, self._stencil = last.base, last.stencil
        self._counted, self._sampled = last.counted, last.sampled
        self._waves, self._is_successor = 0, bool(last.successor)
        self._model: Model | None = None
        self._answer = _Answer(0, math.inf, 0.0)
        self._last_length = math.inf
        self._forget_trouble()
        # With many variables, a Hessian is not worth its cost before the start has been chosen.
        is_costly = space.size >= FEW_VARIABLES and not self._sampled
        self.question = self._ask(last.trial, 0 if is_costly else WANTS_GRADIENT | WANTS_HESSIAN)

    def _forget_trouble(self) -> None:
        self._reach: Array | None = None  # a step as long as the trust radius, whose metric changes
        self._stalls, self._narrowing, self._approaches = 0.0, 1.0, 0
        self._misfits, self._surprises, self._milestone = 0, 0, math.inf
        self._overshot: list[Array] = []  # a failed step, and those of its corrections that have failed
        self._is_gauss_newton = self._has_residuals
        self._passed: Model | None = None  # the model that has passed the check, while its last step is tried
        self._doubted: Model | None = None  # the model at the best point that has failed the check

    @property
    def may_hand_over(self) -> bool:
        """Whether another root would lose little by starting from `question`, and have time to gain."""
        wants, is_early = self.question.wants, self._waves <= 3 and not self._is_successor
        return is_early and bool(wants & (WANTS_HESSIAN | WANTS_FACTOR)) and not wants & WANTS_CHECK

    def next_question(self, sums: Sums) -> Question:
        """Take the whole network's answer to `question`, and return the question that follows."""
        self._counted, self._waves = sums.count, self._waves + 1
        try:
            self.question = self._after_final(sums) if self.question.is_final else self._after_trial(sums)
        except (numpy.linalg.LinAlgError, ArithmeticError):  # the derivatives have overflowed
            self.question = self._without_numbers(sums)
        if not self.question.is_final:
            self.covariance = None
        return self.question

    def _after_final(self, sums: Sums) -> Question:
        """Repeat the answer, unless the motes or their readings have changed."""
        signature, cost, tolerance = self._answer
        is_same = sums.cost == cost or abs(sums.cost - cost) <= tolerance
        if is_same and (sums.signature - signature) % 2**32 == 0:
            return self._final(self.question.doubt)
        self._forget_trouble()
        return self._start_again()

    def _after_trial(self, sums: Sums) -> Question:
        """Accept or reject the trial point."""
        question, model = self.question, self._model
        if is_outdated := model is not None and model.is_outdated_by(sums):
            self._stalls, self._doubted, self._passed, self._milestone = 0, None, None, math.inf
        if self._passed:
            return self._after_last_step(self._passed, sums)
        if (best := self._starts.best) and (is_outdated or self._starts.is_outdated_by(sums)):
            self._starts.forget_minima()
            return self._start_from(best.x)
        if question.wants & WANTS_SAMPLES:
            self._sampled = sums.count
            self._starts.take(sums)
            if sums.samples.min() < min(sums.cost, sums.base_cost):
                if len(sums.triangle) + len(sums.factor) and sums.is_finite:
                    self._starts.observe(Model(self._space, question, sums, None))
                return self._start_from(self._starts.lowest())
        if not question.wants & WANTS_GRADIENT:
            return self._start_again()
        step, rise = question.trial - question.base, sums.cost - sums.base_cost
        is_within_stencil = bool((abs(question.stencil.in_steps(step)) <= 1).all())
        if not sums.is_finite and not step.any():
            return self._without_numbers(sums)
        self._stalls += is_within_stencil
        overshot, self._overshot = [*self._overshot, step], []
        step = overshot[0]
        if not sums.is_finite or rise > (4 * model.noise if model else 0.0):
            self._reach = step * _backtracking(model.slope(step) if model else 0.0, rise)
            if model is None or is_outdated:
                return self._start_again()
            corrected = self._corrected(model, sums, overshot) if len(overshot) <= CORRECTIONS else None
            return corrected or self._go_on(model, was_rejected=True)
        if model and step.any():
            self._adjust_radius(model, step, rise)
        self._base = question.trial
        self._model = model = Model(self._space, question, sums, model)
        self._starts.observe(model)
        self._count_trouble(model)
        is_late = best and best.sums.cost < sums.cost and self._waves > 0.75 * self._waves_allowed
        if (is_late or self._starts.is_known(model)) and (following := self._after_descent(None)):
            return following
        return self._go_on(model, was_rejected=False)

    def _count_trouble(self, model: Model) -> None:
        """Count the signs that the sum has a kink, or that its residuals are too large for Gauss-Newton."""
        if model.sums.cost < self._milestone - model.size / 1000:
            self._misfits, self._milestone = 0, model.sums.cost
        self._misfits += model.misfit(self._narrowing).max() > 16
        if self._misfits >= MISFITS:
            self._stalls = STALLS
        self._surprises += model.has_large_residuals
        self._is_gauss_newton &= self._surprises < SURPRISES

    def _corrected(self, model: Model, sums: Sums, overshot: list[Array]) -> Question | None:
        """Return a short step from a failed trial back to the floor of a curved valley, if it may help.

        This second-order correction lets the steps along such a valley be far longer.
        """
        if not (sums.is_finite and len(sums.triangle) + len(sums.factor)):
            return None
        step = overshot[0]
        there = Model(self._space, self.question, sums, model)
        back = there.step_within(float(numpy.linalg.norm(there.metric * step)) / 8, share=0.9)
        if not sums.cost + there.rise(back) < sums.base_cost + model.rise(step) / 4 - 100 * there.noise:
            return None
        self._overshot, trial = overshot, there.after(back)
        self._stencil = model.fitting_stencil(trial, self._narrowing, self._is_gauss_newton)
        return self._ask(trial, WANTS_GRADIENT | WANTS_HESSIAN)

    def _radius(self, model: Model) -> float:
        if self._reach is None:
            return FIRST_RADIUS * math.sqrt(max(model.size, 1e4 * abs(model.gradient).max()))
        return float(numpy.linalg.norm(model.metric * self._reach))

    def _adjust_radius(self, model: Model, step: Array, rise: float) -> None:
        """Widen or narrow the trust region, by how much of the predicted fall came true."""
        predicted, share = model.rise(step), self._radius(model) / numpy.linalg.norm(model.metric * step)
        if abs(rise - predicted) <= 4 * model.noise - predicted / 1000:
            share = max(share, 16)
        elif rise < predicted / 2:
            share = max(share, 2)
        elif rise > predicted / 10:
            share = 0.5
        self._reach = step * share

    def _go_on(self, model: Model, was_rejected: bool) -> Question:
        """Return the next trial from the base, or the verdict on it."""
        space, radius = self._space, self._radius(model)
        escape = model.escape(radius) if model.is_settled else None
        is_settled, is_current = model.is_settled and escape is None, model.is_current(self._narrowing)
        if (is_settled and is_current) or self._stalls >= STALLS:
            if len(model.sums.check) and not self._wants_samples() and (is_current or not model.age):
                return self._after_descent(model) or self._verdict(model)
            self._stencil = model.stencil
            return self._ask(self._base, WANTS_GRADIENT | WANTS_CHECK | (0 if is_current else WANTS_HESSIAN))
        step = model.step_within(radius) if escape is None else escape
        self._approaches = self._approaches + 1 if model.ends_on_bound(step) else 0
        if 0 < self._approaches <= APPROACHES and escape is None:
            step = model.step_within(radius, share=0.9)
        misfit = abs(numpy.log2(model.misfit(self._narrowing))).max()
        if (is_settled and not model.is_resolved) or misfit > (3 if was_rejected else 10):
            step = numpy.zeros(space.size)  # the derivatives are taken again before they are trusted
        trial, length = model.after(step), float(abs(model.stencil.in_steps(step)).max())
        is_near = is_settled or length <= NEAR or model.gain <= 1e-6 * model.size
        self._stencil = model.fitting_stencil(trial, self._narrowing, self._is_gauss_newton and not is_near)
        if abs(numpy.log2(self._stencil.steps / model.stencil.steps)).max() > 1:
            self._stalls = max(0, self._stalls - 0.75)  # a new stencil gets more tries, but not for ever
        is_slow, self._last_length = was_rejected or length > 0.3 * self._last_length, length
        is_due = space.size < FEW_VARIABLES or (is_slow and model.age + 1 >= space.size // FEW_VARIABLES)
        wants_hessian = (is_due and not is_settled) or (is_near and not is_current)
        wants = WANTS_GRADIENT | (WANTS_HESSIAN if wants_hessian else 0) | (WANTS_CHECK if is_near else 0)
        return self._ask(trial, wants)

    def _after_descent(self, end: Model | None) -> Question | None:
        """Go to the next start, or else back to the lowest minimum. Return None if that is `end`."""
        if (start := self._starts.after(end, has_time=self._waves < self._waves_allowed / 2)) is not None:
            return self._start_from(start)
        best = self._starts.best
        self._starts.close()
        return None if best is None or best is end else self._start_from(best.x)

    def _verdict(self, model: Model) -> Question:
        """End the search at the base, or go on with a narrower stencil if it fails the check."""
        doubted = self._doubted
        if model.passes_check():
            self._passed = model
            # A Jacobian cannot tell a minimum from a saddle, so the last wave brings the Hessian too.
            wants_hessian = self._is_gauss_newton and 1 < self._space.size < 3 * FEW_VARIABLES
            self._is_gauss_newton &= not wants_hessian
            return self._ask(model.after(model.newton), WANTS_GRADIENT if wants_hessian else 0)
        if doubted is None or model.sums.cost < doubted.sums.cost:
            self._doubted = doubted = model
        self._reach, self._stalls = None, 0
        if self._is_gauss_newton and not model.is_flat:
            self._is_gauss_newton = False
            return self._start_again()
        while self._narrowing > NARROWING**-6 and self._misfits < MISFITS:
            self._narrowing /= NARROWING
            if model.misfit(self._narrowing).min() < 1 / 2:
                self._stencil = model.fitting_stencil(self._base, self._narrowing)
                return self._start_again()
        self._base, self._stencil = doubted.x, doubted.stencil
        self._answer = _Answer(model.sums.signature, doubted.sums.cost, 8 * max(model.noise, doubted.noise))
        if model.is_flat and self._misfits < MISFITS:
            return self._final(UNDETERMINED if self._has_residuals else FLAT)
        return self._final(WRONG_JAC if self._has_jac else ROUGH)

    def _after_last_step(self, model: Model, sums: Sums) -> Question:
        """End the search at the last Newton step, unless the sum has turned out to be higher there."""
        self._passed, cost = None, sums.base_cost
        if len(sums.triangle) and sums.is_finite and Model(self._space, self.question, sums, None).is_saddle:
            return self._start_again()
        if sums.cost <= cost + model.noise:
            self._base, cost = self.question.trial, sums.cost
        self._answer = _Answer(sums.signature, cost, 8 * model.noise)
        self.covariance = model.covariance()
        return self._final(0)

    def _without_numbers(self, sums: Sums) -> Question:
        """Try a narrower stencil at a point whose surroundings gave no number, or else give up."""
        narrower = self._space.rounded_steps(self._stencil.steps / 64, self._base)
        self._narrowing /= 64
        if (
            math.isfinite(sums.base_cost)
            and (narrower < self._stencil.steps).any()
            and self._narrowing > 1e-30
        ):
            self._stencil = Stencil(narrower)
        elif following := self._starts.best and self._after_descent(None):
            return following
        elif not self._wants_samples():
            tolerance = 1e-9 * abs(sums.base_cost) if math.isfinite(sums.base_cost) else 0.0
            self._answer = _Answer(sums.signature, sums.base_cost, tolerance)
            return self._final(NO_NUMBER)
        return self._start_again()

    def _start_from(self, x: Array) -> Question:
        self._base, self._stencil = x, Stencil(self._space.usual_steps(x))
        self._forget_trouble()
        return self._start_again()

    def _start_again(self) -> Question:
        self._model, self._passed, self._overshot, self._last_length = None, None, [], math.inf
        return self._ask(self._base, WANTS_GRADIENT | WANTS_HESSIAN)

    def _wants_samples(self) -> bool:
        """Return whether the root lacks the samples' sums, or so many motes have come that they are void."""
        return not self._sampled or self._starts.lacks_costs or self._counted > 1.25 * self._sampled

    def _ask(self, trial: Array, wants: int) -> Question:
        if self._wants_samples():
            wants |= WANTS_SAMPLES
        if self._has_residuals and wants & WANTS_GRADIENT:
            wants = WANTS_FACTOR | (
                wants & ~WANTS_HESSIAN if self._is_gauss_newton else wants | WANTS_HESSIAN
            )
        question = Question(
            self._base,
            trial,
            self._stencil.placed(self._space, trial),
            wants,
            is_convex=self._starts.is_convex,
        )
        return dataclasses.replace(question, counted=self._counted, sampled=self._sampled)

    def _final(self, doubt: int) -> Question:
        return dataclasses.replace(self._ask(self._base, 0), wants=0, is_final=True, doubt=doubt)


def _backtracking(slope: float, rise: float) -> float:
    """Return the share of a failed step at which the parabola through its ends is lowest, within limits."""
    return min(0.5, max(0.1, -slope / (2 * (rise - slope)))) if slope < 0 < rise < math.inf else 0.25
