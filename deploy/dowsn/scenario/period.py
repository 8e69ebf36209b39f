"""Fits the period of a scenario's broadcasts to what its channel can carry."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial

from dowsn.errors import Caution, TellUser, counted
from dowsn.scenario.algorithm import Method, problem_of
from dowsn.scenario.events import microseconds
from dowsn.scenario.settings import PERIOD, Scenario
from dowsn.support.values import Integer
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.medium import Medium
from dowsn_broker.radio.models import LINKS
from dowsn_broker.simulation.plan import Placement, Plan
from dowsn_broker.topology import layouts
from dowsn_node.algorithms.spec import Timing
from dowsn_node.numerics.arithmetic import ARITHMETICS
from dowsn_node.protocol import Task
from dowsn_node.sharing import packets

BUSY_SHARE = 0.2  # of the channel's time; on a busier channel, few fragmented solutions arrive whole
FULL_SHARE = 0.5  # past this, a third or more of TSCH's frames collide


def depends_on_layout(plan: Plan, method: Method) -> bool:
    """Return whether the default period may be stretched, by an amount that depends on the motes' places."""
    is_limited = DUTY_CYCLING[plan.medium.duty_cycling].checks_capacity
    return bool(method.spec.period_s or _traffic(plan.task, method)[1] or is_limited)


def fitted_period_us(
    scenario: Scenario,
    task: Task,
    method: Method,
    placements: list[Placement],
    medium: Medium,
    tell_user: TellUser,
) -> int:
    """Return the task's period, stretched if the user set none and the traffic does not fit.

    A stretched period lets the broadcasts fill `BUSY_SHARE` of the busiest mote's channel. A period that the
    user set is kept, with a caution if it is too short.
    """
    if method.spec.period_s and scenario.period is None:
        period_s = method.ask("period_s", _allowed_period_s, task, _timing(task, placements, medium))
        return microseconds(period_s or 0)
    payload_bytes, bulk = _traffic(task, method)
    way, name = DUTY_CYCLING[medium.duty_cycling], medium.duty_cycling
    if task.standalone or not (way.checks_capacity or (bulk and scenario.period is None)):
        return task.period_us
    motes = _largest_neighbourhood(placements, medium)
    busy_us = motes * sum(way.channel_time_us(medium, size) for size in payload_bytes)
    fitting_s, share = (
        min(math.ceil(busy_us / BUSY_SHARE / 1000) / 1000, PERIOD.high),
        busy_us / task.period_us,
    )
    neighbours = f"{counted(motes, 'mote')} in range"
    if (overhead := motes * way.overhead_share(medium)) > FULL_SHARE:
        tell_user(
            Caution(f"under {name}, the beacons of {neighbours} alone need {overhead:.0%} of the channel")
        )
    if scenario.period is not None:
        if share > FULL_SHARE:
            tell_user(
                Caution(
                    f"under {name}, a broadcast every {scenario.period:g} s from {neighbours} needs "
                    f"{share:.0%} of the channel, so many will not arrive: --period {fitting_s:g} would fit"
                )
            )
    elif share > FULL_SHARE and way.checks_capacity:
        cause = f"{name} cannot carry a broadcast every {task.period_us / 1e6:g} s from {neighbours}"
        tell_user(f"{cause}, so the period is stretched to {fitting_s:g} s")
        return microseconds(fitting_s)
    elif bulk and microseconds(fitting_s) > task.period_us:
        tell_user(f"{bulk}, so the period is stretched to {fitting_s:g} s")
        return microseconds(fitting_s)
    return task.period_us


def _allowed_period_s(derived_s: float) -> float:
    """Return a derived period, cut to the longest that the setting takes."""
    checked: float = PERIOD.check("a period", min(derived_s, PERIOD.high))
    return checked


def _timing(task: Task, placements: list[Placement], medium: Medium) -> Timing:
    """Return what an algorithm needs to know to choose its period."""
    in_duration = task.evaluations_in(task.duration_us) if task.duration_us and not task.wall_clock else None
    return Timing(
        evaluations=min(filter(None, [task.evaluations, in_duration]), default=None),
        eval_step_us=task.eval_step_us,
        is_timed=task.is_timed,
        motes=_largest_neighbourhood(placements, medium),
        frame_us=DUTY_CYCLING[medium.duty_cycling].channel_time_us(medium, packets.MAX_PAYLOAD_BYTES),
    )


def _traffic(task: Task, method: Method) -> tuple[Sequence[int], str | None]:
    """Return the sizes of a mote's payloads at an average tick, and why they may not fit, if so."""
    size = partial(Integer(0, packets.MAX_PAYLOAD_BYTES).check, "a payload's size")
    own = method.ask("payload_bytes", lambda sizes: list(map(size, sizes)), task)
    if sizes := own or method.rules.payload_bytes(problem_of(task)):
        return sizes, "many motes share the channel"
    fitness = task.goal.score(0.0, 0.0 if task.goal.constrained else None)
    payloads = packets.encode(
        [0.0] * len(task.lower), fitness, packets.LARGEST_VERSION, ARITHMETICS[task.arithmetic]
    )
    return list(map(len, payloads)), "solutions go in fragments" if len(payloads) > 1 else None


def _largest_neighbourhood(placements: list[Placement], medium: Medium) -> int:
    """Return the most motes that share the channel of any one mote, itself included."""
    if medium.radio == LINKS:
        return 1 + max(Counter(link[1] for link in medium.links).values(), default=0)
    return layouts.largest_neighbourhood([placement.position for placement in placements], medium.range_m)
