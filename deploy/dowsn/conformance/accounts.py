"""The checks that energy and frames add up. Each works its figures out again from the record's tables."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from dowsn.conformance.cases import Outcome
from dowsn.records.tables import OUTCOMES
from dowsn_broker.radio.hardware import PROFILES
from dowsn_node.formulations.evidence import DEPLETED, DONE, RUNNING


def energy_adds_up(outcome: Outcome) -> Iterator[str]:
    """Each mote's energy is its currents times its state times, and its battery has lost as much."""
    profile = PROFILES[outcome.record.scenario.hardware]
    for mote in outcome.result.run.nodes:
        used, battery = mote.energy, mote.battery
        charge_mas = (
            profile.cpu_ma * used.cpu_s
            + profile.lpm_ma * used.lpm_s
            + profile.tx_ma * used.tx_s
            + profile.rx_ma * used.rx_s
        )
        yield from _unequal(f"mote {mote.id}'s energy_mj", profile.voltage * charge_mas, used.energy_mj)
        if battery:
            left_mah = max(0.0, battery.capacity_mah - charge_mas / 3600)
            yield from _unequal(f"mote {mote.id}'s remaining_mah", left_mah, battery.remaining_mah)
            if mote.state == DEPLETED:
                yield from _unequal(f"the depleted mote {mote.id}'s remaining_mah", 0.0, left_mah)


def times_add_up(outcome: Outcome) -> Iterator[str]:
    """Each mote's state times add up to its time in the swarm."""
    lifetimes_s: dict[int, float] = defaultdict(float)
    for mote, state, start_s, end_s, _ in _spells(outcome):
        if state in (RUNNING, DONE):
            lifetimes_s[mote] += min(end_s, outcome.result.run.time_s) - start_s
    for node in outcome.result.run.nodes:
        times_s = node.energy.cpu_s, node.energy.lpm_s, node.energy.tx_s, node.energy.rx_s
        if min(times_s) < 0:
            yield f"expected no negative time, got {node.energy} on mote {node.id}"
        yield from _unequal(f"mote {node.id}'s state times", lifetimes_s[node.id], sum(times_s))
        yield from _unequal(f"mote {node.id}'s lifetime_s", lifetimes_s[node.id], node.lifetime_s)


def frames_add_up(outcome: Outcome) -> Iterator[str]:
    """The radio's counters match the record, where each frame has one outcome at each receiver in range."""
    radio, frames = outcome.result.run.radio, outcome.rows("frames", "frame", "sender", "start_s")
    receptions = outcome.rows("receptions", "frame", "receiver", "outcome")
    counts = Counter(name for _, _, name in receptions)
    counts.update(sent=len(frames), dropped_busy=len(outcome.rows("drops", "node")))
    for name in ("sent", "dropped_busy", *OUTCOMES):
        yield from _unequal(f"radio.{name}", counts[name], getattr(radio, name))
    receivers = defaultdict(list)
    for frame, receiver, _ in receptions:
        receivers[frame].append(receiver)
    scenario, spells = outcome.record.scenario, _spells(outcome)
    for frame, sender, start_s in frames:
        if any(since_s == start_s for _, _, since_s, _, _ in spells):  # either may have come first
            continue
        now = [(mote, state, at) for mote, state, since_s, end_s, at in spells if since_s <= start_s < end_s]
        origin = next(at for mote, _, at in now if mote == sender)
        if scenario.links:
            in_range = {link[1] for link in scenario.links if link[0] == sender}
        else:
            in_range = {mote for mote, _, at in now if math.dist(at, origin) <= (scenario.range or 0)}
        expected = sorted(mote for mote, state, _ in now if state == RUNNING and mote in in_range - {sender})
        if sorted(receivers[frame]) != expected:
            yield f"expected outcomes of frame {frame} at motes {expected}, got {sorted(receivers[frame])}"


def offered_frames_are_counted(outcome: Outcome) -> Iterator[str]:
    """Each frame that a class's `send` returns is in a counter, but for those of a mote's last tick."""
    if not hasattr(outcome.case.algorithm, "send"):
        return
    offers: list[list[int]] = []

    class Counting(outcome.case.algorithm):  # type: ignore[misc, name-defined]
        def __init__(self, context: Any) -> None:
            super().__init__(context)
            self.__offers: list[int] = [0]
            offers.append(self.__offers)

        def send(self) -> Any:
            payloads = super().send()
            self.__offers.append(len(payloads or ()))
            return payloads

    radio = outcome.rerun(Counting).radio
    counted = sum(n for name, n in vars(radio).items() if name not in (*OUTCOMES, "max_payload_bytes"))
    offered = sum(map(sum, offers))
    unsent = sum(2 * max(each) for each in offers)  # a last tick's frames, and those still in the queue
    if counted < offered - unsent:
        yield f"expected the {offered:,} frames that were offered in the counters, got {counted:,}"


def _spells(outcome: Outcome) -> list[tuple[int, str, float, float, list[float]]]:
    """Return (mote, state, start_s, end_s, position) for each stay of a mote in one state and place."""
    spells, ends_s = [], defaultdict[int, float](lambda: math.inf)
    for time_s, mote, state, *at in outcome.rows("states", "time_s", "node", "state", "x_m", "y_m", "z_m")[
        ::-1
    ]:
        spells.append((mote, state, time_s, ends_s[mote], at))
        ends_s[mote] = time_s
    return spells


def _unequal(what: str, expected: float, got: float) -> Iterator[str]:
    if not math.isclose(expected, got, rel_tol=1e-9, abs_tol=1e-9):
        yield f"expected {expected:.12g} as {what}, got {got:.12g}"
