"""Tally, which minimizes a sum of costs that no mote can evaluate alone.

A wave floods a question through the network, and so builds a tree. Each mote answers with a quadratic model
of its own cost, and the models are added up the tree. The root then knows the model of the whole sum, takes a
Newton step, and asks the next question. Any mote can become the root, as each question holds all that a new
root needs. With residuals, the models are triangular factors, which are stacked and factored again (TSQR).

    waves.py          The tree, and getting questions and sums through a lossy radio
    questions.py      What a question asks, the sums that answer it, and the bytes of both
    stencil.py        The directions and steps of the differences
    answering.py      How a mote answers from its own cost
    model.py          The root's model of the sum, and the check of its derivatives
    starts.py         The starting points, of which a sum that is not convex gets several
    newton.py         The root's choice of the next question, and its verdict at the end
"""

import dataclasses
import math

import numpy

from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.differences import Array, Evaluations, Space, lack_of_derivatives
from dowsn_node.algorithms.spec import AlgorithmSpec
from dowsn_node.algorithms.tally.answering import own_sums, wave_evaluations
from dowsn_node.algorithms.tally.newton import DOUBTS, Newton
from dowsn_node.algorithms.tally.questions import Codec, Question, Sums, sample_points
from dowsn_node.algorithms.tally.stencil import Stencil
from dowsn_node.algorithms.tally.waves import Waves
from dowsn_node.numerics.arithmetic import Vector

REST_TICKS = 30  # between the waves with which a root that has converged looks for a change
WAVES = 300  # what the default budget is enough for


class Tally(Evaluations[Sums]):
    """One mote's part in the waves, and the root's part while it leads them."""

    spec = AlgorithmSpec(
        formulations=["sums"],
        description="waves add the motes' models up a tree, whose root takes Newton steps",
        check=lack_of_derivatives,
        evaluations=lambda problem: WAVES * wave_evaluations(problem.free_variables, problem.has_jac),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(space := Space(context))
        self.slots = space.size + 8  # the root's Hessian and a few vectors
        self.estimate: Vector | None = None
        self.converged = False
        self.counted = 0
        self.doubt: str | None = None
        self.covariance: Array | None = None
        self._context = context
        self._samples = sample_points(space, context.seed)
        self._codec = Codec(space.size, len(self._samples))
        self._waves = Waves(context.node)
        self._question = Question(space.start(), space.start(), Stencil(space.usual_steps(space.start())))
        self._own: Sums | None = None
        self._total: Sums | None = None
        self._newton: Newton | None = None
        self._next: Question | None = None  # the question that the root asks after its rest
        self._rest_ticks = 0

    def finished(self, outcome: Sums) -> None:
        self._own = outcome

    def steps_from_estimate(self, x: Array) -> Array:
        """Return how far a point is from the estimate, in the steps of the stencil that suits the sum."""
        return abs(self._question.stencil.in_steps(x - self._question.base))

    def send(self) -> list[bytes]:
        with numpy.errstate(all="ignore"):
            self._add_up()
            if self._next and self._rest_ticks <= 0:
                self._lead(self._next)
        return self._waves.send()

    def receive(self, frames: list[tuple[int, bytes]]) -> None:
        waves, self._rest_ticks = self._waves, self._rest_ticks - 1
        number, was_counted = waves.number, waves.is_done
        with numpy.errstate(all="ignore"):
            if question := waves.receive(frames):
                self._newton = None
                self._take(self._codec.question_of(question), waves.number - number, was_counted)
            if waves.must_lead or (question and self._question.successor == self._context.node):
                has_jac, left = self._context.has_jac, (self._context.budget or math.inf) - self.evaluations
                allowed = left / wave_evaluations(self.space.size, has_jac)
                self._newton = Newton(self.space, self._samples, self._question, self._context, allowed)
                self._lead(self._newton.question)

    def _lead(self, question: Question) -> None:
        """Start a wave with this mote as its root."""
        was_counted = self._waves.is_done
        self._waves.lead(self._codec.bytes_of_question(question))
        self._take(question, 1, was_counted)

    def _take(self, question: Question, waves_passed: int, was_counted: bool) -> None:
        """Begin to answer a new wave's question, and take the estimate that it carries."""
        as_bytes = self._codec.bytes_of_question
        # Several roots may start the same wave at once, and one answer does for them all.
        if waves_passed or as_bytes(question) != as_bytes(self._question):
            self._own = None
            self.begin(own_sums(self.space, question, self._samples, self._context))
        self._question, self._total, self._next = question, None, None
        self._waves.sum_bytes = self._codec.sum_bytes(question)
        self.estimate = self.space.full(question.base)
        self.counted = question.counted
        self.converged = question.is_final and (self.converged or (waves_passed == 1 and was_counted))
        self.doubt = DOUBTS.get(question.doubt)
        self.covariance = None
        if self._newton and self._newton.covariance is not None:  # only the root knows it
            self.covariance = numpy.zeros((len(self.estimate),) * 2)
            self.covariance[numpy.ix_(self.space.free, self.space.free)] = self._newton.covariance

    def _add_up(self) -> None:
        """Add the children's sums to the mote's own. Once all are in, pass them on or, as root, decide."""
        waves = self._waves
        if self._own is None or waves.is_done:
            return
        total = self._total or self._own
        for data in waves.take_sums():
            total = total.plus(self._codec.sums_of(data, self._question))
        self._total = total
        if not waves.has_all_sums:
            return
        if not total.middle and 0 < self._question.counted < 2 * total.count:
            total = dataclasses.replace(total, middle=self._context.node)
        waves.finish(self._codec.bytes_of_sums(total))
        if self._newton:
            self._next = self._newton.next_question(total)
            # A root at the edge makes every wave twice as long as it need be.
            if total.middle not in (0, self._context.node, *waves.neighbours) and self._newton.may_hand_over:
                self._next = dataclasses.replace(self._next, successor=total.middle)
            self._rest_ticks = REST_TICKS * (self._question.is_final and self._next.is_final)
