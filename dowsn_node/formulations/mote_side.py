"""A formulation's part in a mote: the function that is evaluated there, and what its values mean."""

import math
from typing import Any

from dowsn_node.numerics import problems
from dowsn_node.numerics.arithmetic import ARITHMETICS, FLOAT64, Vector
from dowsn_node.protocol import Answer, Assignment, MoteStatus, OwnCost, Probe
from dowsn_node.user import readings
from dowsn_node.user.binding import BoundObjective
from dowsn_node.user.evaluation import evaluator
from dowsn_node.user.guards import LoadedCode, UserError
from dowsn_node.user.observer import Observer
from dowsn_node.user.units import Units


class MoteSide:
    """One mote's objective, with its readings and gradient, and its answers to the judge's probes."""

    keeps_best = False
    """Whether the lowest value that a mote has evaluated is a solution, which it keeps as its best."""
    estimate_is_point = True
    """Whether an algorithm's estimate must be a point of the box. A restarted mote then gets it back."""

    def __init__(self, code: LoadedCode, assignment: Assignment, units: Units) -> None:
        self.probe: Probe | None = None
        """The point at which the judge wants the mote's own cost, until that has been measured."""
        self.own_cost: OwnCost | None = None
        self.equalities: list[bool] = []
        self.observer = Observer(assignment)
        self.binding: BoundObjective | None = None
        """The objective's readings and gradient, if it has either."""
        self.objective: problems.Objective
        self._task = task = assignment.task
        self.units = units
        self._answer: Answer | None = None
        self._basis: Any = None  # the readings that the mote held when its answer last changed
        if task.objective is None:
            self.objective = problems.objective(task.problem, ARITHMETICS[task.arithmetic])
        else:
            self.objective, self.binding = evaluator(code, assignment, units, self.equalities, self.observer)

    def heed(self, status: MoteStatus) -> None:
        """Take the new readings and the probe that a delivery brings."""
        if self.binding and status.readings:
            self.binding.packed = status.readings
        if status.probe and not (self.own_cost and self.own_cost.number == status.probe.number):
            self.probe = status.probe

    def prepare(self, *, has_slept: bool, wants_gradient: bool) -> None:
        """Settle the readings for the point just asked for, and whether its gradient is wanted."""
        assert self.binding
        if has_slept and self._task.follows_readings:  # so points that are asked for in a row compare
            self.binding.take_readings()
        self.binding.wants_gradient = wants_gradient

    def note_answer(self, answer: Answer) -> None:
        """Take what the algorithm says of its work at a tick."""
        if self.binding and self._task.follows_readings and answer != self._answer:
            self._answer, self._basis = answer, readings.snapshot(self.binding.readings)

    def gradient(self, x: Vector) -> Vector:
        """Return the gradient at the point just evaluated, in the algorithm's terms."""
        assert self.binding
        return self.units.search_gradient(self.binding.gradient(), x)

    def residuals(self, fitness: float) -> Any:
        """Return the residuals at the point just evaluated, or an empty vector if it gave no number."""
        assert self.binding
        if fitness == math.inf:
            return self.binding.residuals[:0]
        self.observer.note_residuals(self.binding.residuals)
        return self.binding.residuals

    def answer_probe(self, objective: problems.Objective) -> None:
        """Evaluate the probe's point. That is not counted, takes no time, and is unknown to the algorithm."""
        probe, binding = self.probe, self.binding
        assert probe
        wanted_gradient = binding is not None and binding.wants_gradient
        if binding:
            binding.wants_gradient = False
        x = self.units.search_point(FLOAT64.unpack(probe.x))
        cost = objective(x)
        is_stale = probe.is_last and self._is_stale(objective, x, cost)
        self.own_cost = OwnCost(probe.number, self.units.fitness_if_any(cost), is_stale)
        if binding:
            binding.wants_gradient = wanted_gradient
        if self.probe == probe:  # on the wall clock another may have come meanwhile
            self.probe = None

    def _is_stale(self, objective: problems.Objective, x: Vector, cost: float) -> bool:
        """Return whether fresh readings give another cost at `x` than those on which the answer rests."""
        if not (self.binding and self._task.has_readings):
            return False
        held = self.binding.readings
        before = self._basis if self._answer else held
        try:
            self.binding.take_readings()
            fresh = self.binding.readings
            if readings.are_equal(fresh, before):
                return False
            fresh_cost, self.binding.readings = objective(x), before
            return not math.isclose(fresh_cost, cost if before is held else objective(x), rel_tol=1e-6)
        except UserError:  # a source that can be read only once has not changed
            return False
        finally:
            self.binding.readings = held
