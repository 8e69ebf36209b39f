"""One mote's part of a result: its counts, memory, energy and battery."""

from dataclasses import dataclass

from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.radio.hardware import Hardware
from dowsn_broker.simulation.checkpoint import MoteState
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.ranking import Goal
from dowsn_node.protocol import SINK, Answer


@dataclass(frozen=True)
class Memory:
    """One mote's use of memory.

    Attributes:
        slot_bytes: The size of the vectors that its algorithm would need on a real mote.
        process_bytes: The proportional set size (PSS) of its process, or the resident size where the
            system gives no PSS, or None before it is measured. With `in_process`, all motes report the
            one process that they share.
    """

    slot_bytes: int
    process_bytes: int | None


@dataclass(frozen=True)
class Energy:
    """One mote's time in each of the four exclusive energy states, and the energy that this took.

    Attributes:
        cpu_s: The seconds spent computing.
        lpm_s: The seconds spent asleep, in low-power mode.
        tx_s: The seconds spent transmitting.
        rx_s: The seconds spent receiving or listening.
        energy_mj: The energy used, in millijoules.
        power_mw: The mean power over the mote's lifetime, in milliwatts.
        duty_cycle: The share of its lifetime spent transmitting or receiving, from 0 to 1.
    """

    cpu_s: float
    lpm_s: float
    tx_s: float
    rx_s: float
    energy_mj: float
    power_mw: float
    duty_cycle: float


@dataclass(frozen=True)
class Battery:
    """One mote's battery.

    Attributes:
        capacity_mah: The charge that it started with, in milliampere-hours at the hardware's voltage.
        remaining_mah: The charge that it has left.
        death_s: The time on the run's clock at which it was found empty, or None.
        projected_life_days: How long a full battery lasts at the mote's mean power so far, or None if the
            mote has used no energy.
    """

    capacity_mah: float
    remaining_mah: float
    death_s: float | None
    projected_life_days: float | None


@dataclass(frozen=True)
class Verification:
    """The outcome of evaluating a mote's best point a second time.

    Attributes:
        fitness: The value that the point had.
        repeated: The value that it gave again, or None if it gave no number.
        agrees: Whether the two differ by no more than one part in a billion, and a feasible point stayed so.
        constr_violation: The violation that a point which had been feasible then had, or else None.
    """

    fitness: float
    repeated: float | None
    agrees: bool
    constr_violation: float | None = None


@dataclass(frozen=True)
class Node:
    """One mote's part of a result.

    Attributes:
        id: The mote's number.
        label: Its name in the layout file where that is not its id, or else None.
        pid: The id of its process, or None if that is unknown.
        host: The name of the machine that it runs on, or None if that is unknown.
        state: "running", "done" (its budget is spent), "removed", "lost" (killed or out of reach),
            "depleted" (its battery is empty) or "failed" (the user's code failed).
        algorithm: The name of the algorithm that it runs, or "sink".
        position: Its x, y and z in metres.
        fitness: The fitness of its node-local best, or None if it has none yet or that is infeasible.
        evaluations: How many evaluations it has made.
        adopted: How many solutions it has adopted from other motes.
        invalid: How many evaluations gave NaN or infinity, or failed or timed out, and were ranked worst.
        lifetime_s: The sum of its times in the four energy states.
        memory: Its `Memory`: `slot_bytes` and `process_bytes`.
        energy: Its `Energy`: `cpu_s`, `lpm_s`, `tx_s`, `rx_s`, `energy_mj`, `power_mw` and `duty_cycle`.
        verification: With the setting `verify`, a `Verification` once it has repeated its best. Else None.
        estimate: The current answer of an algorithm with its own messages, as a list of numbers, or None.
        converged: Whether such an algorithm has finished, or None if it does not say.
        counted: How many motes its estimate rests on, or None if it does not say.
        doubt: Its reason why the estimate may be wrong, or None.
        constr_violation: The violation at its node-local best, or None without one or without constraints.
        battery: With the setting `battery`, its `Battery`: `capacity_mah`, `remaining_mah`, `death_s` and
            `projected_life_days`. It is None without that setting, and for the sink.
        cost: In a sum, its own cost at the answer, which is its share of the sum. It is None otherwise, for
            a mote that has left, and if that cost is no number.
    """

    id: int
    label: str | None
    pid: int | None
    host: str | None
    state: str
    algorithm: str
    position: list[float]
    fitness: float | None
    evaluations: int
    adopted: int
    invalid: int
    lifetime_s: float
    memory: Memory
    energy: Energy
    verification: Verification | None = None
    estimate: list[float] | None = None
    converged: bool | None = None
    counted: int | None = None
    doubt: str | None = None
    constr_violation: float | None = None
    battery: Battery | None = None
    cost: float | None = None


def energy_of(times: StateTimes, hardware: Hardware) -> Energy:
    """Return the energy, power and duty cycle of a mote that spent these times on this hardware."""
    lifetime_us, energy_mj = sum(times) or 1, hardware.energy_mj(*times)
    return Energy(
        cpu_s=times.cpu_us / 1e6,
        lpm_s=times.lpm_us / 1e6,
        tx_s=times.tx_us / 1e6,
        rx_s=times.rx_us / 1e6,
        energy_mj=energy_mj,
        power_mw=energy_mj * 1e6 / lifetime_us,
        duty_cycle=(times.tx_us + times.rx_us) / lifetime_us,
    )


def _battery(mote: MoteState, hardware: Hardware, battery_mj: float) -> Battery:
    used_mj, lifetime_days = hardware.energy_mj(*mote.times), sum(mote.times) / 86_400e6
    return Battery(
        capacity_mah=battery_mj / hardware.mj_per_mah,
        remaining_mah=max(0.0, battery_mj - used_mj) / hardware.mj_per_mah,
        death_s=None if mote.death_us is None else mote.death_us / 1e6,
        projected_life_days=lifetime_days * battery_mj / used_mj if used_mj else None,
    )


def node_of(
    mote: MoteState, hardware: Hardware, battery_mj: float | None, goal: Goal, cost: float | None
) -> Node:
    """Convert a mote's part of a checkpoint to the public `Node`."""
    verification, answer = None, mote.answer or Answer()
    if check := mote.verification:
        verification = Verification(check.fitness, check.repeated, check.agrees, check.violation)
    return Node(
        id=mote.id,
        label=mote.label,
        pid=mote.pid,
        host=mote.host,
        state=mote.state,
        algorithm=mote.algorithm,
        position=list(mote.position),
        fitness=mote.fitness if goal.is_feasible(mote.violation) else None,
        evaluations=mote.evaluations,
        adopted=mote.adopted,
        invalid=mote.invalid,
        lifetime_s=sum(mote.times) / 1e6,
        memory=Memory(mote.slot_bytes, mote.process_bytes),
        energy=energy_of(mote.times, hardware),
        verification=verification,
        estimate=None if answer.estimate is None else FLOAT64.unpack(answer.estimate),
        converged=answer.converged,
        counted=answer.counted,
        doubt=answer.doubt,
        constr_violation=mote.violation,
        battery=_battery(mote, hardware, battery_mj) if battery_mj and mote.algorithm != SINK else None,
        cost=cost,
    )
