"""What a wave asks of each mote, the sums that answer it, and the bytes of both."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy

from dowsn_node.algorithms.differences import Array, Space
from dowsn_node.algorithms.tally.stencil import Stencil
from dowsn_node.algorithms.trust_region import triangular
from dowsn_node.numerics.random_streams import random_stream

SAMPLES = 32

# What a question can ask for, besides the costs at its two points. All but the first are about `trial`.
WANTS_SAMPLES, WANTS_GRADIENT, WANTS_HESSIAN, WANTS_CHECK, WANTS_FACTOR = 1, 2, 4, 8, 16


@dataclass(frozen=True)
class Question:
    """A wave's question, which is also all that a mote needs to take over as root."""

    base: Array
    """The best point so far."""
    trial: Array
    """The point that may replace it. Both are evaluated in one wave, and so on the same readings."""
    stencil: Stencil
    wants: int = 0
    is_final: bool = False
    """Whether `base` is the answer."""
    doubt: int = 0
    counted: int = 0
    """How many motes the last wave counted."""
    sampled: int = 0
    """How many were counted when the sample points were last tried."""
    successor: int = 0
    """A mote that is to lead this question's wave instead, as it stands nearer the middle of the network."""
    is_convex: bool = True
    """Whether nothing has shown yet that the sum is not convex."""


def _nothing() -> Array:
    return numpy.zeros(0)


@dataclass(frozen=True)
class Sums:
    """The answer to a question, summed over some motes. What was not asked for is empty."""

    count: int
    signature: int
    """The sum of the CRC-32 of each mote's id, which changes when one mote takes another's place."""
    base_cost: float
    cost: float
    """The cost at the trial point, to which all that follows refers."""
    size: float
    """The sum of the costs' absolute values, which sets the rounding error."""
    variance: float = 0.0
    """An estimate of the squared noise in `cost`."""
    middle: int = 0
    """The lowest mote in the tree that has more than half of the network below it, once there is one."""
    rows: int = 0
    """The number of residuals."""
    samples: Array = field(default_factory=_nothing)
    gradient: Array = field(default_factory=_nothing)
    check: Array = field(default_factory=_nothing)
    """The gradient and the Hessian's diagonal by the usual differences, and then both by wide ones."""
    factor: Array = field(default_factory=_nothing)
    """The upper triangle of R in the QR factorization of [J | r], the residuals beside their Jacobian."""
    triangle: Array = field(default_factory=_nothing)
    """The Hessian's upper triangle. Like all derivatives, it is per step of the stencil."""

    @property
    def is_finite(self) -> bool:
        """Whether the cost and its derivatives are all numbers."""
        numbers = [self.cost, self.variance, *self.gradient, *self.check, *self.factor, *self.triangle]
        return bool(numpy.isfinite(numbers).all())

    def plus(self, other: "Sums") -> "Sums":
        """Return the sums over the motes of both."""
        added: dict[str, Any] = {name: mine + getattr(other, name) for name, mine in vars(self).items()}
        added["middle"] = self.middle or other.middle
        if len(self.factor):  # TSQR, which unlike adding J'J does not square the condition number
            width = math.isqrt(2 * len(self.factor))
            added["factor"] = factor_of(
                numpy.vstack([triangle_of(each.factor, width) for each in (self, other)])
            )
        return Sums(**added)


def factor_of(matrix: Array) -> Array:
    """Return the entries of the upper triangle of R in a matrix's QR factorization."""
    width = matrix.shape[1]
    padded = numpy.vstack([matrix, numpy.zeros((width, width))])  # a mote may have fewer rows than columns
    return numpy.asarray(triangular(padded)[numpy.triu_indices(width)])


def triangle_of(entries: Array, width: int) -> Array:
    """Return the upper triangular matrix with these entries."""
    matrix = numpy.zeros((width, width))
    matrix[numpy.triu_indices(width)] = entries
    return matrix


def sample_points(space: Space, seed: int) -> Array:
    """Return the points from which a start is chosen: the user's `x0`, or else a seeded Latin hypercube."""
    if space.x0 is not None:
        return numpy.array([space.x0])
    random = random_stream(seed, "tally").random
    strata = numpy.array([sorted(range(SAMPLES), key=lambda _: random()) for _ in range(space.size)])
    shares = (strata.reshape(space.size, SAMPLES).T + 0.5) / SAMPLES
    return numpy.array([space.inside(space.lower + share * space.widths) for share in shares])


class Codec:
    """The bytes of questions and sums. The Hessian and the basis go as float32, and all else as float64."""

    _QUESTION = struct.Struct("<B?BHHI?")
    _SUMS = struct.Struct("<HIddddIId")  # the last is the factor by which the Hessian was divided

    def __init__(self, size: int, samples: int) -> None:
        self._size, self._samples = size, samples

    def bytes_of_question(self, question: Question) -> bytes:
        head = (
            question.wants,
            question.is_final,
            question.doubt,
            question.counted,
            question.sampled,
            question.successor,
            question.is_convex,
        )
        points = numpy.concatenate([question.base, question.trial]).astype("<f8")
        steps, basis = question.stencil
        exponents = (numpy.frexp(steps)[1] - 1).astype("<i2")
        directions = b"" if basis is None else basis.astype("<f4").tobytes()
        return self._QUESTION.pack(*head) + points.tobytes() + exponents.tobytes() + directions

    def question_of(self, data: bytes) -> Question:
        start, size = self._QUESTION.size, self._size
        base, trial = numpy.frombuffer(data, "<f8", 2 * size, start).reshape(2, size)
        steps = numpy.ldexp(1.0, numpy.frombuffer(data, "<i2", size, start + 16 * size))
        directions = numpy.frombuffer(data[start + 18 * size :], "<f4").astype(float)
        stencil = Stencil(steps, directions.reshape(size, size) if len(directions) else None)
        return Question(base, trial, stencil, *self._QUESTION.unpack_from(data))

    def sum_bytes(self, question: Question) -> int:
        """Return the length of the sums that answer a question."""
        *exact, triangle = self._lengths(question)
        return self._SUMS.size + 8 * sum(exact) + 4 * triangle

    def bytes_of_sums(self, sums: Sums) -> bytes:
        factor = float(abs(sums.triangle).max(initial=0.0)) or 1.0
        head = (
            sums.count,
            sums.signature % 2**32,
            sums.base_cost,
            sums.cost,
            sums.size,
            sums.variance,
            sums.middle,
            sums.rows,
            factor,
        )
        exact = numpy.concatenate([sums.samples, sums.gradient, sums.check, sums.factor]).astype("<f8")
        return self._SUMS.pack(*head) + exact.tobytes() + (sums.triangle / factor).astype("<f4").tobytes()

    def sums_of(self, data: bytes, question: Question) -> Sums:
        *head, factor = self._SUMS.unpack_from(data)
        *lengths, entries = self._lengths(question)
        exact = numpy.frombuffer(data, "<f8", sum(lengths), self._SUMS.size)
        triangle = numpy.frombuffer(data, "<f4", entries, self._SUMS.size + exact.nbytes).astype(float)
        fields: list[Any] = [*head, *numpy.split(exact, numpy.cumsum(lengths)[:-1]), triangle * factor]
        return Sums(*fields)

    def _lengths(self, question: Question) -> list[int]:
        """Return how many numbers `samples`, `gradient`, `check`, `factor` and `triangle` hold."""
        n = self._size
        lengths = {
            WANTS_SAMPLES: self._samples,
            WANTS_GRADIENT: n,
            WANTS_CHECK: 4 * n,
            WANTS_FACTOR: (n + 1) * (n + 2) // 2,
            WANTS_HESSIAN: n * (n + 1) // 2,
        }
        return [length if question.wants & wanted else 0 for wanted, length in lengths.items()]
