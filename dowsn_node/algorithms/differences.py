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
    """The cost at a point, and its gradient if that was requested."""

    cost: float
    gradient: Array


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

    def scale(self, x: Array) -> Array:
        """Return the size against which a change of each variable counts as small or large."""
        return numpy.asarray(numpy.minimum(self.widths, numpy.maximum(abs(x), 1.0)))

    def rounded_steps(self, steps: Array, x: Array) -> Array:
        """Return usable difference steps near these. They are powers of two, so adding one is exact."""
        least = numpy.maximum(numpy.maximum(1e-10 * self.scale(x), 64 * EPSILON * abs(x)), self.resolution)
        steps = numpy.minimum(numpy.maximum(steps, least), LARGEST_STEP * self.widths)
        return numpy.asarray(numpy.ldexp(1.0, numpy.frexp(steps)[1] - 1))

    def usual_steps(self, x: Array) -> Array:
        """Return the difference steps to use while nothing is known of the cost."""
        return self.rounded_steps(USUAL_STEP * self.scale(x), x)

    def fitting_steps(self, x: Array, steps: Array, curvature: Array, size: float, noise: float) -> Array:
        """Return the steps that suit a cost of this size and noise, whose curvature `steps` have measured.

        A step is shorter than usual where the cost curves so sharply that it would change by more than a
        part in 10^8. It is longer where its second difference would drown in the noise.
        """
        curvature = abs(curvature)
        shortened = numpy.fmin(USUAL_STEP * self.scale(x), numpy.sqrt(2e-8 * size / curvature))
        audible = numpy.where(curvature > 0, numpy.sqrt(2 * SIGNAL_TO_NOISE * noise / curvature), numpy.inf)
        return self.rounded_steps(numpy.fmax(shortened, numpy.fmin(audible, 16 * steps)), x)


class Axes(NamedTuple):
    """What two more points along each axis show of the cost."""

    gradient: Array
    curvature: Array
    """The diagonal of the Hessian."""
    offsets: Array
    """How far the first of the two points is from the centre."""
    rises: Array
    """How much higher the cost is there."""


def moved(x: Array, i: int, offset: float) -> Array:
    """Return a copy of `x` with `offset` added to variable `i`."""
    point = x.copy()
    point[i] += offset
    return point


def inward(space: Space, x: Array, steps: Array) -> Array:
    """Return the steps, reversed where two of them would cross the upper bound."""
    return numpy.where(x + 2 * steps <= space.upper, steps, -steps)


def along_axes(space: Space, x: Array, cost: float, steps: Array) -> Job[Axes]:
    """Fit a parabola along each axis: by central differences, or one-sided ones beside a bound."""
    near = inward(space, x, steps)
    far = numpy.where((x - steps >= space.lower) & (x + steps <= space.upper), -near, 2 * near)
    rises = numpy.zeros((2, space.size))
    for i in range(space.size):
        rises[0, i] = (yield Request(moved(x, i, near[i]))).cost - cost
        rises[1, i] = (yield Request(moved(x, i, far[i]))).cost - cost
    curvature = 2 * (rises[0] / near - rises[1] / far) / (near - far)
    return Axes(rises[0] / near - curvature * near / 2, curvature, near, rises[0])


def hessian_from_pairs(x: Array, cost: float, axes: Axes) -> Job[Array]:
    """Complete the Hessian with one point for each pair of variables."""
    hessian, offsets = numpy.diag(axes.curvature), axes.offsets
    for i in range(len(x)):
        for j in range(i):
            rise = (yield Request(moved(moved(x, i, offsets[i]), j, offsets[j]))).cost - cost
            hessian[i, j] = hessian[j, i] = (rise - axes.rises[i] - axes.rises[j]) / offsets[i] / offsets[j]
    return hessian


def hessian_from_jac(space: Space, x: Array, gradient: Array, steps: Array) -> Job[Array]:
    """Estimate the Hessian by forward differences of the user's gradient."""
    hessian, offsets = numpy.zeros((space.size, space.size)), inward(space, x, steps)
    for i in range(space.size):
        hessian[i] = ((yield Request(moved(x, i, offsets[i]), True)).gradient - gradient) / offsets[i]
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
        self._gradient = numpy.zeros(0)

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

    def tell(self, fitness: float) -> None:
        self.evaluations += 1
        if self._job is None or self._asked is not self._request:  # the job was abandoned meanwhile
            return
        with numpy.errstate(all="ignore"):  # an infinite cost is allowed, and makes NaN of a derivative
            try:
                self._request = self._job.send(Value(fitness, self._gradient))
            except StopIteration as end:
                self._job = self._request = None
                self.finished(end.value)
