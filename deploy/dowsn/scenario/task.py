"""Builds the task that all motes of a scenario share: the problem, its search space and the limits."""

import secrets
from functools import partial

from dowsn.errors import InputError, unknown_name_error
from dowsn.scenario.algorithm import Method
from dowsn.scenario.constraints import check_constraints
from dowsn.scenario.events import BUDGET, microseconds
from dowsn.scenario.search_space import SearchSpace, search_space
from dowsn.scenario.settings import Scenario
from dowsn.user_code import naming
from dowsn_broker.radio.hardware import Hardware
from dowsn_node.numerics import problems
from dowsn_node.numerics.arithmetic import ARITHMETICS, Arithmetic
from dowsn_node.numerics.ranking import TOLERANCE, Goal
from dowsn_node.protocol import Task

PAPER_EVALUATIONS, PAPER_DURATION_S, PAPER_PERIOD_S = 1000, 60.0, 0.25


def task_of(scenario: Scenario, method: Method, hardware: Hardware) -> Task:
    """Return a scenario's task, with its defaults filled in and a seed drawn if it has none."""
    own = scenario.objective is not None
    problem = "" if own else scenario.problem or "rastrigin"
    arithmetic = scenario.arithmetic or ("float64" if own else method.spec.arithmetic or "q16")
    if arithmetic not in ARITHMETICS:
        raise unknown_name_error("arithmetic", arithmetic, ARITHMETICS)
    box = (
        _objective_space(scenario, ARITHMETICS[arithmetic])
        if own
        else _test_problem_space(scenario, problem, ARITHMETICS[arithmetic])
    )
    evaluations, duration_s = scenario.evaluations, scenario.duration
    is_unlimited = evaluations is None and duration_s is None
    if has_default_limits := is_unlimited and not (scenario.forever or scenario.until):
        evaluations, duration_s = PAPER_EVALUATIONS, None if own else PAPER_DURATION_S
    eval_cost_us = hardware.eval_cost_us(None if own else len(box.lower))
    if scenario.eval_cost:
        eval_cost_us = microseconds(scenario.eval_cost)
    wall_clock = scenario.clock == "wall"
    if duration_s is not None and microseconds(duration_s) < eval_cost_us and not wall_clock:
        raise InputError(
            f"a duration of {duration_s:g} s is too short for one evaluation of {eval_cost_us / 1e6:g} s"
        )
    interval_us = microseconds(scenario.eval_interval or 0)
    verifies = own and method.rules.verifies and scenario.algorithm is None
    task = Task(
        seed=secrets.randbits(32) if scenario.seed is None else scenario.seed,
        problem=problem,
        arithmetic=arithmetic,
        lower=box.lower,
        upper=box.upper,
        imitation_rate=float(scenario.imitation_rate),
        standalone=scenario.standalone,
        period_us=microseconds(scenario.period or PAPER_PERIOD_S),
        eval_cost_us=eval_cost_us,
        evaluations=evaluations,
        duration_us=None if duration_s is None else microseconds(duration_s),
        wall_clock=wall_clock,
        objective=None if scenario.objective is None else naming.label(scenario.objective),
        x0=box.x0,
        integral=box.integral,
        errors_are_worst=scenario.on_error == "worst",
        eval_timeout_s=scenario.eval_timeout,
        send=str(scenario.send),
        verify=verifies if scenario.verify is None else scenario.verify,
        history=scenario.history,
        eval_interval_us=interval_us,
        has_workdir=scenario.workdir is not None,
        formulation=method.formulation,
        has_readings=scenario.data is not None,
        follows_readings=scenario.data is not None and scenario.forever,
        has_jac=bool(scenario.jac),
        has_residuals=scenario.residuals,
        goal=Goal(
            scenario.maximize, scenario.constraints is not None, scenario.constraint_tolerance or TOLERANCE
        ),
        log_scale=box.log_scale,
    )
    if refusal := method.ask("check", lambda text: text, task):
        raise InputError(f"{method.label} {refusal}")
    if has_default_limits:
        evaluations = method.ask("evaluations", partial(BUDGET.check, "a budget"), task) or evaluations
    if evaluations is not None and evaluations * task.eval_step_us > 2**51 and duration_s is None:
        step_s = task.eval_step_us / 1e6
        raise InputError(f"{evaluations:,} evaluations of {step_s:g} s outlast the clock's 70 years")
    return task._replace(evaluations=evaluations)


def _objective_space(scenario: Scenario, arithmetic: Arithmetic) -> SearchSpace:
    """Return the search space of the user's own objective."""
    if scenario.problem is not None:
        raise InputError("problem and objective each say what to minimize: give one")
    if scenario.bounds is None:
        raise InputError(
            "an objective needs bounds, such as --bounds -5:5 --dim 10, or a pair for each variable"
        )
    box = search_space(
        scenario.bounds, scenario.dim, scenario.x0, scenario.integrality, arithmetic, scenario.log_scale
    )
    check_constraints(scenario.constraints, len(box.lower), arithmetic)
    return box


def _test_problem_space(scenario: Scenario, problem: str, arithmetic: Arithmetic) -> SearchSpace:
    """Return the search space of a built-in test problem."""
    for name in ("bounds", "eval_timeout", "constraints", "constraint_tolerance", "maximize", "log_scale"):
        if getattr(scenario, name) not in (None, False):
            raise InputError(f"{name} is for an objective of your own, not for a test problem")
    dim = scenario.dim or (len(scenario.x0) if scenario.x0 else 15)
    if problem == "rosenbrock" and dim < 2:
        raise InputError("rosenbrock needs at least 2 variables")
    if problem == "schwefel" and 417.00737 * dim > arithmetic.largest:
        raise InputError(
            f"every value of schwefel in {dim} variables overflows Q16.16: use arithmetic float64"
        )
    return search_space(
        [(problems.LOWER, problems.UPPER)], dim, scenario.x0, scenario.integrality, arithmetic
    )
