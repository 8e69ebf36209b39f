"""Turns a scenario into the broker's plan, filling in defaults and checking settings against each other."""

import dataclasses
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from dowsn.errors import InputError, TellUser, prefix_errors
from dowsn.importers.hosts import Host, read_hosts, shares
from dowsn.scenario import conflicts, period, power
from dowsn.scenario.algorithm import Method, is_built_in, method_of
from dowsn.scenario.constraints import cautions_about
from dowsn.scenario.data_setting import ON_NODES, is_function, recorded_data
from dowsn.scenario.deployment import deployment_of, has_tables
from dowsn.scenario.events import Event, microseconds, planned
from dowsn.scenario.settings import PERIOD, Scenario
from dowsn.scenario.table_settings import TRAVEL
from dowsn.scenario.task import task_of
from dowsn.user_code import naming
from dowsn_broker.radio.hardware import PROFILES, Hardware
from dowsn_broker.simulation.plan import MAX_MOTES, Plan
from dowsn_node.protocol import Task

if TYPE_CHECKING:
    from dowsn.scenario.readings import Readings

PAPER_NODES = 5
HEAD_PERIODS = 4


class Resolved(NamedTuple):
    """A checked scenario, with everything that a launcher needs to run it."""

    scenario: Scenario
    """The scenario with every default filled in, so that it means the same to a later release."""
    plan: Plan
    method: Method
    remarks: list[str]
    """The messages to show the user before the run starts."""
    hosts: list[Host]
    code: dict[str, Any]
    """The user's own code as it was given, by its settings."""
    readings: "Readings | None" = None
    """Each mote's readings, if the run has any, unless a function or the mote's own host gives them."""

    @property
    def objective(self) -> Any:
        """The user's own objective as it was given, or None for a test problem."""
        return self.code.get("objective")

    @property
    def problem_code(self) -> list[Any]:
        """The user's code on which every recorded fitness or sum rests, starting with the objective."""
        return [self.code[name] for name in ("objective", "constraints", "data") if name in self.code]

    @property
    def speed(self) -> float | None:
        """The clock's speed as a multiple of real time, or None for as fast as possible."""
        if self.plan.task.wall_clock:
            return 1.0
        return self.scenario.speed if isinstance(self.scenario.speed, float) else None


def resolve(scenario: Scenario, loaded_class: Any = None) -> Resolved:
    """Load a scenario's files, fill in its defaults and build its plan, or raise InputError.

    `loaded_class` is the user's algorithm, if the caller has loaded it already.
    """
    conflicts.check_combinations(scenario)
    method, hardware = method_of(scenario, loaded_class), power.hardware_of(scenario.hardware)
    task, code, data = task_of(scenario, method, hardware), own_code(scenario), recorded_data(scenario.data)
    remarks: list[str] = list(conflicts.task_cautions(task))
    hosts = read_hosts(Path(scenario.hosts), remarks.append) if scenario.hosts else []
    scenario, readings = _with_files_read(scenario, hosts, task.seed, remarks.append)
    scenario, plan = _plan(scenario, method, task, hardware, _mote_count(scenario, hosts), remarks)
    plan = plan._replace(
        code={name: naming.label(value) for name, value in code.items()},
        readings=readings.packed(scenario.in_process) if readings else None,
    )
    conflicts.check_plan(plan)
    power.check_until(plan)
    remarks += conflicts.plan_remarks(plan)
    return Resolved(_spelt_out(scenario, method, plan, data), plan, method, remarks, hosts, code, readings)


def _with_files_read(
    scenario: Scenario, hosts: list[Host], seed: int, tell_user: TellUser
) -> tuple[Scenario, "Readings | None"]:
    """Return the scenario with the rows of its layout, links and trace, and its readings if it has any."""
    if has_tables(scenario):
        from dowsn.scenario.deployment_files import with_files_read

        scenario = with_files_read(scenario, seed, partial(_usual_count, scenario, hosts, seed), tell_user)
    if not _has_readings(scenario):
        return scenario, None
    from dowsn.scenario.readings import with_readings

    return with_readings(scenario, seed, tell_user)


def _plan(
    scenario: Scenario, method: Method, task: Task, hardware: Hardware, nodes: int, remarks: list[str]
) -> tuple[Scenario, Plan]:
    """Place the motes and fit the period. Return the scenario with its radio's defaults, and the plan."""
    scenario, placements, medium, trace, loop_us = deployment_of(scenario, nodes, task.seed, remarks.append)
    remarks += cautions_about(scenario.constraints, method.label, method.spec)
    period_us = period.fitted_period_us(scenario, task, method, placements, medium, remarks.append)
    if size := scenario.cluster_size:
        head_us = microseconds(scenario.head_period or min(HEAD_PERIODS * period_us / 1e6, PERIOD.high))
        placements[::size] = [head._replace(period_us=head_us) for head in placements[::size]]
    ids = [placement.node for placement in placements]
    sink = max(ids) + 1 if scenario.sink else None
    return scenario, Plan(
        task=task._replace(period_us=period_us, x0_node=1 if 1 in ids else ids[0]),
        medium=medium,
        algorithm=method.label,
        placements=placements,
        sink=sink,
        events=planned(cast(tuple[Event], scenario.events), [*ids, *filter(None, [sink])], len(task.lower)),
        target=scenario.target,
        battery_mj=power.battery_mj(scenario.battery, hardware),
        forever=scenario.forever,
        trace=trace,
        trace_loop_us=loop_us,
        travels=scenario.motion == TRAVEL,
        hardware=hardware,
        until=scenario.until and scenario.until.replace("-", "_"),
    )


def _spelt_out(scenario: Scenario, method: Method, plan: Plan, data: str | None) -> Scenario:
    """Return the scenario as a record holds it, with every default filled in and its code named."""
    task = plan.task
    speed = scenario.speed or (1.0 if scenario.forever or scenario.dashboard else "max")
    return dataclasses.replace(
        scenario,
        problem=task.problem or None,
        objective=naming.recorded_name(scenario.objective) if "objective" in plan.code else None,
        data=data,
        jac=naming.recorded_name(scenario.jac) if "jac" in plan.code else scenario.jac,
        constraints=naming.recorded_name(scenario.constraints) if task.goal.constrained else None,
        dim=len(task.lower),
        verify=task.verify,
        workdir=scenario.workdir and os.path.abspath(os.path.expanduser(scenario.workdir)),  # noqa: PTH100, PTH111
        arithmetic=task.arithmetic,
        nodes=len(plan.placements),
        algorithm=naming.recorded_name(method.algorithm),
        period=task.period_us / 1e6,
        evaluations=task.evaluations,
        duration=task.duration_us and task.duration_us / 1e6,
        seed=task.seed,
        hardware=scenario.hardware if scenario.hardware in PROFILES else plan.hardware,
        eval_cost=task.eval_cost_us / 1e6,
        speed=None if task.wall_clock else speed,
    )


def own_code(scenario: Scenario) -> dict[str, Any]:
    """Return the settings that hold code of the user's, with their values."""
    given = {
        "objective": scenario.objective,
        "algorithm": None if is_built_in(scenario.algorithm) else scenario.algorithm,
        "jac": None if scenario.jac is True else scenario.jac,
        "data": scenario.data if is_function(scenario.data) else None,
        "constraints": scenario.constraints,
    }
    return {name: value for name, value in given.items() if value is not None}


def _has_readings(scenario: Scenario) -> bool:
    """Return whether the scenario holds or names readings, which the motes do not bring."""
    return recorded_data(scenario.data) not in (None, ON_NODES) and not is_function(scenario.data)


def _usual_count(scenario: Scenario, hosts: list[Host], seed: int) -> int:
    """Return the number of motes that the scenario would have without its trace."""
    if _has_readings(scenario):
        from dowsn.scenario.readings import with_readings

        scenario = with_readings(scenario, seed, lambda _: None)[0]
    return _mote_count(scenario, hosts)


def _mote_count(scenario: Scenario, hosts: list[Host]) -> int:
    """Return the number of motes at the start, checking that it fits the counts in the hosts file."""
    if not hosts:
        return scenario.nodes or PAPER_NODES
    counts = [host.count for host in hosts]
    listed = sum(count or 1 for count in counts)
    nodes = scenario.nodes or (max(listed, PAPER_NODES) if None in counts else listed)
    with prefix_errors(scenario.hosts):
        if nodes > MAX_MOTES:
            raise InputError(f"lists {nodes:,} motes, and a swarm holds {MAX_MOTES:,}")
        shares(counts, nodes)
    return nodes
