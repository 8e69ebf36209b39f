"""The step that minimizes a convex quadratic model within the bounds and a trust radius.

A model is |factor @ step + offset|^2 / 2. Its factor has only the square root of the Hessian's condition
number. See Nocedal and Wright, Numerical Optimization: chapters 4 and 10.3, and 16.5 for active sets.
"""

import numpy

from dowsn_node.algorithms.differences import Array

FLATTEST = 1e-10  # the least curvature that a direction is given, beside that of a single variable


def convex_factor(hessian: Array, flattest: float = FLATTEST) -> tuple[Array, Array | None]:
    """Factor the Hessian with its eigenvalues made positive. Also return a direction of negative curvature.

    The variables are first scaled to equal curvature, so that their units do not matter.
    """
    sizes = numpy.sqrt(abs(hessian).max(axis=1) * flattest + abs(hessian.diagonal()))
    sizes[sizes == 0] = sizes.max() * 1e-8 or 1e-100
    values, vectors = numpy.linalg.eigh(hessian / sizes / sizes[:, None])
    factor = (vectors * numpy.sqrt(numpy.maximum(abs(values), flattest))).T * sizes
    return factor, vectors[:, 0] / sizes if values[0] < -0.01 else None


def triangular(matrix: Array) -> Array:
    """Return R in a matrix's QR factorization."""
    return numpy.asarray(numpy.linalg.qr(matrix, mode="r"))


def within_box(factor: Array, offset: Array, lower: Array, upper: Array) -> Array:
    """Return the step between `lower` and `upper` that minimizes a model."""
    step, gradient = numpy.zeros_like(lower), offset @ factor
    held = ((lower >= 0) & (gradient > 0)) | ((upper <= 0) & (gradient < 0))
    sizes = numpy.linalg.norm(factor, axis=0)
    scaled = factor / sizes
    if not (numpy.isfinite(scaled).all() and numpy.isfinite(offset).all()):
        return step
    for _ in range(4 * len(step) + 4):
        move, free = numpy.zeros_like(step), ~held
        move[free] = -numpy.linalg.lstsq(scaled[:, free], factor @ step + offset, rcond=0)[0] / sizes[free]
        room = numpy.where(move == 0, numpy.inf, (numpy.where(move > 0, upper, lower) - step) / move)
        if room[i := int(room.argmin())] < 1:
            step += room[i] * move
            step[i], held[i] = upper[i] if move[i] > 0 else lower[i], True
            continue
        step += move
        pull_inwards = held * ((factor @ step + offset) @ scaled) * numpy.where(step >= upper, 1, -1)
        if pull_inwards.max() <= 0:
            break
        held[pull_inwards.argmax()] = False
    return step


def within_radius(
    factor: Array, offset: Array, box: tuple[Array, Array], metric: Array, radius: float
) -> Array:
    """Return the step of `within_box`, damped as Levenberg and Marquardt do to |metric * step| <= radius."""

    def damped(weight: float) -> Array:
        rows = numpy.vstack([factor, numpy.diag(weight * metric)])
        return within_box(rows, numpy.concatenate([offset, numpy.zeros_like(metric)]), *box)

    step = within_box(factor, offset, *box)
    if numpy.linalg.norm(metric * step) <= radius:
        return step
    high = numpy.sqrt(numpy.linalg.norm(offset @ factor / metric) / radius)
    low, step = high * 1e-16, damped(high)
    for _ in range(10):
        weight = low**0.5 * high**0.5
        if numpy.linalg.norm(metric * (shorter := damped(weight))) <= radius:
            high, step = weight, shorter
        else:
            low = weight
    return step
