"""The answer to one shared function: its best point, or under noise the estimate most surely good."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dowsn_node.formulations.evidence import FINISHED, RUNNING, Evidence, MoteEvidence
from dowsn_node.formulations.shared import objections
from dowsn_node.formulations.verdict import Verdict
from dowsn_node.numerics.arithmetic import FLOAT64, Vector
from dowsn_node.numerics.ranking import mean
from dowsn_node.protocol import SINK

OUTDATED_ERRORS = 18  # one value this far below a mean of five is 8 deviations below it, and more than luck
_WOULD_HELP = {
    "evaluations": ", so more evaluations may find a better point",
    "duration": ", so a longer duration may find a better point",
}


@dataclass(frozen=True)
class Best:
    """A best solution: that of the whole run, or the best that the sink heard.

    Attributes:
        fitness: The objective's value at `x`. Lower is better, unless the run maximizes.
        x: The solution, with one number for each variable.
        node: The id of the mote that found it, or the sink's id in `Result.sink`.
        constr_violation: The largest amount by which `x` breaks a constraint, or None without constraints.
        feasible: Whether that is within the tolerance. If not, `x` is only the point nearest to a solution.
        standard_error: None, unless the algorithm has found the objective noisy. `fitness` is then the mean
            of fresh evaluations at `x`, and this is the standard error of that mean.
        time_s: When it was found on the run's clock, or under noise when that mean was last updated. It is
            None in `Result.sink`.
    """

    fitness: float
    x: list[float]
    node: int
    constr_violation: float | None = None
    feasible: bool = True
    standard_error: float | None = None
    time_s: float | None = None


class SharedVerdict(Verdict):
    lack = "it ended before any evaluation did"

    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence)
        self.solved = [
            mote
            for mote in evidence.motes
            if mote.fitness is not None and evidence.goal.is_feasible(mote.violation)
        ]
        """The motes that have a feasible node-local best, with the sink."""
        self.sink = next((mote for mote in self.solved if mote.algorithm == SINK), None)
        estimate, evaluation = self._fairest_estimate(), self._best_evaluation()
        self.best = evaluation if self._has_overtaken(evaluation, estimate) else estimate or evaluation
        if self.best:
            self.value, self.x = self.best.fitness, self.best.x
        self.violation = evidence.best.violation if evidence.best else None

    @cached_property
    def network_value(self) -> float | None:
        """The paper's network fitness: the mean of the feasible node-local bests, without the sink."""
        fitnesses = [
            mote.fitness for mote in self.solved if mote.fitness is not None and mote is not self.sink
        ]
        return mean(fitnesses) if fitnesses else None

    @property
    def has_begun(self) -> bool:
        """Whether every running mote has a fitness. Before that, the mean could rise as more motes report."""
        motes = self.evidence.motes
        return all(
            mote.fitness is not None or mote.state != RUNNING or mote.algorithm == SINK for mote in motes
        )

    @property
    def converged(self) -> bool:
        best = self.best
        if best is None or not best.feasible or best.standard_error is not None:
            return False
        if self.doubts() or self.warnings():
            return False
        return any(minimum and _is_same_point(FLOAT64.unpack(minimum), best.x) for minimum in self._minima())

    def doubts(self) -> list[str]:
        is_noisy = self.best and self.best.standard_error is not None
        return super().doubts() or ([] if is_noisy else objections.motes_disagree(self.evidence))

    def warnings(self) -> list[str]:
        warnings = objections.tolerance_is_too_wide(self.evidence)
        if not (self.doubts() and objections.motes_disagree(self.evidence)):
            warnings += objections.best_does_not_repeat(self.evidence)
        if self.evidence.ended_by == "target" and self.best and self.best.standard_error is not None:
            warnings.append("the target was reached by one noisy value, and perhaps not by the mean")
        return warnings

    def remarks(self) -> list[str]:
        if (best := self.best) is None:
            lack = ["no point was evaluated"] if self.evidence.state == FINISHED else []
            return lack + super().remarks()
        remarks = []
        if not (best.feasible or self.evidence.error):
            remarks.append("no point has met the constraints")
        remarks += super().remarks()
        if (error := best.standard_error) is not None:
            remarks.append(
                f"the objective is noisy, so fun is the mean of fresh evaluations at x, ± {error:.2g}"
            )
        elif best.feasible and (progress := self.progress()):
            remarks.append(progress)
        return remarks

    def progress(self) -> str | None:
        """Return a clause that says whether a descent has converged at the best point, or None."""
        if self.converged:
            return "a local descent converged at x"
        if not self._minima() or self.doubts() or self.evidence.ended_by == "target":
            return None
        return "no descent has converged at x" + _WOULD_HELP.get(self.evidence.ended_by or "", "")

    def result_fields(self) -> dict[str, Any]:
        sink, heard = self.sink, None
        if sink and sink.fitness is not None and sink.x:
            heard = Best(sink.fitness, FLOAT64.unpack(sink.x), sink.id, sink.violation)
        return {"best": self.best, "network_fitness": self.network_value, "sink": heard}

    def _minima(self) -> list[bytes]:
        """Return `local_minimum` of each mote whose algorithm offers it."""
        said = (mote.answer.local_minimum for mote in self.evidence.motes if mote.answer)
        return [minimum for minimum in said if minimum is not None]

    def _best_evaluation(self) -> Best | None:
        if self.evidence.best is None:
            return None
        fitness, x, node, violation, time_us = self.evidence.best
        return Best(
            fitness,
            FLOAT64.unpack(x),
            node,
            violation,
            self.evidence.goal.is_feasible(violation),
            time_s=_seconds(time_us),
        )

    def _has_overtaken(self, evaluation: Best | None, estimate: Best | None) -> bool:
        """Return whether the value that reached the target is better than the estimate by more than noise."""
        if not (evaluation and estimate and self.evidence.ended_by == "target"):
            return False
        gain = self.evidence.goal.signed(estimate.fitness - evaluation.fitness)
        return gain > OUTDATED_ERRORS * (estimate.standard_error or 0)

    def _fairest_estimate(self) -> Best | None:
        """Return the estimate of a noisy objective that is most surely good, or None if no mote has one."""
        goal = self.evidence.goal
        estimates = [best for mote in self.evidence.motes if mote.answer and (best := self._estimate(mote))]
        return min(estimates, key=lambda each: goal.cautious(each.fitness, each.standard_error), default=None)

    def _estimate(self, mote: MoteEvidence) -> Best | None:
        answer, evaluated = mote.answer, self.evidence.best
        if not (answer and answer.estimate) or answer.estimate_fitness is None:
            return None
        return Best(
            fitness=answer.estimate_fitness,
            x=FLOAT64.unpack(answer.estimate),
            node=mote.id,
            constr_violation=None if evaluated is None or evaluated.violation is None else 0.0,
            standard_error=answer.estimate_error,
            time_s=_seconds(mote.answer_us),
        )


def _is_same_point(one: Vector, other: Vector) -> bool:
    return all(math.isclose(a, b, rel_tol=1e-12) for a, b in zip(one, other, strict=False))


def _seconds(time_us: int | None) -> float | None:
    return None if time_us is None else time_us / 1e6
