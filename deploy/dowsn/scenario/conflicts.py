"""The settings that rule each other out, and the remarks on those that will not do what they seem to."""

import math
from collections.abc import Iterator

from dowsn.errors import Caution, InputError
from dowsn.scenario.algorithm import is_built_in
from dowsn.scenario.search_space import PYGMO_HINT
from dowsn.scenario.settings import Scenario
from dowsn_broker.radio.models import LINKS
from dowsn_broker.simulation.plan import JOIN, MAX_MOTES, Plan
from dowsn_node.protocol import Task


def check_combinations(scenario: Scenario) -> None:
    """Raise InputError if two of the scenario's settings rule each other out."""
    if scenario.forever and scenario.duration is not None:
        raise InputError("forever and duration rule each other out: give one")
    if sum(map(bool, (scenario.hosts, scenario.dask, scenario.in_process))) > 1:
        raise InputError("hosts, dask and in-process each say where the motes run: give one")
    if scenario.dask_workers and not scenario.dask:
        raise InputError("dask-workers is for a Dask cluster: give dask too")
    if scenario.bind and scenario.in_process:
        raise InputError("a run that is in process listens for no host: leave out bind")
    if scenario.eval_timeout and scenario.in_process:
        raise InputError("an evaluation can be broken off only in a process of its own: leave out in-process")
    has_own_algorithm = scenario.algorithm is not None and not is_built_in(scenario.algorithm)
    if scenario.workdir and scenario.objective is None and not has_own_algorithm:
        raise InputError("workdir is for an objective or an algorithm of your own")
    if scenario.sink and scenario.standalone:
        raise InputError("a sink hears nothing when the motes are standalone: give one")
    if scenario.clock == "wall" and scenario.in_process:
        raise InputError("the wall clock needs real processes: leave out in-process")
    if scenario.clock == "wall" and scenario.speed not in (None, 1):
        raise InputError("the wall clock runs in real time: speed is for the virtual clock")


def task_cautions(task: Task) -> Iterator[Caution]:
    """Yield a caution for each of a task's settings that has no effect."""
    if task.lower == task.upper:
        hint = PYGMO_HINT if len(task.lower) == 2 else ""
        yield Caution(f"the bounds fix every variable, so there is nothing to search{hint}")
    if 0 < task.eval_interval_us <= task.eval_cost_us and not task.wall_clock:
        cost_s = task.eval_cost_us / 1e6
        yield Caution(f"an evaluation takes {cost_s:g} s, so eval-interval leaves no time to sleep")


def check_plan(plan: Plan) -> None:
    """Raise InputError if a plan's sink or joiners cannot be part of it."""
    if (
        plan.medium.radio == LINKS
        and plan.sink
        and not any(link[1] == plan.sink for link in plan.medium.links)
    ):
        raise InputError(f"no link leads to the sink, which is mote {plan.sink}: add some, or leave it out")
    joins = [event for event in plan.events if event.kind == JOIN]
    if len(plan.placements) + len(joins) > 10 * MAX_MOTES:
        raise InputError(f"a scenario holds at most {10 * MAX_MOTES:,} motes, its joiners included")
    for join in joins:
        if refusal := plan.refusal_of(join.algorithm):
            raise InputError(f"the join at {join.time_us / 1e6:g} s: {refusal}")


def plan_remarks(plan: Plan) -> Iterator[str]:
    """Yield a remark for a link, an event or a trace that the run never gets to use."""
    if plan.medium.radio == LINKS:
        known = {*plan.first_motes, *(event.node for event in plan.events)}
        if unknown := {node for link in plan.medium.links for node in link[:2]} - known:
            yield f"the links of mote {min(unknown)} are idle until a mote joins with that id"
    end_us = plan.task.duration_us or math.inf
    if late := [event for event in plan.events if event.time_us > end_us]:
        yield f"the run ends before its {late[0].kind} event at {late[0].time_us / 1e6:g} s"
    first_move_us = next((step.time_us for step in plan.trace if step.time_us), 0)
    if first_move_us > end_us and not plan.travels:
        yield f"the run ends before the trace's first move, at {first_move_us / 1e6:g} s"
