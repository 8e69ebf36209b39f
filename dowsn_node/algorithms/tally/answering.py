"""How a mote answers a wave's question from its own cost. Derivatives are per step of the stencil."""

import dataclasses
import zlib
from random import Random

import numpy

from dowsn_node.algorithms import differences
from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.differences import Array, Job, Request, Space, Value
from dowsn_node.algorithms.tally.questions import (
    WANTS_CHECK,
    WANTS_FACTOR,
    WANTS_GRADIENT,
    WANTS_HESSIAN,
    WANTS_SAMPLES,
    Question,
    Sums,
    factor_of,
)
from dowsn_node.algorithms.tally.stencil import WIDE

NOISE_SHIFTS = (2.0**-16, 2.0**-9, 2.0**-6, 2.0**-3)  # in steps


def wave_evaluations(size: int, has_jac: bool) -> int:
    """Return about the most evaluations that a question about this many variables takes, samples aside."""
    return 4 * size + 4 + (size if has_jac else size * (size - 1) // 2)


def own_sums(space: Space, question: Question, samples: Array, context: Context) -> Job[Sums]:
    """Answer a question for one mote."""
    x, wants = question.trial, question.wants
    uses_jac = context.has_jac and bool(wants & WANTS_GRADIENT)
    centre = yield Request(x, uses_jac)
    base_cost = centre.cost if numpy.array_equal(x, question.base) else (yield Request(question.base)).cost
    signature, rows = zlib.crc32(str(context.node).encode()), len(centre.residuals)
    sums = Sums(1, signature, base_cost, centre.cost, abs(centre.cost), rows=rows)
    if wants & WANTS_SAMPLES:
        costs = []
        for point in samples:
            costs.append((yield Request(point)).cost)
        sums = dataclasses.replace(sums, samples=numpy.array(costs))
    if not wants & WANTS_GRADIENT:
        return sums
    sums = yield from _derivatives(space, question, centre, sums, uses_jac)
    variance = yield from _noise(space, question, centre.cost, context.rng)
    return dataclasses.replace(sums, variance=variance)


def _derivatives(space: Space, question: Question, centre: Value, sums: Sums, uses_jac: bool) -> Job[Sums]:
    """Add the derivatives that the question wants to `sums`."""
    x, wants, (steps, _), moves = question.trial, question.wants, question.stencil, question.stencil.moves
    near, far = differences.offsets(space, x, steps)
    is_forward = wants & WANTS_FACTOR and not wants & (WANTS_CHECK | WANTS_HESSIAN)
    gradient = centre.gradient @ moves if uses_jac else numpy.zeros(0)
    if wants & WANTS_CHECK or not (uses_jac or is_forward):
        axes = yield from differences.along(x, centre, moves, near, far)
        gradient, jacobian = gradient if uses_jac else axes.gradient, axes.jacobian
    elif is_forward:
        jacobian = yield from differences.forward_jacobian(x, centre, moves, near)
    if wants & WANTS_FACTOR:
        gradient = 2 * centre.residuals @ jacobian
        sums = dataclasses.replace(sums, factor=factor_of(numpy.column_stack([jacobian, centre.residuals])))
    if wants & WANTS_CHECK:
        wide_near, wide_far = differences.offsets(space, x, WIDE * steps)
        wide = yield from differences.along(x, centre, moves, WIDE * wide_near, WIDE * wide_far)
        check = numpy.concatenate([axes.gradient, axes.curvature, wide.gradient, wide.curvature])
        sums = dataclasses.replace(sums, check=check)
    if wants & WANTS_HESSIAN:
        hessian = yield from (
            differences.hessian_from_jac(x, centre, moves, near)
            if uses_jac
            else differences.hessian_from_pairs(x, centre, moves, axes)
        )
        sums = dataclasses.replace(sums, triangle=hessian[numpy.triu_indices(space.size)])
    return dataclasses.replace(sums, gradient=gradient)


def _noise(space: Space, question: Question, cost: float, rng: Random) -> Job[float]:
    """Return the squared noise in the cost, from a second difference that is too short to show curvature.

    A cost that is rounded to few digits does not change over the shortest shift, and gets a longer one.
    """
    x, stencil = question.trial, question.stencil
    shares = numpy.array([rng.uniform(0.5, 1) for _ in range(space.size)])
    direction = stencil.moves @ (shares * differences.offsets(space, x, stencil.steps)[0])
    for length in NOISE_SHIFTS:
        shift = space.inside(x + length * direction) - x
        first, second = (yield Request(x + shift)).cost - cost, (yield Request(x + 2 * shift)).cost - cost
        if first or second:
            break
    return float(numpy.square(second - 2 * first) / 6 + space.resolution**2 / 12)
