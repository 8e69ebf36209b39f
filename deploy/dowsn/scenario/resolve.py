"""From a scenario to a plan: defaults filled in, and settings checked against each other."""

import dataclasses
import math
import secrets
from pathlib import Path
from typing import NamedTuple, cast

from dowsn.errors import InputError, located
from dowsn.hosts.listing import Host, read_hosts, shares
from dowsn.scenario.events import Event, microseconds, planned
from dowsn.scenario.fields import Scenario
from dowsn_broker import layouts
from dowsn_broker.plan import JOIN, MAX_MOTES, Medium, Plan, Position
from dowsn_broker.radio import airtime_us
from dowsn_node import packets, problems
from dowsn_node.arithmetic import ARITHMETICS, Arithmetic
from dowsn_node.protocol import Task

PAPER_NODES, PAPER_EVALUATIONS, PAPER_DURATION_S, PAPER_PERIOD_S = 5, 1000, 60.0, 0.25
BUSY_SHARE = 0.2  # above it, few fragmented solutions arrive whole


class Resolved(NamedTuple):
    scenario: Scenario
    """With every default spelt out, so that it means the same to a later release."""
    plan: Plan
    remarks: list[str]
    hosts: list[Host]

    @property
    def speed(self) -> float | None:
        if self.plan.task.wall_clock:
            return 1.0
        return self.scenario.speed if isinstance(self.scenario.speed, float) else None


def resolve(scenario: Scenario) -> Resolved:
    _check_combinations(scenario)
    remarks: list[str] = []
    task = _task(scenario)
    hosts = read_hosts(Path(scenario.hosts)) if scenario.hosts else []
    nodes = _count(scenario, hosts)
    range_m, layout = scenario.range or 50.0, scenario.layout or "random"
    positions = layouts.LAYOUTS[layout](nodes, range_m, task.seed)
    if scenario.period is None and not scenario.standalone:
        period_s = _period_s(len(task.lower), ARITHMETICS[task.arithmetic], positions, range_m)
        if period_s > PAPER_PERIOD_S:
            remarks.append(f"solutions go in fragments, so the period is stretched to {period_s:g} s")
            task = task._replace(period_us=microseconds(period_s))
    events = planned(cast(tuple[Event], scenario.events), nodes + scenario.sink)
    if nodes + sum(event.kind == JOIN for event in events) > 10 * MAX_MOTES:
        raise InputError(f"a scenario holds at most {10 * MAX_MOTES:,} motes, its joiners included")
    if late := [event for event in events if event.time_us > (task.duration_us or math.inf)]:
        remarks.append(f"the run ends before its {late[0].kind} event at {late[0].time_us / 1e6:g} s")
    plan = Plan(
        task=task,
        medium=Medium(range_m, scenario.loss, scenario.mac),
        algorithm=scenario.algorithm or "3some",
        positions=positions,
        sink=scenario.sink,
        events=events,
        target=scenario.target,
        battery_mj=scenario.battery and scenario.battery * 1000,
        forever=scenario.forever,
    )
    explicit = dataclasses.replace(
        scenario,
        problem=task.problem,
        dim=len(task.lower),
        arithmetic=task.arithmetic,
        nodes=nodes,
        algorithm=plan.algorithm,
        period=task.period_us / 1e6,
        evaluations=task.evaluations,
        duration=task.duration_us and task.duration_us / 1e6,
        seed=task.seed,
        eval_cost=task.eval_cost_us / 1e6,
        layout=layout,
        range=range_m,
        speed=None if task.wall_clock else scenario.speed or (1.0 if scenario.forever else "max"),
    )
    return Resolved(explicit, plan, remarks, hosts)


def _count(scenario: Scenario, hosts: list[Host]) -> int:
    if not hosts:
        return scenario.nodes or PAPER_NODES
    counts = [host.count for host in hosts]
    listed = sum(count or 1 for count in counts)
    nodes = scenario.nodes or (max(listed, PAPER_NODES) if None in counts else listed)
    with located(scenario.hosts):
        if nodes > MAX_MOTES:
            raise InputError(f"lists {nodes:,} motes, and a swarm holds {MAX_MOTES:,}")
        shares(counts, nodes)
    return nodes


def _check_combinations(scenario: Scenario) -> None:
    if scenario.forever and scenario.duration is not None:
        raise InputError("forever and duration rule each other out: give one")
    if sum(map(bool, (scenario.hosts, scenario.dask, scenario.in_process))) > 1:
        raise InputError("hosts, dask and in-process each say where the motes run: give one")
    if scenario.bind and scenario.in_process:
        raise InputError("a run that is in process listens for no host: leave out bind")
    if scenario.sink and scenario.standalone:
        raise InputError("a sink hears nothing when the motes are standalone: give one")
    if scenario.clock == "wall" and scenario.in_process:
        raise InputError("the wall clock needs real processes: leave out in-process")
    if scenario.clock == "wall" and scenario.speed not in (None, 1):
        raise InputError("the wall clock runs in real time: speed is for the virtual clock")


def _task(scenario: Scenario) -> Task:
    problem, dim, arithmetic = (
        scenario.problem or "rastrigin",
        scenario.dim or 15,
        scenario.arithmetic or "q16",
    )
    if problem == "rosenbrock" and dim < 2:
        raise InputError("rosenbrock needs at least 2 variables")
    if problem == "schwefel" and 417.00737 * dim > ARITHMETICS[arithmetic].largest:
        raise InputError(
            f"every value of schwefel in {dim} variables overflows Q16.16: use arithmetic float64"
        )
    evaluations, duration_s = scenario.evaluations, scenario.duration
    if evaluations is None and duration_s is None and not scenario.forever:
        evaluations, duration_s = PAPER_EVALUATIONS, PAPER_DURATION_S
    eval_cost_us = microseconds(scenario.eval_cost) if scenario.eval_cost else 8150 + 2510 * dim
    wall_clock = scenario.clock == "wall"
    if duration_s is not None and microseconds(duration_s) < eval_cost_us and not wall_clock:
        raise InputError(
            f"a duration of {duration_s:g} s is too short for one evaluation of {eval_cost_us / 1e6:g} s"
        )
    if evaluations is not None and evaluations * eval_cost_us > 2**51 and duration_s is None:
        raise InputError(
            f"{evaluations:,} evaluations of {eval_cost_us / 1e6:g} s outlast the clock's 70 years"
        )
    return Task(
        seed=secrets.randbits(32) if scenario.seed is None else scenario.seed,
        problem=problem,
        arithmetic=arithmetic,
        lower=[problems.LOWER] * dim,
        upper=[problems.UPPER] * dim,
        imitation_rate=scenario.imitation_rate,
        standalone=scenario.standalone,
        period_us=microseconds(scenario.period or PAPER_PERIOD_S),
        eval_cost_us=eval_cost_us,
        evaluations=evaluations,
        duration_us=None if duration_s is None else microseconds(duration_s),
        wall_clock=wall_clock,
    )


def _period_s(dim: int, arithmetic: Arithmetic, positions: list[Position], range_m: float) -> float:
    payloads = packets.encode([0.0] * dim, 0.0, packets.LARGEST_VERSION, arithmetic)
    if len(payloads) == 1:
        return PAPER_PERIOD_S
    busy_us = sum(airtime_us(len(payload)) for payload in payloads)
    busy_us *= layouts.largest_neighbourhood(positions, range_m)
    return math.ceil(busy_us / BUSY_SHARE / 1000) / 1000
