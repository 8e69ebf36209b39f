"""Relaxed ADMM, a method for a sum that needs no leader.

It is the asynchronous form for lossy networks of Bastianello, Carli, Schenato and Todescato. Mote i keeps a
vector z_ij for each link to a neighbour j, and repeats:

    x_i  = argmin over x of  f_i(x) + sum over j of (rho_ij |x|^2 / 2 - z_ij . x)
    q_ij = 2 rho_ij x_i - z_ij                 is sent to j
    z_ij = (1 - alpha) z_ij + alpha q_ji       whenever q_ji arrives

Two things differ from that form. The argmin is approached by one damped Newton step at each tick, with
derivatives by finite differences. And so that the user need not choose rho, each link takes it from the
curvatures of its two motes' costs at the start. Variables are scaled to the unit cube.

Motes that stand still and agree may yet be far from the minimum, and none of them can see that alone. So
they then check the point with tally's waves, which start from it. That moves no estimate.
"""

import dataclasses
import math
import struct
from typing import NamedTuple

import numpy

from dowsn_node.algorithms import differences, trust_region
from dowsn_node.algorithms.base import Context
from dowsn_node.algorithms.differences import (
    EPSILON,
    SIGNAL_TO_NOISE,
    USUAL_STEP,
    Array,
    Evaluations,
    Job,
    Request,
    Space,
)
from dowsn_node.algorithms.spec import AlgorithmSpec, Problem
from dowsn_node.algorithms.tally import Tally
from dowsn_node.numerics.arithmetic import Vector
from dowsn_node.sharing.fragments import Fragments
from dowsn_node.sharing.neighbours import HEADER_BYTES, SILENT_TICKS, Neighbours
from dowsn_node.sharing.packets import MAX_PAYLOAD_BYTES

ALPHA = 0.5  # which is classical ADMM
TOLERANCE = 1e-8  # of a variable's scale, on a step and on the disagreement over a link
QUIET_TICKS = 20  # for how long both must stay below it
ACCURATE = 1e-4  # of a variable's scale: an answer that may be off by more is doubted
HESSIAN_EVERY = 20  # steps
STEPS = 3000  # what the default budget is enough for
FRAMES = 2  # that a mote sends at one tick, unless a single link needs more
ENTRY_BYTES = 105  # what is left of a frame for the links' entries
REPEATS = 3  # at how many ticks an entry that takes several frames is sent, as it seldom arrives at once

_PENALTY = struct.Struct("<d")
_OWN, _CHECK = b"\0", b"\1"  # the first byte of a frame


class _Link:
    """The state of the link to one neighbour."""

    def __init__(self, rho: float, x: Array) -> None:
        self.rho = rho
        self.z = rho * x
        self.silent_ticks: int | None = None
        """The ticks since the neighbour's last q, or None before its first. Only then does the link count."""
        self.mismatch = math.inf


class _Local(NamedTuple):
    """The mote's own cost around a point. The derivatives are in the unit cube."""

    x: Array
    cost: float
    gradient: Array
    hessian: Array


def _default_budget(problem: Problem) -> int:
    n = problem.free_variables
    return STEPS * (2 * n + 2 + n * (n - 1) // (2 * HESSIAN_EVERY))


class Admm(Evaluations[_Local | None]):
    """One mote's part in relaxed ADMM."""

    spec = AlgorithmSpec(
        formulations=["sums"],
        description="each mote pulls its estimate towards its neighbours', with no leader",
        refuses={"jac": "takes its derivatives from the cost alone: leave out jac, or use tally"},
        check=differences.lack_of_derivatives,
        evaluations=_default_budget,
        payload_bytes=lambda problem: (
            [MAX_PAYLOAD_BYTES] * max(FRAMES, math.ceil(8 * problem.variables / 100))
        ),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(space := Space(context))
        self.estimate: Vector | None = None
        self.converged = False
        self.counted: int | None = None
        self.doubt: str | None = None
        self.slots = space.size + 12
        self._node, self._context = context.node, context
        self._check: Tally | None = None
        self._asks_for_check = False
        self._neighbours = Neighbours(context.node)
        self._fragments = Fragments(MAX_PAYLOAD_BYTES - HEADER_BYTES - len(_OWN))
        self._entry = numpy.dtype([("to", "<u4"), ("q", "<f8", (space.size,))])
        self._links: dict[int, _Link] = {}
        self._local: _Local | None = None
        self._steps = space.rounded_steps(USUAL_STEP * self._scale(space.start()), space.start())
        self._penalty = self._damping = 0.0
        self._ticks = self._quiet_ticks = self._newton_steps = self._turn = 0
        self._message: list[bytes] = []
        self._curvature = numpy.zeros(space.size)  # of its own cost in the unit cube, or 0 if not upwards
        self._is_stuck = numpy.zeros(space.size, bool)  # the variables that still stand at a level start
        self.begin(self._evaluate(space.start()))

    @property
    def covariance(self) -> Array | None:
        """The covariance of a fit to residuals, in the mote that leads the check."""
        return self._check.covariance if self._check else None

    def ask(self) -> Vector | None:
        self._asks_for_check = self._check is not None and not self.is_working
        return self._check.ask() if self._check and self._asks_for_check else super().ask()

    def tell(self, fitness: float) -> None:
        if self._check and self._asks_for_check:
            self._check.tell_residuals(self._residuals)
            self._check.tell(fitness)
        else:
            super().tell(fitness)

    def send(self) -> list[bytes]:
        checks = self._check.send() if self._check else []
        return [_OWN + frame for frame in self._own_frames()] + [_CHECK + frame for frame in checks]

    def _own_frames(self) -> list[bytes]:
        if self._local is None:
            return [self._neighbours.wrap(b"")]
        count = ENTRY_BYTES // self._entry.itemsize
        if count:  # each frame is a message of its own, so that losing one does not spoil the other
            entries = self._entries(FRAMES * count)
            groups = [entries[start : start + count] for start in range(0, len(entries) or 1, count)]
            self._message = [frame for group in groups for frame in self._split(group)]
        elif self._ticks % REPEATS == 0 or not self._message:
            self._message = self._split(self._entries(1))
        return [self._neighbours.wrap(fragment) for fragment in self._message]

    def receive(self, frames: list[tuple[int, bytes]]) -> None:
        self._ticks += 1
        own, checks = (
            [(sender, frame[1:]) for sender, frame in frames if frame[:1] == kind] for kind in (_OWN, _CHECK)
        )
        messages = self._fragments.join(self._neighbours.receive(own))
        if self._local is None:
            return
        if self._check is None and (checks or self._is_still):
            self._check = Tally(
                dataclasses.replace(self._context, x0=self.estimate, estimate=None, budget=None)
            )
        if self._check:
            self._check.receive(checks)
        two_way = self._neighbours.two_way
        for link in self._links.values():
            link.silent_ticks = None if link.silent_ticks is None else link.silent_ticks + 1
        for sender, message in messages:
            if sender in two_way:
                self._take(sender, message)
        longest = SILENT_TICKS * max(4, len(self._links))
        self._links = {
            node: link
            for node, link in self._links.items()
            if node in two_way and (link.silent_ticks or 0) < longest
        }
        with numpy.errstate(all="ignore"):
            self._step(two_way)

    def finished(self, outcome: _Local | None) -> None:
        if outcome is None:  # the step went uphill
            self._damping, self._newton_steps = min(max(1.0, 4 * self._damping), 1e12), 0
            self.doubt = None if self._local else "the cost gives no number at the start: give another x0"
            return
        if self._local is None:
            curvature = float(abs(outcome.hessian.diagonal()).mean())
            self._penalty = max(curvature, float(numpy.linalg.norm(outcome.gradient))) / 2 or 1.0
        self._local, self._damping = outcome, self._damping / 2
        self._is_stuck &= abs(outcome.x - self.space.start()) <= TOLERANCE * self._scale(outcome.x)
        self.estimate = self.space.full(outcome.x)

    @property
    def _is_still(self) -> bool:
        return self._quiet_ticks >= QUIET_TICKS and self._ticks >= SILENT_TICKS

    def _scale(self, x: Array) -> Array:
        """Return the size against which a change of each variable counts as small or large."""
        return numpy.asarray(numpy.minimum(self.space.widths, numpy.maximum(abs(x), 1.0)))

    def _unit(self, x: Array) -> Array:
        return numpy.asarray((x - self.space.lower) / self.space.widths)

    def _split(self, entries: Array) -> list[bytes]:
        return self._fragments.split(_PENALTY.pack(self._penalty) + entries.tobytes())

    def _entries(self, most: int) -> Array:
        """Return the q of the next few links, in rotation."""
        assert self._local
        nodes, x = sorted(self._links), self._unit(self._local.x)
        count = min(len(nodes), most)
        chosen = [nodes[(self._turn + i) % len(nodes)] for i in range(count)]
        self._turn += count
        return numpy.array([(j, 2 * self._links[j].rho * x - self._links[j].z) for j in chosen], self._entry)

    def _take(self, sender: int, message: bytes) -> None:
        assert self._local
        rho = math.sqrt(self._penalty) * math.sqrt(_PENALTY.unpack_from(message)[0])
        if sender not in self._links or self._links[sender].rho != rho:  # it is new, or has been restarted
            self._links[sender] = _Link(rho, self._unit(self._local.x))
        link = self._links[sender]
        for to, q in numpy.frombuffer(message, self._entry, offset=_PENALTY.size).tolist():
            if to == self._node:
                link.mismatch = self._relative((q - link.z) / (2 * rho))
                link.z, link.silent_ticks = (1 - ALPHA) * link.z + ALPHA * q, 0

    def _relative(self, change: Array) -> float:
        """Return the size of a change in the unit cube, beside the variables' scales."""
        assert self._local
        return float(abs(change * self.space.widths / self._scale(self._local.x)).max())

    def _pull(self) -> tuple[float, Array]:
        """Return the sums of rho and of z over the links that count."""
        links = [link for link in self._links.values() if link.silent_ticks is not None]
        return sum(link.rho for link in links), sum((link.z for link in links), numpy.zeros(self.space.size))

    def _step(self, two_way: list[int]) -> None:
        """Judge whether the mote has converged, and start on its next point unless it is at one."""
        local, (rho, z) = self._local, self._pull()
        assert local
        x, identity = self._unit(local.x), numpy.eye(self.space.size)
        box = local.gradient + rho * x - z, -x, 1 - x
        hessian = local.hessian + (rho + 1e-9 * self._penalty) * identity
        step = _newton_step(hessian, *box)
        mismatches = [self._links[j].mismatch if j in self._links else math.inf for j in two_way]
        is_quiet = max([self._relative(step), *mismatches]) < TOLERANCE
        self._quiet_ticks = self._quiet_ticks + 1 if is_quiet else 0
        self.converged = self._is_still and self._check is not None and self._check.converged
        self.counted = self._check.counted if self._check and self.converged else None
        self.doubt = self._doubt_about(step, rho) if self.converged else None
        # A mote that need not move evaluates only now and then, to notice new readings.
        is_due = self._relative(step) >= TOLERANCE / 1000 or self._ticks % QUIET_TICKS == 0
        if is_due and not self.is_working:
            if self._damping > 0.01:
                step = _newton_step(hessian + self._damping * self._penalty * identity, *box)
            self.begin(self._evaluate(self.space.inside(local.x + step * self.space.widths)))

    def _doubt_about(self, step: Array, rho: float) -> str | None:
        """Return why a step may be negligible although the point is no minimum."""
        if self._is_stuck.any():
            return "admm has not left its start, where the cost is flat or has a saddle: give another x0"
        # One penalty serves all variables, so it holds back those along which the cost hardly curves.
        curvature = self._curvature
        is_held = (curvature > 0) & (curvature < ACCURATE * curvature.max())
        if self._relative(numpy.where(is_held, step * rho / curvature, 0)) > ACCURATE:
            return "the variables' scales differ too widely for admm: rescale them, or use tally"
        assert self._check
        assert self._local
        x, checked = self._local.x, numpy.array(self._check.estimate)[self.space.free]
        # Where the readings fit exactly, the check's steps are finer than admm's tolerance.
        is_alike = abs(x - checked) <= 100 * TOLERANCE * numpy.minimum(self.space.widths, abs(x).clip(max=1))
        if (
            self._check.doubt
            or (self._check.steps_from_estimate(numpy.where(is_alike, checked, x)) <= 4).all()
        ):
            return self._check.doubt
        return "admm has stopped short of the minimum: centre and scale the variables, or use tally"

    def _evaluate(self, x: Array) -> Job[_Local | None]:
        """Model the mote's own cost at a point, or return None if it is no better than the last."""
        space, old, (rho, z) = self.space, self._local, self._pull()
        centre = yield Request(x)
        cost = centre.cost
        if old and (abs(x - old.x) > self._steps).any():
            new, last = self._unit(x), self._unit(old.x)
            again = yield Request(old.x)  # the readings may have changed since
            old_cost = again.cost
            rise = cost - old_cost + (rho * (new + last) / 2 - z) @ (new - last)
            if not rise <= 100 * EPSILON * abs(old_cost):
                if old_cost == old.cost:
                    return None
                x, cost, centre = old.x, old_cost, again
        moves, in_cube = numpy.diag(self._steps), space.widths / self._steps
        axes = yield from differences.along(x, centre, moves, *differences.offsets(space, x, self._steps))
        if old is None or self._newton_steps % HESSIAN_EVERY == 0:
            hessian = yield from differences.hessian_from_pairs(x, centre, moves, axes)
            hessian = hessian * in_cube * in_cube[:, None]
            if not numpy.isfinite(hessian).all():
                return None
            is_curved = axes.curvature > 100 * EPSILON * abs(cost)
            self._curvature = hessian.diagonal() * is_curved
            factor, downhill = trust_region.convex_factor(hessian)
            hessian = factor.T @ factor
            if old is None:
                is_inside = (x > space.lower) & (x < space.upper)
                self._is_stuck = is_inside & (~is_curved | (downhill is not None))
            self._steps = self._fitting_steps(x, abs(axes.curvature), abs(cost))
        else:
            hessian = old.hessian
        self._newton_steps += 1
        return (
            _Local(x, cost, axes.gradient * in_cube, hessian) if numpy.isfinite(axes.gradient).all() else None
        )

    def _fitting_steps(self, x: Array, curvature: Array, size: float) -> Array:
        """Return the difference steps that suit a cost of this size, whose curvature per step is given.

        A step is shorter than usual where the cost curves so sharply that it would change by more than a
        part in 10^8. It is longer where its second difference would drown in the rounding.
        """
        scale, steps = self._scale(x), self._steps
        shortened = USUAL_STEP * numpy.fmin(scale, steps * numpy.sqrt(2 * size / curvature))
        audible = steps * numpy.fmin(numpy.sqrt(2 * SIGNAL_TO_NOISE * EPSILON * size / curvature), 16)
        return self.space.rounded_steps(numpy.max([shortened, audible, 1e-10 * scale], axis=0), x)


def _newton_step(hessian: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """Return the step between `lower` and `upper` that minimizes a convex model, or none if it overflows."""
    try:
        factor = numpy.linalg.cholesky(hessian).astype(float)
    except numpy.linalg.LinAlgError:
        return numpy.zeros_like(gradient)
    return trust_region.within_box(factor.T, numpy.linalg.solve(factor, gradient), lower, upper)
