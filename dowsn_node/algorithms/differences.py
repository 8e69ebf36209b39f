"""Derivatives of a mote's own cost by finite differences, for the algorithms that minimize a sum.

Each function here is a generator. It yields the points to evaluate and is sent their values, and
`Evaluations` connects it to a mote's `ask` and `tell`. Variables that the bounds fix are left out throughout.
"""

import sys
from collections.abc import Generator
from typing import Generic, NamedTuple, TypeVar

import numpy
from numpy.typing import NDArray

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.spec import Problem
from dowsn_node.numerics.arithmetic import Vector

T = TypeVar("T")
Array = NDArray[numpy.float64]

EPSILON = sys.float_info.epsilon
USUAL_STEP = 1e-4  # of a variable's scale. Near the fourth root of EPSILON, which suits second differences
SIGNAL_TO_NOISE = 1000  # how far a second difference should stand above the noise in the cost
LARGEST_STEP = 1 / 16  # of a variable's range, which leaves room for a stencil four times as wide
FINEST = 1e-30  # of a variable's range: a search that closes in on 0 must end somewhere
MAX_VARIABLES = 200  # beyond this a Hessian takes hours to cross the radio


def lack_of_derivatives(problem: Problem) -> str | None:
    """Return the refusal of a problem whose derivatives these functions cannot take."""
    if problem.whole_variables:
        return "needs derivatives, which whole variables lack: leave out integrality"
    if not 1 <= problem.free_variables <= MAX_VARIABLES:
        return (
            f"takes 1 to {MAX_VARIABLES} variables that the bounds leave free, not {problem.free_variables}"
        )
    return None


class Request(NamedTuple):
    """A point to evaluate, and whether the user's `jac` is wanted there too."""

    x: Array
    with_jac: bool = False


class Value(NamedTuple):
    """The cost at a point, its gradient if that was requested, and its residuals if the run has any."""

    cost: float
    gradient: Array
    residuals: Array


Job = Generator[Request, Value, T]


class Space:
    """The box of the variables that are free to move."""

    def __init__(self, context: Context) -> None:
        bounds = context.bounds
        self.free = numpy.flatnonzero(numpy.array(bounds.widths) > 0)
        self.lower, self.upper = numpy.array(bounds.lower)[self.free], numpy.array(bounds.upper)[self.free]
        self.widths = self.upper - self.lower
        self.size = len(self.free)
        self.x0 = None if context.x0 is None else numpy.array(context.x0)[self.free]
        self._first = context.estimate or context.x0
        self.resolution = context.arithmetic.resolution
        self._fix = context.arithmetic.fix
        self._fixed = numpy.array(bounds.lower)

    def start(self) -> Array:
        """Return a restarted mote's estimate, or else the user's `x0`, or else the centre of the box."""
        return self.inside(
            numpy.array(self._first)[self.free] if self._first else self.lower + self.widths / 2
        )

    def inside(self, x: Array) -> Array:
        """Return the nearest point of the box that the run's arithmetic can hold."""
        return numpy.array([self._fix(value) for value in numpy.clip(x, self.lower, self.upper).tolist()])

    def full(self, x: Array) -> Vector:
        """Return a point with the fixed variables put back."""
        point = self._fixed.copy()
        point[self.free] = numpy.minimum(numpy.maximum(x, self.lower), self.upper)
        values: Vector = point.tolist()
        return values

    def spacing(self, x: Array) -> Array:
        """Return the least change of each variable that counts at this point."""
        return numpy.asarray(numpy.maximum(EPSILON * abs(x) + FINEST * self.widths, self.resolution / 4))

    def rounded_steps(self, steps: Array, x: Array) -> Array:
        """Return usable difference steps near these. They are powers of two, so adding one is exact."""
        least = 8 * self.spacing(x)
        steps = numpy.minimum(numpy.maximum(steps, least), LARGEST_STEP * self.widths)
        return numpy.asarray(numpy.ldexp(1.0, numpy.frexp(steps)[1] - 1))

    def usual_steps(self, x: Array) -> Array:
        """Return the difference steps to use while nothing is known of the cost."""
        return self.rounded_steps(USUAL_STEP * numpy.minimum(self.widths, numpy.where(x, abs(x), 1.0)), x)


class Axes(NamedTuple):
    """What two more points in each direction show of the cost. Derivatives are per move."""

    gradient: Array
    curvature: Array
    """The diagonal of the Hessian."""
    jacobian: Array
    """The derivatives of the residuals, with a column for each direction."""
    near: Array
    """How many moves the first of the two points is from the centre."""
    rises: Array
    """How much higher the cost and then each residual are there."""


def offsets(space: Space, x: Array, steps: Array) -> tuple[Array, Array]:
    """Return where two more points go, in steps: to either side, or both to one side beside a bound."""
    near = numpy.where(x + 2 * steps <= space.upper, 1.0, -1.0)
    return near, numpy.where((x - steps >= space.lower) & (x + steps <= space.upper), -near, 2 * near)


def _changes(x: Array, centre: Value, shifts: Array) -> Job[Array]:
    """Return how the cost and then each residual change, with a column for each column of `shifts`."""
    changes = numpy.full((1 + len(centre.residuals), shifts.shape[1]), numpy.nan)
    for i, shift in enumerate(shifts.T):
        cost, _, residuals = yield Request(x + shift)
        if len(residuals) == len(centre.residuals):
            changes[0, i], changes[1:, i] = cost - centre.cost, residuals - centre.residuals
    return changes


def along(x: Array, centre: Value, moves: Array, near: Array, far: Array) -> Job[Axes]:
    """Fit a parabola along each column of `moves`, through the points at `near` and `far` times it."""
    first = yield from _changes(x, centre, moves * near)
    second = yield from _changes(x, centre, moves * far)
    curvatures = 2 * (first / near - second / far) / (near - far)
    slopes = first / near - curvatures * near / 2
    if len(centre.residuals):  # their parabolas hold over wider steps than that of their squares
        slopes[0] = 2 * centre.residuals @ slopes[1:]
        curvatures[0] = 2 * (centre.residuals @ curvatures[1:] + numpy.square(slopes[1:]).sum(axis=0))
    return Axes(slopes[0], curvatures[0], slopes[1:], near, first)


def forward_jacobian(x: Array, centre: Value, moves: Array, near: Array) -> Job[Array]:
    """Estimate the derivatives of the residuals with one point for each direction."""
    return (yield from _changes(x, centre, moves * near))[1:] / near


def hessian_from_pairs(x: Array, centre: Value, moves: Array, axes: Axes) -> Job[Array]:
    """Complete the Hessian with one point for each pair of directions."""
    hessian, near, shifts, rises = numpy.diag(axes.curvature), axes.near, moves * axes.near, axes.rises
    for i in range(1, len(x)):
        pairs = yield from _changes(x, centre, shifts[:, :i] + shifts[:, [i]])
        mixed = (pairs - rises[:, :i] - rises[:, [i]]) / near[:i] / near[i]
        if len(centre.residuals):
            mixed[0] = 2 * (centre.residuals @ mixed[1:] + axes.jacobian[:, i] @ axes.jacobian[:, :i])
        hessian[i, :i] = hessian[:i, i] = mixed[0]
    return hessian


def hessian_from_jac(x: Array, centre: Value, moves: Array, near: Array) -> Job[Array]:
    """Estimate the Hessian by forward differences of the user's gradient."""
    hessian = numpy.zeros_like(moves)
    for i, shift in enumerate((moves * near).T):
        hessian[i] = ((yield Request(x + shift, True)).gradient - centre.gradient) @ moves / near[i]
    return (hessian + hessian.T) / 2


class Evaluations(Generic[T]):
    """The `ask` and `tell` of an algorithm whose evaluations come in jobs, of which one runs at a time."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.wants_gradient = False
        self.evaluations = 0
        self._job: Job[T] | None = None
        self._request: Request | None = None
        self._asked: Request | None = None
        self._gradient = self._residuals = numpy.zeros(0)

    @property
    def is_working(self) -> bool:
        """Whether a job has evaluations left."""
        return self._job is not None

    def begin(self, job: Job[T]) -> None:
        """Start a job, and abandon the one before it."""
        with numpy.errstate(all="ignore"):
            self._job, self._request = job, next(job)

    def finished(self, outcome: T) -> None:
        """Take what a job has returned."""
        raise NotImplementedError

    def ask(self) -> Vector | None:
        self._asked = request = self._request
        self.wants_gradient = request is not None and request.with_jac
        return None if request is None else self.space.full(request.x)

    def tell_gradient(self, gradient: Vector) -> None:
        self._gradient = numpy.array(gradient)[self.space.free]

    def tell_residuals(self, vector: Array) -> None:
        self._residuals = vector

    def tell(self, fitness: float) -> None:
        self.evaluations += 1
        if self._job is None or self._asked is not self._request:  # the job was abandoned meanwhile
            return
        with numpy.errstate(all="ignore"):  # an infinite cost is allowed, and makes NaN of a derivative
            try:
                self._request = self._job.send(Value(fitness, self._gradient, self._residuals))
            except StopIteration as end:
                self._job = self._request = None
                self.finished(end.value)
