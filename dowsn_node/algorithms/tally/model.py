"""The root's quadratic model of the whole sum: the step that it proposes, and whether it can be believed.

Derivatives are per step of the stencil, and so in the units of the cost. Every test compares them with the
cost's size or its noise, and none depends on a variable's units, its offset or the width of its bounds.
"""

import math

import numpy

from dowsn_node.algorithms import trust_region
from dowsn_node.algorithms.differences import EPSILON, SIGNAL_TO_NOISE, USUAL_STEP, Array, Space
from dowsn_node.algorithms.tally.questions import Question, Sums, triangle_of
from dowsn_node.algorithms.tally.stencil import WIDE, Stencil, conjugate_basis

AUDIBLE = 30  # times the noise: a smaller slope or curvature may be none
NARROW_VALLEY = 1e-4  # the least curvature, beside that of single variables, for which the axes will do
LEAST_NOISE = 1e-200  # which keeps a cost that is 0 everywhere from dividing by it


class Model:
    """The sum around a wave's trial point."""

    def __init__(self, space: Space, question: Question, sums: Sums, old: "Model | None") -> None:
        """The Hessian is the measured one, or else Gauss and Newton's, or else `old`'s updated by BFGS."""
        self.x, self.stencil, self.sums = question.trial, question.stencil, sums
        self.gradient = sums.gradient
        self.age = 0
        """How many waves ago the Hessian was measured."""
        self._space = space
        self._box = space.lower - self.x, space.upper - self.x
        self._to_steps = self.stencil.in_steps(numpy.eye(space.size))
        self.hessian = self._hessian(old)
        self._measure_noise(old)
        slopes = self.gradient / (AUDIBLE * self.noise)
        self._is_free = ~(((self._box[0] >= 0) & (slopes > 1)) | ((self._box[1] <= 0) & (slopes < -1)))
        self._make_convex()
        free = self.hessian[self._is_free][:, self._is_free]
        self._least_curvature = float(numpy.linalg.eigvalsh(free).min(initial=math.inf))
        self._roundness = _roundness(self._per_step[:, self._is_free])
        self.is_resolved: bool = self._least_curvature > AUDIBLE * self.noise and self._roundness > 1e-5
        """Whether the stencil shows the sum to curve upwards in every direction that no bound blocks."""
        if self.age and old:
            self.is_resolved &= old.is_resolved
        self.newton, self.gain = self._newton_step(self.gradient)
        """The step to the model's minimum within the bounds, and the fall of the sum that it promises."""
        curved, steep = numpy.linalg.norm(self._factor, axis=0), abs(self.gradient @ self._to_steps)
        root_size = math.sqrt(self.size)
        self.metric: Array = numpy.max([curved, steep / root_size, root_size / space.widths], axis=0)
        """The weight of each variable in the length of a step, as Moré scales a trust region."""
        if old:
            self.metric = numpy.maximum(self.metric, old.metric / 2)

    def _hessian(self, old: "Model | None") -> Array:
        size, sums = self._space.size, self.sums
        if len(sums.triangle):
            upper = triangle_of(sums.triangle, size)
            return numpy.asarray(upper + numpy.triu(upper, 1).T)
        if len(sums.factor):
            jacobian = triangle_of(sums.factor, size + 1)[:, :size]
            return 2 * jacobian.T @ jacobian
        assert old
        self.age, change = old.age + 1, old.stencil.in_steps(self.stencil.moves)
        factor, step = old._per_step @ change, self.stencil.in_steps(self.x - old.x)
        if abs(step).max() < 0.01 or old.is_outdated_by(sums):
            return factor.T @ factor
        return _bfgs(factor.T @ factor, step, self.gradient - old.gradient @ change)

    def _measure_noise(self, old: "Model | None") -> None:
        """Set the cost's size on the stencil, and its noise, which includes the rounding of the point."""
        space, sums = self._space, self.sums
        stiffness = abs(((self.hessian @ self._to_steps) * self._to_steps).sum(axis=0))
        on_stencil = sums.size + float((abs(self.gradient) + abs(self.hessian.diagonal())).max())
        self.noise: float = math.sqrt(sums.variance) + 4 * EPSILON * on_stencil + LEAST_NOISE
        self.noise += float(stiffness @ space.spacing(self.x) ** 2)
        # Where the readings fit exactly the cost vanishes, but the terms that cancel in it do not.
        self.size = on_stencil + float(stiffness @ (1e-7 * self.x) ** 2) + LEAST_NOISE
        if old and abs(sums.cost - old.sums.cost) <= 1e4 * old.noise and old.size < 2 * self.size:
            self.noise = max(self.noise, old.noise / 2)  # one sample from each mote may well be too small

    def _make_convex(self) -> None:
        """Factor a convex Hessian that curves by at least the noise, per step and in the variables' units."""
        flattest = 1e-7 if len(self.sums.triangle) else 1e-14  # a measured Hessian travels as float32
        factor, self._downhill = trust_region.convex_factor(self.hessian, flattest)
        if self._downhill is not None and not self._is_free.all():  # a bound may block that direction
            alike = numpy.outer(self._is_free, self._is_free)
            apart = numpy.where(alike, self.hessian, numpy.diag(abs(self.hessian.diagonal())))
            factor, self._downhill = trust_region.convex_factor(apart, flattest)
        # A Jacobian shows far less curvature than a difference of costs can, and only the check must be sure.
        is_sharp = len(self.sums.factor) and not (len(self.sums.check) or len(self.sums.triangle))
        floor = math.sqrt(self.noise) * numpy.eye(self._space.size) * (1e-4 if is_sharp else 1)
        self._per_step: Array = trust_region.triangular(numpy.vstack([factor, floor]))
        self._factor = self._per_step @ self._to_steps

    def _offset(self, gradient: Array) -> Array:
        return numpy.asarray(numpy.linalg.solve(self._per_step.T, gradient))

    def _newton_step(self, gradient: Array) -> tuple[Array, float]:
        offset = self._offset(gradient)
        step = trust_region.within_box(self._factor, offset, *self._box)
        image = self._factor @ step
        return step, abs(float(image @ (offset + image / 2)))

    @property
    def curves_downwards(self) -> bool:
        """Whether the measured Hessian shows, above the noise, that the sum is not convex."""
        if self._downhill is None:
            return False
        step = self._downhill / abs(self._downhill).max()  # as long as the stencil is wide
        curved = float(abs(self.hessian.diagonal()) @ step**2)
        return float(step @ self.hessian @ step) < -max(100 * self.noise, curved / 10)

    def is_outdated_by(self, sums: Sums) -> bool:
        """Return whether a later wave, whose base is this point, sums other motes or other readings."""
        has_moved = not abs(sums.base_cost - self.sums.cost) <= 8 * self.noise
        return has_moved or (sums.signature - self.sums.signature) % 2**32 != 0

    def slope(self, step: Array) -> float:
        """Return the change of the sum that the gradient alone predicts for a step."""
        return float(self.gradient @ self.stencil.in_steps(step))

    def rise(self, step: Array) -> float:
        """Return the change of the sum that the model predicts for a step."""
        steps = self.stencil.in_steps(step)
        return float(self.gradient @ steps + steps @ self.hessian @ steps / 2)

    def step_within(self, radius: float, share: float = 1.0) -> Array:
        """Return the best step within the trust radius that goes at most this share of the way to a bound."""
        offset, box = self._offset(self.gradient), (share * self._box[0], share * self._box[1])
        return trust_region.within_radius(self._factor, offset, box, self.metric, radius)

    def ends_on_bound(self, step: Array) -> bool:
        """Return whether a step takes a variable onto a bound."""
        return bool((((step <= self._box[0]) | (step >= self._box[1])) & (step != 0)).any())

    def after(self, step: Array) -> Array:
        """Return the point to which a step leads, which is exactly on any bound that it reaches."""
        space = self._space
        if not numpy.isfinite(step).all():
            raise FloatingPointError
        x = numpy.where(step >= self._box[1], space.upper, self.x + step)
        return space.inside(numpy.where(step <= self._box[0], space.lower, x))

    def escape(self, radius: float) -> Array | None:
        """Return a step that leads down from a saddle, or None if the point is none within the bounds."""
        if self._downhill is None:
            return None
        step = self.stencil.moves @ self._downhill
        step *= min(radius, math.sqrt(self.size) / 2) / numpy.linalg.norm(self.metric * step)
        best: Array = min(numpy.clip(step, *self._box), numpy.clip(-step, *self._box), key=self.rise)
        return best if self.rise(best) < -AUDIBLE * self.noise else None

    @property
    def is_settled(self) -> bool:
        """Whether the Newton step would gain less than the noise."""
        return self.gain <= self.noise

    @property
    def has_large_residuals(self) -> bool:
        """Whether the sum curves along an axis far more than Gauss and Newton's Hessian says."""
        if not len(self.sums.check) or self.stencil.basis is not None:
            return False
        curvature = self.sums.check.reshape(4, -1)[1]
        return bool((curvature > 4 * self.hessian.diagonal() + AUDIBLE * self.noise).any())

    @property
    def is_saddle(self) -> bool:
        """Whether the sum curves downwards in a direction that no bound blocks."""
        return self._least_curvature < -AUDIBLE * self.noise

    @property
    def is_flat(self) -> bool:
        """Whether the sum hardly changes in some direction, as on a plateau or a level valley floor."""
        is_level = abs(self._least_curvature) <= AUDIBLE * self.noise
        return is_level or _roundness(self._factor[:, self._is_free]) < 1e-13

    def fitting_stencil(self, x: Array, narrowing: float, is_for_jacobian: bool = False) -> Stencil:
        """Return the stencil that suits the sum, for a point `x` near this one."""
        space, basis = self._space, None
        steps = self._fitting_steps(None, narrowing)
        least = max(NARROW_VALLEY, 4 * AUDIBLE * self.noise / (2 * USUAL_STEP**2 * narrowing**2 * self.size))
        if _roundness(self._factor) < (1e-13 if is_for_jacobian else min(least, 0.1)):
            has_room = numpy.minimum(x - space.lower, space.upper - x) > 4 * WIDE * steps
            basis = conjugate_basis(self._factor, has_room)
        return Stencil(self._fitting_steps(basis, narrowing), basis).placed(space, x)

    def _fitting_steps(self, basis: Array | None, narrowing: float) -> Array:
        """Return steps that change the cost by a set share of its size, and by far more than its noise."""
        directions = self._to_steps if basis is None else self._to_steps @ basis
        curved, steep = (
            numpy.linalg.norm(self._per_step @ directions, axis=0),
            abs(self.gradient @ directions),
        )
        usual = narrowing * USUAL_STEP * numpy.minimum(math.sqrt(2 * self.size) / curved, self.size / steep)
        signal = SIGNAL_TO_NOISE * self.noise
        audible = numpy.minimum(math.sqrt(2 * signal) / curved, SIGNAL_TO_NOISE * signal / steep)
        return numpy.asarray(numpy.maximum(usual, audible))

    def misfit(self, narrowing: float) -> Array:
        """Return how many times as long as the steps that were used those are that would suit the sum."""
        steps, basis = self.stencil
        ratios = (
            Stencil(self._fitting_steps(basis, narrowing), basis).placed(self._space, self.x).steps / steps
        )
        return numpy.where(self._is_free, ratios, numpy.minimum(ratios, 1))

    def is_current(self, narrowing: float) -> bool:
        """Return whether the derivatives were taken on a stencil that suits the sum, and still hold."""
        if not (self.is_resolved and (abs(numpy.log2(self.misfit(narrowing))) <= 2).all()):
            return False
        if not (self.age and len(self.sums.check)):
            return True
        curvature = self.sums.check.reshape(4, -1)[1]
        slack = abs(curvature) * min(self._roundness, 1) / 2 + 10 * self.noise
        return bool((abs(curvature - self.hessian.diagonal()) <= slack).all())

    def passes_check(self) -> bool:
        """Return whether both stencils show a minimum, where no step gains much more than the noise."""
        slope, curvature, wide_slope, wide_curvature = self.sums.check.reshape(4, -1)
        if self.sums.size <= self.noise and (self.stencil.steps <= 1e3 * self._space.spacing(self.x)).all():
            return self.gain <= 16 * self.noise  # the sum vanishes, as far as the arithmetic can tell
        # At a kink, or on a stencil that is wider than the sum's features, the two parabolas differ.
        miss = abs(wide_slope - slope) + abs(wide_curvature - curvature) * WIDE / 2
        if (miss > (abs(slope) + abs(curvature) * WIDE / 2) / 4 + AUDIBLE * self.noise).any():
            return False
        if self.misfit(1.0).min() < 1 / 16:  # the rounding on so wide a stencil could hide a slope
            return False
        if not self.is_resolved or (curvature < -AUDIBLE * self.noise)[self._is_free].any():
            return False
        if self.noise > 1e-5 * self.size:
            spread = (
                numpy.linalg.norm(self.stencil.moves @ numpy.linalg.pinv(self.hessian), axis=1) * self.noise
            )
            if (spread > 1e-4 * self._space.widths)[self._is_free].any():
                return False
        extrapolated = slope + (slope - wide_slope) / (WIDE**2 - 1)  # by Richardson's rule
        return self._newton_step(extrapolated)[1] <= 16 * self.noise

    def covariance(self) -> Array | None:
        """Return s^2 (J'J)^-1 for a fit to residuals, or None if they are too few or do not determine it."""
        size, sums = self._space.size, self.sums
        if sums.rows <= size:
            return None
        jacobian = triangle_of(sums.factor, size + 1)[:size, :size]
        if not 2 * numpy.linalg.svd(jacobian, compute_uv=False)[-1] ** 2 > self.noise / SIGNAL_TO_NOISE:
            return None
        spread = self.stencil.moves @ numpy.linalg.inv(jacobian)
        covariance: Array = spread @ spread.T * sums.cost / (sums.rows - size)
        return covariance if numpy.isfinite(covariance).all() else None


def _roundness(factor: Array) -> float:
    """Return the least curvature of a factor's Hessian, once each variable is scaled to a curvature of 1."""
    scaled = factor / numpy.linalg.norm(factor, axis=0)
    if not numpy.isfinite(scaled).all():
        raise FloatingPointError
    return float(numpy.linalg.svd(scaled, compute_uv=False).min(initial=1.0)) ** 2


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Return the Hessian updated by the change of the gradient over a step, if that shows it curving up."""
    image = hessian @ step
    if not (step @ change > 0 and step @ image > 0):
        return hessian
    added, removed = numpy.outer(change, change / (step @ change)), numpy.outer(image, image / (step @ image))
    return numpy.asarray(hessian + added - removed)
