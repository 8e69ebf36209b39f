"""A run's result, in the shape that `--json` prints."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dowsn.result.display import result_html, result_repr
from dowsn.result.motes import Node, node_of
from dowsn.result.sums import Sum, sum_of
from dowsn_broker.simulation.checkpoint import FINISHED, Checkpoint
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.ranking import Goal, is_feasible
from dowsn_node.protocol import SINK, Evaluation

if TYPE_CHECKING:
    from numpy import recarray

    History = recarray[Any, Any]
else:  # numpy is imported only when it is needed
    History = Any

LATE_SHARE = 0.05  # of a mote's life; a death that is noticed later than this gets a warning
ENDINGS = {
    "evaluations": "the motes spent their evaluations",
    "duration": "the duration was up",
    "target": "the target was reached",
    "stop": "it was stopped",
    "converged": "the motes converged",
    "idle": "the motes had long had nothing to evaluate",
    "no_motes": "no mote was left",
    "first_death": "the first battery ran out",
    "all_dead": "every battery was empty",
}


@dataclass(frozen=True)
class Best:
    """A best solution: that of the whole run, or the best that the sink heard.

    Attributes:
        fitness: The objective's value at `x`. Lower is better, unless the run maximizes.
        x: The solution, with one number for each variable.
        node: The id of the mote that found it, or the sink's id in `Result.sink`.
        constr_violation: The largest amount by which `x` breaks a constraint, or None without constraints.
        feasible: Whether that is at most 1e-6. If not, `x` is no solution, but only the point nearest to one.
        standard_error: None, unless the algorithm has found the objective noisy. `fitness` is then the mean
            of fresh evaluations at `x`, and this is the standard error of that mean.
    """

    fitness: float
    x: list[float]
    node: int
    constr_violation: float | None = None
    feasible: bool = True
    standard_error: float | None = None


@dataclass(frozen=True)
class Radio:
    """The counts of a run's frames and of their outcomes.

    Each frame has one of the four outcomes at each receiver in range, so their sum can exceed `sent`.

    Attributes:
        sent: Frames that were transmitted.
        dropped_busy: Frames that were never transmitted, because the channel was busy.
        delivered: Receptions that succeeded.
        collided: Receptions that failed because another frame interfered or the receiver was sending.
        lost: Receptions that failed because of distance, the setting `loss` or an outage.
        overflowed: Receptions that were pushed out of a full inbox before they were read.
        max_payload_bytes: The size of the largest payload sent.
    """

    sent: int
    dropped_busy: int
    delivered: int
    collided: int
    lost: int
    overflowed: int
    max_payload_bytes: int


@dataclass(frozen=True)
class Live:
    """The state of a run that is still going.

    Attributes:
        broker_pid: The id of the broker's process.
        speed: The clock's speed as a multiple of real time, or None for as fast as possible.
        paused: Whether the virtual clock is paused.
        held_by: The id of the mote that the clock is waiting for, or None.
        waiting_for: How many motes must still connect before the run starts.
    """

    broker_pid: int
    speed: float | None
    paused: bool
    held_by: int | None
    waiting_for: int


@dataclass(frozen=True)
class Result:
    """The outcome of a run, or its state so far. `run` and `Swarm` return it, and `--json` prints it.

    Later releases may add fields. `help()` on a part, such as `help(result.radio)`, explains its fields.

    Attributes:
        state: "running", "finished", "interrupted" or "failed".
        ended_by: What ended a finished run: "evaluations", "duration", "target", "converged", "idle",
            "stop", "no_motes", "first_death" or "all_dead". It is None in any other state.
        error: Why the run failed, or None.
        seed: The run's seed, which was drawn at random if the scenario gave none.
        time_s: The time on the run's clock, in seconds.
        best: The best solution that any mote found, even one that has left, as a `Best` with `fitness`,
            `x`, `node`, `constr_violation` and `feasible`. It is None until there is one. While no point
            is feasible it is the one with the least violation, and a run that ends so has failed.
        network_fitness: The paper's measure, which is the mean fitness of the feasible node-local bests,
            without the sink. It is None until there is one.
        sink: The best feasible solution that the sink heard, as a `Best`, or None.
        first_death_s: The time at which the first battery ran out, or None.
        nodes: A `Node` for each mote, including those that have left, with `id`, `label`, `pid`, `host`,
            `state`, `algorithm`, `position`, `fitness`, `evaluations`, `adopted`, `invalid`, `lifetime_s`,
            `memory`, `energy`, `verification`, `estimate`, `converged`, `counted`, `doubt`,
            `constr_violation` and `battery`.
        radio: The `Radio` counts: `sent`, `dropped_busy`, `delivered`, `collided`, `lost`, `overflowed`
            and `max_payload_bytes`.
        live: While the run is going, a `Live` with `broker_pid`, `speed`, `paused`, `held_by` and
            `waiting_for`. Otherwise it is None.
        history: With the setting `history`, every evaluation in order of time, as a numpy record array with
            the fields `time_s`, `node`, `fitness` and `x`, and with constraints also `constr_violation` and
            `feasible`. A point that gave no number has the fitness infinity, or with `maximize` minus
            infinity. It is None without that setting, and in the status of a live run.
        sum: In a run with `data`, a `Sum` with `value`, `x`, `disagreement`, `counted`, `alive`, `time_s` and
            `doubts`, once it has been measured. Such a run has no `best` and no `network_fitness`.
        constr_violation: The violation at `best`, or None without it or without constraints.
        maximize: Whether a higher fitness is the better one.

    Example:
        >>> import dowsn
        >>> result = dowsn.run(dowsn.Scenario(nodes=3, evaluations=50, seed=1, in_process=True))
        >>> [(node.id, node.evaluations) for node in result.nodes]
        [(1, 50), (2, 50), (3, 50)]
        >>> result.best.fitness <= result.network_fitness
        True
    """

    state: str
    ended_by: str | None
    error: str | None
    seed: int
    time_s: float
    best: Best | None
    network_fitness: float | None
    sink: Best | None
    first_death_s: float | None
    nodes: list[Node]
    radio: Radio
    live: Live | None
    history: History | None = dataclasses.field(default=None, repr=False, compare=False)
    sum: Sum | None = None
    constr_violation: float | None = None
    maximize: bool = False

    def __repr__(self) -> str:
        return result_repr(self)

    def _repr_html_(self) -> str:
        return result_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as nested dictionaries and lists, in the shape that `--json` prints.

        Example:
            >>> import dowsn, json
            >>> result = dowsn.run(dowsn.Scenario(nodes=2, evaluations=50, seed=1, in_process=True))
            >>> result.to_dict()["nodes"][0]["evaluations"]
            50
            >>> json.dumps(result.to_dict())[:21]
            '{"state": "finished",'
        """
        fields = dataclasses.asdict(dataclasses.replace(self, history=None))
        if self.history is not None:
            names = self.history.dtype.names or ()
            fields["history"] = [
                {
                    name: None if cell in (math.inf, -math.inf) else cell
                    for name, cell in zip(names, row, strict=True)
                }
                for row in zip(*(self.history[name].tolist() for name in names), strict=True)
            ]
        return fields


def history_array(rows: Iterable[tuple[int, Evaluation]], dim: int, goal: Goal) -> History:
    """Return (mote, evaluation) pairs as the record array that `Result.history` holds."""
    import numpy

    ordered = sorted(rows, key=lambda row: (row[1].time_us, row[0]))
    fields = [("time_s", float), ("node", int), ("fitness", float), ("x", float, (dim,))]
    fields += [("constr_violation", float), ("feasible", bool)] * goal.constrained
    history: History = numpy.recarray(len(ordered), numpy.dtype(fields))
    history["time_s"] = [each.time_us / 1e6 for _, each in ordered]
    history["node"] = [node for node, _ in ordered]
    history["fitness"] = [
        goal.signed(math.inf) if each.fitness is None else each.fitness for _, each in ordered
    ]
    if goal.constrained:
        violations = [math.inf if each.violation is None else each.violation for _, each in ordered]
        history["constr_violation"], history["feasible"] = violations, list(map(is_feasible, violations))
    history["x"] = numpy.frombuffer(b"".join(each.x for _, each in ordered), "<f8").reshape(-1, dim)
    return history


def doubts_of(result: Result) -> list[str]:
    """Return the reasons why the answer of a sum, or of an algorithm that names one, may be wrong."""
    return result.sum.doubts if result.sum else [node.doubt for node in result.nodes if node.doubt][:1]


def unrepeated(result: Result) -> str | None:
    """Return the warning that the objective gave two values for one point, or None if it did not."""
    checks = [node.verification for node in result.nodes if node.verification]
    if not (failed := [check for check in checks if not check.agrees]):
        return None
    worst = (max if result.maximize else min)(failed, key=lambda check: check.fitness)
    again = "no number" if worst.repeated is None else f"{worst.repeated:.12g}"
    if worst.constr_violation is not None:
        again += f" and broke a constraint by {worst.constr_violation:.3g}"
    return (
        f"the best value did not repeat on {len(failed):,} of {len(checks):,} motes: a point that gave "
        f"{worst.fitness:.12g} then gave {again}. The likely causes are noise in the objective, motes that "
        "share files (give each its own with workdir), or hosts with different data"
    )


def late_deaths(result: Result) -> str | None:
    """Return the warning that a mote lived well past its battery's end, or None if none did."""
    late = max(
        (
            node.lifetime_s / (node.battery.projected_life_days * 86_400) - 1
            for node in result.nodes
            if node.battery and node.battery.projected_life_days and node.battery.death_s
        ),
        default=0,
    )
    if late <= LATE_SHARE:
        return None
    return (
        f"a battery is checked at its mote's ticks, so a death came {late:.0%} late: a shorter period or a "
        "larger battery times it better, and the projected life does not have this error"
    )


def result_of(checkpoint: Checkpoint, history: History | None = None) -> Result:
    """Convert a broker's checkpoint to the public `Result`."""
    motes, best = checkpoint.motes, checkpoint.best
    solved = [mote for mote in motes if is_feasible(mote.violation)]
    fitnesses = [mote.fitness for mote in solved if mote.algorithm != SINK and mote.fitness is not None]
    sink_bests = [
        _best(mote.fitness, mote.x, mote.id, mote.violation)
        for mote in solved
        if mote.algorithm == SINK and mote.fitness is not None and mote.x
    ]
    return Result(
        state=checkpoint.state,
        ended_by=checkpoint.ended_by if checkpoint.state == FINISHED else None,
        error=checkpoint.error,
        seed=checkpoint.seed,
        time_s=checkpoint.time_us / 1e6,
        best=_fair_best(checkpoint) or (_best(*best) if best else None),
        network_fitness=mean(fitnesses) if fitnesses else None,
        sink=sink_bests[0] if sink_bests else None,
        first_death_s=None if checkpoint.first_death_us is None else checkpoint.first_death_us / 1e6,
        nodes=[node_of(mote, checkpoint.hardware, checkpoint.battery_mj) for mote in motes],
        radio=Radio(*checkpoint.radio),
        live=Live(*checkpoint.live) if checkpoint.live else None,
        history=history,
        sum=sum_of(checkpoint),
        constr_violation=best.violation if best else None,
        maximize=checkpoint.goal.maximize,
    )


def _best(fitness: float, x: bytes, node: int, violation: float | None) -> Best:
    return Best(fitness, FLOAT64.unpack(x), node, violation, is_feasible(violation))


def _fair_best(checkpoint: Checkpoint) -> Best | None:
    """Return the estimate of a noisy objective that is most surely good, or None if no mote has one."""
    violation = None if checkpoint.best is None or checkpoint.best.violation is None else 0.0
    estimates = [
        Best(
            fitness, FLOAT64.unpack(answer.estimate), mote.id, violation, standard_error=answer.estimate_error
        )
        for mote in checkpoint.motes
        if (answer := mote.answer) and answer.estimate and (fitness := answer.estimate_fitness) is not None
    ]
    signed = checkpoint.goal.signed
    return min(
        estimates, key=lambda each: signed(each.fitness) + 3 * (each.standard_error or 0), default=None
    )


def mean(values: list[float]) -> float:
    """Return the mean of the values, without overflow and never outside their range."""
    try:
        mean = math.fsum(values) / len(values)
    except OverflowError:
        mean = sum(value / len(values) for value in values)
    return min(max(mean, min(values)), max(values))  # rounding must not put it below the best
