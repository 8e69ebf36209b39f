"""The numbers that a study keeps of each run, any of which it can compare by."""

import statistics
from typing import Any, NamedTuple

import msgspec

from dowsn.errors import InputError, short_repr, unknown_name_error
from dowsn.result import Result, view_of_result
from dowsn.support.values import normal_key
from dowsn_node.formulations.evidence import DEPLETED, REMOVED
from dowsn_node.protocol import SINK

FITNESS = "network_fitness"


class Measures(msgspec.Struct, frozen=True):
    """The numbers that a study keeps of one run.

    Times in each state, energy, charge and memory are per mote: each is the mean over all motes but the sink.
    In a sum both fitnesses are its value, and in a run without an answer they are None. Those with a default
    are None in a run without batteries or without a sum, and in one that an earlier release stored.
    """

    network_fitness: float | None
    best_fitness: float | None
    evaluations: int
    time_s: float
    first_death_s: float | None
    cpu_s: float
    lpm_s: float
    tx_s: float
    rx_s: float
    energy_mj: float
    power_mw: float
    duty_cycle: float
    slot_bytes: float
    sent: int
    dropped_busy: int
    delivered: int
    collided: int
    lost: int
    overflowed: int
    last_death_s: float | None = None
    depleted: int | None = None
    remaining_mah: float | None = None
    projected_life_days: float | None = None
    """The shortest projected life of any mote."""
    disagreement: float | None = None
    counted: int | None = None
    alive: int | None = None
    doubts: int | None = None
    """How many reasons there are why the answer may be wrong."""


class Metric(NamedTuple):
    """How a study shows and judges one of the `Measures`."""

    label: str
    higher_is_better: bool = False
    needs_battery: bool = False
    life_unit_s: float | None = None
    """For a measure of how long the network lives, its unit in seconds."""
    is_death: bool = False
    """Whether a run that lacks it ended too early for it, so that it is known to exceed the run's time."""


_DESCRIBED = {
    FITNESS: Metric("Network fitness"),
    "best_fitness": Metric("Best fitness"),
    "first_death_s": Metric("First death (s)", True, True, life_unit_s=1, is_death=True),
    "last_death_s": Metric("Last death (s)", True, True, life_unit_s=1, is_death=True),
    "projected_life_days": Metric("Shortest projected life (days)", True, True, life_unit_s=86_400),
    "remaining_mah": Metric("Charge left in a mote (mAh)", True, True),
    "depleted": Metric("Depleted motes", needs_battery=True),
    "disagreement": Metric("Disagreement"),
    "counted": Metric("Motes counted", higher_is_better=True),
    "alive": Metric("Motes alive", higher_is_better=True),
    "doubts": Metric("Doubts about the answer"),
    "energy_mj": Metric("Energy of a mote (mJ)"),
    "power_mw": Metric("Power of a mote (mW)"),
    "lpm_s": Metric("Time asleep (s)", higher_is_better=True),
    "delivered": Metric("Receptions delivered", higher_is_better=True),
}
METRICS = {name: _DESCRIBED.get(name, Metric(name)) for name in Measures.__struct_fields__}


def metrics_of(name: str, value: Any) -> list[str]:
    """Check the name of a metric, or a list of them, and return the list."""
    given = value if isinstance(value, list) else [value]
    if not given or not all(isinstance(each, str) for each in given):
        raise InputError(f"{name} must be a column of runs.csv, or a list of them, not {short_repr(value)}")
    for each in given:
        if normal_key(each) not in METRICS:
            raise unknown_name_error("metric", each, METRICS)
    return list(dict.fromkeys(map(normal_key, given)))


def measures_of(result: Result) -> Measures:
    """Return the measures of a run that has not failed."""
    nodes = [node for node in result.nodes if node.algorithm != SINK]
    more: dict[str, Any] = {
        name: statistics.fmean(getattr(node.energy, name) for node in nodes) for name in vars(nodes[0].energy)
    }
    more |= {name: count for name, count in vars(result.radio).items() if name != "max_payload_bytes"}
    if batteries := [node.battery for node in nodes if node.battery]:
        deaths_s = [each.death_s for each in batteries if each.death_s is not None]
        lives_days = [each.projected_life_days for each in batteries if each.projected_life_days is not None]
        all_dead = all(node.state in (DEPLETED, REMOVED) for node in nodes)
        more |= {
            "last_death_s": max(deaths_s, default=None) if all_dead else None,
            "depleted": len(deaths_s),
            "remaining_mah": statistics.fmean(each.remaining_mah for each in batteries),
            "projected_life_days": min(lives_days, default=None),
        }
    verdict = view_of_result(result).verdict
    more |= {"network_fitness": verdict.network_value, "best_fitness": verdict.value}
    if verdict.value is not None:
        more |= verdict.measures()
    return Measures(
        evaluations=sum(node.evaluations for node in nodes),
        time_s=result.time_s,
        first_death_s=result.first_death_s,
        slot_bytes=statistics.fmean(node.memory.slot_bytes for node in nodes),
        **more,
    )
