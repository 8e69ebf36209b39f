"""A run's result, in the shape that `--json` prints."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any

from dowsn.result.display import result_html, result_repr
from dowsn.result.motes import Node, node_of
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_node.formulations import view_of
from dowsn_node.formulations.evidence import Evidence
from dowsn_node.formulations.shared.verdict import Best
from dowsn_node.formulations.sums.verdict import Sum
from dowsn_node.formulations.view import View
from dowsn_node.numerics.ranking import Goal
from dowsn_node.protocol import Evaluation

if TYPE_CHECKING:
    from numpy import recarray

    History = recarray[Any, Any]
else:  # numpy is imported only when it is needed
    History = Any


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
            `x`, `node`, `time_s`, `constr_violation`, `feasible` and `standard_error`. It is None until
            there is one. While no point is feasible it is the one with the least violation, and a run that
            ends so has failed.
        network_fitness: The paper's measure, which is the mean fitness of the feasible node-local bests,
            without the sink. It is None until there is one.
        sink: The best feasible solution that the sink heard, as a `Best`, or None.
        first_death_s: The time at which the first battery ran out, or None.
        nodes: A `Node` for each mote, including those that have left, with `id`, `label`, `pid`, `host`,
            `state`, `algorithm`, `position`, `fitness`, `evaluations`, `adopted`, `invalid`, `lifetime_s`,
            `memory`, `energy`, `verification`, `estimate`, `converged`, `counted`, `doubt`,
            `constr_violation`, `battery` and `cost`.
        radio: The `Radio` counts: `sent`, `dropped_busy`, `delivered`, `collided`, `lost`, `overflowed`
            and `max_payload_bytes`.
        live: While the run is going, a `Live` with `broker_pid`, `speed`, `paused`, `held_by` and
            `waiting_for`. Otherwise it is None.
        history: With the setting `history`, every evaluation in order of time, as a numpy record array with
            the fields `time_s`, `node`, `fitness` and `x`, and with constraints also `constr_violation` and
            `feasible`. A point that gave no number has the fitness infinity, or with `maximize` minus
            infinity. It is None without that setting, and in the status of a live run.
        sum: In a run with `data`, a `Sum` with `value`, `x`, `disagreement`, `counted`, `alive`, `time_s`,
            `doubts`, `standard_errors` and `covariance`, once it has been measured. Such a run has no `best`
            and no `network_fitness`.
        constr_violation: The violation at `best`, or None without it or without constraints.
        maximize: Whether a higher fitness is the better one.
        converged: Whether a local descent has met its tolerance at the answer. That does not make it the
            global minimum. It is False under noise, and for an algorithm that offers no such evidence.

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
    converged: bool = False
    _evidence: InitVar[Evidence | None] = None  # no field, so that `dataclasses.asdict` leaves it out

    def __post_init__(self, _evidence: Evidence | None) -> None:
        object.__setattr__(self, "_evidence", _evidence)

    def __repr__(self) -> str:
        return result_repr(self, view_of_result(self))

    def _repr_html_(self) -> str:
        return result_html(self, view_of_result(self))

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
    if goal.constrained:
        fields += [("constr_violation", float), ("feasible", bool)]
    history: History = numpy.recarray(len(ordered), numpy.dtype(fields))
    history["time_s"] = [each.time_us / 1e6 for _, each in ordered]
    history["node"] = [node for node, _ in ordered]
    history["fitness"] = [
        goal.signed(math.inf) if each.fitness is None else each.fitness for _, each in ordered
    ]
    if goal.constrained:
        violations = [math.inf if each.violation is None else each.violation for _, each in ordered]
        history["constr_violation"], history["feasible"] = violations, list(map(goal.is_feasible, violations))
    history["x"] = numpy.frombuffer(b"".join(each.x for _, each in ordered), "<f8").reshape(-1, dim)
    return history


def view_of_result(result: Result) -> View:
    """Return what the run's formulation shows of a result."""
    return view_of(vars(result)["_evidence"] or Checkpoint(result.seed).evidence())


def result_of(checkpoint: Checkpoint, history: History | None = None) -> Result:
    """Convert a broker's checkpoint to the public `Result`. Its answer is the formulation's verdict."""
    evidence = checkpoint.evidence()
    verdict = view_of(evidence).verdict
    costs = verdict.costs()
    return Result(
        state=checkpoint.state,
        ended_by=evidence.ended_by,
        error=checkpoint.error,
        seed=checkpoint.seed,
        time_s=checkpoint.time_us / 1e6,
        first_death_s=None if checkpoint.first_death_us is None else checkpoint.first_death_us / 1e6,
        nodes=[
            node_of(mote, checkpoint.hardware, checkpoint.battery_mj, checkpoint.goal, costs.get(mote.id))
            for mote in checkpoint.motes
        ],
        radio=Radio(*checkpoint.radio),
        live=Live(*checkpoint.live) if checkpoint.live else None,
        history=history,
        constr_violation=verdict.violation,
        maximize=checkpoint.goal.maximize,
        converged=verdict.converged,
        _evidence=evidence,
        **dict.fromkeys(("best", "network_fitness", "sink")) | verdict.result_fields(),
    )
