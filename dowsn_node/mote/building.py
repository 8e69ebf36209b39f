"""Creating a mote's algorithm, with the context that it is given."""

from dowsn_node.algorithms import ALGORITHMS, class_of, spec_of
from dowsn_node.algorithms.base import Algorithm, Context, Search
from dowsn_node.formulations import check_spec
from dowsn_node.formulations.mote_side import MoteSide
from dowsn_node.numerics.arithmetic import ARITHMETICS, FLOAT64
from dowsn_node.numerics.bounds import Bounds
from dowsn_node.numerics.random_streams import random_stream
from dowsn_node.protocol import Assignment
from dowsn_node.user.algorithm_guards import GuardedAlgorithm, GuardedMessages
from dowsn_node.user.guards import LoadedCode


def build_algorithm(
    assignment: Assignment, code: LoadedCode, side: MoteSide, bounds: Bounds, budget: int | None
) -> Algorithm:
    """Return the algorithm of an assignment that is in the algorithm's terms, or raise UserError."""
    name, task = assignment.algorithm, assignment.task
    kind = class_of(name) if name in ALGORITHMS else code.algorithm
    assert kind
    spec = spec_of(name if name in ALGORITHMS else kind)
    check_spec(task.formulation, name, spec)
    with_x0 = spec.x0_for_all or assignment.node == task.x0_node
    context = _context(assignment, side, bounds, budget, with_x0)
    if isinstance(kind, type) and issubclass(kind, Search):  # it keeps to the bounds, and needs no guard
        search = kind(context)
        if assignment.x is not None:
            search.restore(FLOAT64.unpack(assignment.search_state))
        return search
    algorithm = (GuardedMessages if spec.own_messages else GuardedAlgorithm)(kind, name, context)
    if assignment.fatal_points:
        algorithm.recall_crashes(list(map(FLOAT64.unpack, assignment.fatal_points)))
    return algorithm


def _context(
    assignment: Assignment, side: MoteSide, bounds: Bounds, budget: int | None, with_x0: bool
) -> Context:
    task, estimate = assignment.task, assignment.estimate
    arithmetic, x0 = ARITHMETICS[task.arithmetic], None
    if task.integral:  # with bounds half a step wider, a whole variable rounds to each value equally often
        lower, upper = list(task.lower), list(task.upper)
        for i in task.integral:
            if lower[i] < upper[i]:
                lower[i], upper[i] = lower[i] - 0.5, upper[i] + 0.5
        bounds = Bounds(lower, upper, arithmetic)
    if task.x0 and with_x0:
        x0 = [bounds.clamp(i, arithmetic.fix(value)) for i, value in enumerate(task.x0)]
    return Context(
        bounds=bounds,
        arithmetic=arithmetic,
        rng=random_stream(task.seed, "search", assignment.node, assignment.incarnation),
        node=assignment.node,
        budget=budget,
        x0=x0,
        seed=task.seed,
        data=side.binding and side.binding.readings,
        has_jac=task.has_jac,
        estimate=FLOAT64.unpack(estimate) if estimate and side.estimate_is_point else None,
        constrained=task.goal.constrained,
        equalities=side.equalities,
        integral=tuple(task.integral),
        log_integral=side.units.log_integral,
        period_s=task.period_us / 1e6,
        eval_cost_s=task.eval_step_us / 1e6,
        is_timed=task.is_timed,
        constraint_tolerance=task.goal.tolerance,
    )
