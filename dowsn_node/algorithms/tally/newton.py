"""The root's part: a trust-region Newton method that learns of the sum only by asking questions.

With few variables every wave brings the Hessian. With many, that is most of a wave's cost, so it is asked for
now and then, and BFGS updates it in between.

The root does not trust its own convergence, and first checks the derivatives against a wider stencil. If
that fails, it searches on with ever narrower stencils for as long as the sum falls, as implicit filtering
does. If none passes, it attaches a doubt to the answer.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy

from dowsn_node.algorithms.differences import Array, Space
from dowsn_node.algorithms.tally.model import Model
from dowsn_node.algorithms.tally.questions import (
    WANTS_CHECK,
    WANTS_GRADIENT,
    WANTS_HESSIAN,
    WANTS_SAMPLES,
    Question,
    Sums,
)
from dowsn_node.algorithms.tally.starts import Starts

ROUGH, WRONG_JAC, NO_NUMBER, FLAT = 1, 2, 3, 4
DOUBTS = {
    ROUGH: "the cost is too rough or too noisy for derivatives",
    WRONG_JAC: "jac does not agree with the cost, or the cost is too rough for derivatives",
    NO_NUMBER: "the cost gives no number at or beside the best point found",
    FLAT: "the cost is flat along a variable at the answer: give an x0 or narrower bounds, or fix it",
}

FIRST_RADIUS = 0.5  # in the unit cube
FEW_VARIABLES = 8  # a Hessian is asked for at most once in (variables // this) waves
STALLS = 5  # how many steps within one stencil may fail to converge
NARROWING = 8  # by how much the stencil narrows after a failed check
NEAR = 100  # in difference steps: after a step this short, the next wave may well be the last


class _Answer(NamedTuple):
    """What the sum was when the search ended. If a later wave finds otherwise, the search starts again."""

    signature: int
    cost: float
    tolerance: float


class Newton:
    """The state of the search, which only the root holds. `question` is the one to ask next."""

    def __init__(self, space: Space, samples: Array, last: Question, has_jac: bool, waves: float) -> None:
        """Take over from the question of the last wave that this mote was in. `waves` is its budget."""
        self._space = space
        self._starts = Starts(space, samples, last.is_convex)
        self._has_jac = has_jac
        self._waves_allowed = waves
        self._base, self._steps = last.base, last.steps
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
        self._radius, self._stalls = FIRST_RADIUS, 0.0
        self._widest = self._space.widths  # the limit on the difference steps
        self._doubted: Model | None = None  # the model at the best point that has failed the check

    @property
    def may_hand_over(self) -> bool:
        """Whether another root would lose little by starting from `question`, and have time to gain."""
        wants, is_early = self.question.wants, self._waves <= 3 and not self._is_successor
        return is_early and bool(wants & WANTS_HESSIAN) and not wants & WANTS_CHECK

    def next_question(self, sums: Sums) -> Question:
        """Take the whole network's answer to `question`, and return the question that follows."""
        self._counted, self._waves = sums.count, self._waves + 1
        self.question = self._after_final(sums) if self.question.is_final else self._after_trial(sums)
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
            self._stalls, self._doubted = 0, None
        if (best := self._starts.best) and (is_outdated or self._starts.is_outdated_by(sums)):
            self._starts.forget_minima()
            return self._start_from(best.x)
        if question.wants & WANTS_SAMPLES:
            self._sampled = sums.count
            self._starts.take(sums)
            if sums.samples.min() < min(sums.cost, sums.base_cost):
                if len(sums.triangle) and sums.is_finite:
                    self._starts.observe(Model(self._space, question, sums, None))
                return self._start_from(self._starts.lowest())
        if not question.wants & WANTS_GRADIENT:
            return self._start_again()
        step, rise = (question.trial - question.base) / self._space.widths, sums.cost - sums.base_cost
        is_within_stencil = bool((abs(question.trial - question.base) <= question.steps).all())
        if not sums.is_finite and is_within_stencil:
            return self._without_numbers(sums)
        self._stalls += is_within_stencil
        allowed = 4 * model.noise if model else 0.0
        if is_within_stencil:  # there the derivatives say more than two costs, unless those differ widely
            allowed += float(abs(model.hessian.diagonal()) @ model.steps**2) / 1000 if model else math.inf
        length = float(numpy.linalg.norm(step))
        if not sums.is_finite or rise > allowed:
            self._radius = length * _backtracking(float(model.gradient @ step) if model else 0.0, rise)
            return self._go_on(model, was_rejected=True) if model and not is_outdated else self._start_again()
        if model:
            self._adjust_radius(model.rise(step), rise, length, model.noise)
        self._base, self._model = question.trial, Model(self._space, question, sums, model)
        self._starts.observe(self._model)
        is_late = self._starts.best is not None and self._waves > 0.75 * self._waves_allowed
        if (is_late or self._starts.is_known(self._base)) and (following := self._after_descent(None)):
            return following
        return self._go_on(self._model, was_rejected=False)

    def _adjust_radius(self, predicted: float, rise: float, length: float, noise: float) -> None:
        """Widen or narrow the trust region, by how much of the predicted fall came true."""
        if predicted > -4 * noise or rise < predicted / 2:
            self._radius = max(self._radius, 2 * length)
        elif rise > predicted / 10:
            self._radius = length / 2

    def _go_on(self, model: Model, was_rejected: bool) -> Question:
        """Return the next trial from the base, or the verdict on it."""
        space, used = self._space, model.steps * self._space.widths
        fitting = numpy.minimum(model.fitting_steps(), self._widest)
        escape = model.escape(self._radius) if model.is_settled else None
        is_settled, is_current = model.is_settled and escape is None, model.is_current(fitting)
        if (is_settled and is_current) or self._stalls >= STALLS:
            if len(model.sums.check) and not self._wants_samples():
                return self._after_descent(model) or self._verdict(model)
            return self._ask(self._base, WANTS_GRADIENT | WANTS_CHECK)
        if was_rejected and (fitting > 4 * used).any() and model.noise > 100 * model.rounding:
            self._steps = fitting  # the noise has drowned this model's curvature
            return self._start_again()
        step = model.step_within(self._radius) if escape is None else escape
        # A stencil that is too wide narrows only as the steps do, so that it smooths a rough cost until then.
        reach = float((abs(step) / model.steps).max())
        steps = space.rounded_steps(numpy.maximum(fitting, used * min(1, max(reach, 1 / 16))), self._base)
        if ((steps > 2 * self._steps) | (2 * steps < self._steps)).any():
            self._stalls = max(0, self._stalls - 0.75)  # a new stencil gets more tries, but not for ever
        self._steps, length = steps, float(numpy.linalg.norm(step))
        is_slow, self._last_length = was_rejected or length > 0.3 * self._last_length, length
        is_due = space.size < FEW_VARIABLES or (is_slow and model.age + 1 >= space.size // FEW_VARIABLES)
        is_near = is_settled or reach <= NEAR
        wants_hessian = (is_due and not is_settled) or (is_near and not is_current)
        wants = WANTS_GRADIENT | (WANTS_HESSIAN if wants_hessian else 0) | (WANTS_CHECK if is_near else 0)
        return self._ask(space.inside(self._base + step * space.widths), wants)

    def _after_descent(self, end: Model | None) -> Question | None:
        """Go to the next start, or else back to the lowest minimum. Return None if that is `end`."""
        if (start := self._starts.after(end, has_time=self._waves < self._waves_allowed / 2)) is not None:
            return self._start_from(start)
        best = self._starts.best
        self._starts.close()
        return None if best is None or best is end else self._start_from(best.x)

    def _verdict(self, model: Model) -> Question:
        """End the search at the base, or go on with a narrower stencil if it fails the check."""
        space, doubted, sums = self._space, self._doubted, model.sums
        if model.passes_check():
            self._base = space.inside(self._base + model.newton * space.widths)
            self._answer = _Answer(sums.signature, sums.cost, 8 * model.noise + 2 * model.gain)
            return self._final(FLAT if model.is_flat else 0)
        used = model.steps * space.widths
        if doubted is None or sums.cost < doubted.sums.cost - 4 * model.noise:
            self._doubted = doubted = model
            narrower = space.rounded_steps(used / NARROWING, self._base)
            if (narrower > 1e-7 * space.scale(self._base)).any() and (narrower < used).any():
                self._steps = self._widest = narrower
                self._radius, self._stalls = float(numpy.linalg.norm(model.steps)), 0
                return self._start_again()
        self._base, self._steps = doubted.x, space.rounded_steps(doubted.steps * space.widths, doubted.x)
        self._answer = _Answer(sums.signature, doubted.sums.cost, 8 * max(model.noise, doubted.noise))
        return self._final(WRONG_JAC if self._has_jac else ROUGH)

    def _without_numbers(self, sums: Sums) -> Question:
        """Try a narrower stencil at a point whose surroundings gave no number, or else give up."""
        narrower = self._space.rounded_steps(self._steps / 64, self._base)
        if math.isfinite(sums.base_cost) and (narrower < self._steps).any():
            self._steps = self._widest = narrower
        elif following := self._starts.best and self._after_descent(None):
            return following
        elif not self._wants_samples():
            tolerance = 1e-9 * abs(sums.base_cost) if math.isfinite(sums.base_cost) else 0.0
            self._answer = _Answer(sums.signature, sums.base_cost, tolerance)
            return self._final(NO_NUMBER)
        return self._start_again()

    def _start_from(self, x: Array) -> Question:
        self._base, self._steps = x, self._space.usual_steps(x)
        self._forget_trouble()
        return self._start_again()

    def _start_again(self) -> Question:
        self._model, self._last_length = None, math.inf
        return self._ask(self._base, WANTS_GRADIENT | WANTS_HESSIAN)

    def _wants_samples(self) -> bool:
        """Return whether the root lacks the samples' sums, or so many motes have come that they are void."""
        return not self._sampled or self._starts.lacks_costs or self._counted > 1.25 * self._sampled

    def _ask(self, trial: Array, wants: int) -> Question:
        if self._wants_samples():
            wants |= WANTS_SAMPLES
        question = Question(self._base, trial, self._steps, wants, is_convex=self._starts.is_convex)
        return dataclasses.replace(question, counted=self._counted, sampled=self._sampled)

    def _final(self, doubt: int) -> Question:
        return dataclasses.replace(self._ask(self._base, 0), wants=0, is_final=True, doubt=doubt)


def _backtracking(slope: float, rise: float) -> float:
    """Return the share of a failed step at which the parabola through its ends is lowest, within limits."""
    return min(0.5, max(0.1, -slope / (2 * (rise - slope)))) if slope < 0 < rise < math.inf else 0.25
