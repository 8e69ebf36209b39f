"""The answer to a sum, and the reasons why it may be wrong."""

import math
from dataclasses import dataclass, replace
from typing import Any

from dowsn_node.formulations.evidence import FINISHED, PRESENT, Evidence, Measurement
from dowsn_node.formulations.verdict import Verdict
from dowsn_node.numerics.arithmetic import FLOAT64

_CUT_SHORT = {
    "evaluations": "the budget ended before the motes had converged: give more evaluations",
    "converged": "some motes were not converged when the others ended the run",
    "duration": "the duration ended before the motes had converged",
}


@dataclass(frozen=True)
class Sum:
    """The answer of a run that minimizes a sum. It is measured beside the radio, at no cost to the motes.

    Attributes:
        value: The sum of the costs at `x` over the motes in the swarm, or None if one gave no number.
        x: The mean of those motes' estimates.
        disagreement: The largest distance of an estimate from `x`.
        counted: How many motes the answer rests on, by the algorithm's own count. If it keeps none, this
            is the number of motes that have an estimate, with those that left in the last 200 ticks.
        alive: How many motes are in the swarm, which are those that are running or done.
        time_s: When this was measured. A run that finishes measures it once more at its end.
        doubts: For a finished run, a sentence for each reason why `x` may not be the minimum.
        standard_errors: With `residuals`, the standard error of each variable, once the fit has converged.
            It is None without them, with a doubt, and if there are no more residuals than variables.
        covariance: The covariance matrix as a list of rows, whose diagonal holds their squares, or None.
    """

    value: float | None
    x: list[float]
    disagreement: float
    counted: int
    alive: int
    time_s: float
    doubts: list[str]
    standard_errors: list[float] | None = None
    covariance: list[list[float]] | None = None


class SumVerdict(Verdict):
    lack = "the sum has no value at the answer"
    study_measures = ("disagreement", "counted", "alive", "doubts")

    def __init__(self, evidence: Evidence) -> None:
        super().__init__(evidence)
        self.sum: Sum | None = None
        if last := evidence.measurement:
            doubts = _doubts(evidence, last) if evidence.state == FINISHED else []
            self.x = x = FLOAT64.unpack(last.x)
            self.sum = Sum(
                last.value, x, last.disagreement, last.counted, last.alive, last.time_us / 1e6, doubts
            )
            if not doubts and (covariance := _covariance(evidence, last)):
                errors = [math.sqrt(abs(row[i])) for i, row in enumerate(covariance)]
                self.sum = replace(self.sum, standard_errors=errors, covariance=covariance)

    def doubts(self) -> list[str]:
        return self.sum.doubts if self.sum else super().doubts()

    def warnings(self) -> list[str]:
        warnings, last = [], self.evidence.measurement
        if last and last.stale and not last.follows_readings:
            warnings.append(
                "the answer rests on the readings that each mote took at its start, and data now gives "
                f"others on {last.stale:,} of {last.alive:,} motes: set forever to follow them"
            )
        if self.evidence.state == FINISHED and self._residuals_are_costs() == {True} and self.value:
            warnings.append(
                "the objective gave one number on each mote, and never a negative one. If that is a cost, "
                "residuals squares it again: return the differences from the readings instead"
            )
        return warnings

    def remarks(self) -> list[str]:
        remarks = super().remarks()
        if self.success and self._residuals_are_costs() and self.sum and not self.sum.covariance:
            remarks.append(
                "there are no standard errors, as the residuals are too few, or hardly change with a variable"
            )
        return remarks

    def _residuals_are_costs(self) -> set[bool]:
        """Return what the motes say of their residuals, which is nothing in a sum of costs."""
        said = (mote.observations.residuals_are_costs for mote in self.evidence.motes if mote.observations)
        return {each for each in said if each is not None}

    def result_fields(self) -> dict[str, Any]:
        return {"sum": self.sum}

    def measures(self) -> dict[str, Any]:
        return {name: getattr(self.sum, name) for name in self.study_measures} | {
            "doubts": len(self.doubts())
        }


def _covariance(evidence: Evidence, last: Measurement) -> list[list[float]] | None:
    """Return the covariance that a mote gives for the point that was measured, if one does."""
    size = len(last.x) // 8
    for mote in evidence.motes:
        answer = mote.answer
        if mote.state in PRESENT and answer and answer.covariance and answer.converged and last.agrees:
            entries = FLOAT64.unpack(answer.covariance)
            return [entries[start : start + size] for start in range(0, size * size, size)]
    return None


def _has_spent_unconverged(evidence: Evidence) -> bool:
    """Return whether the run ended as converged only after some motes had spent their budget."""
    most = max(mote.evaluations for mote in evidence.motes)
    unconverged = [
        mote
        for mote in evidence.motes
        if mote.state in PRESENT and mote.answer and mote.answer.converged is False
    ]
    return evidence.ended_by == "converged" and any(mote.evaluations == most > 0 for mote in unconverged)


def _doubts(evidence: Evidence, last: Measurement) -> list[str]:
    answers = [mote.answer for mote in evidence.motes if mote.state in PRESENT]
    if not answers:
        return [f"the answer is that of {last.time_us / 1e6:g} s, when the swarm still had motes"]
    if evidence.ended_by == "target":  # the sum is as low as was asked, however that came about
        return []
    doubts = list(dict.fromkeys(answer.doubt for answer in answers if answer and answer.doubt))
    if last.value is None:
        doubts.append("a mote's cost gives no number at the answer")
    is_unfinished = any(answer and answer.converged is False for answer in answers)
    ending = "evaluations" if _has_spent_unconverged(evidence) else evidence.ended_by
    if is_unfinished:
        doubts.append(_CUT_SHORT.get(ending or "", "the run ended before the motes had converged"))
    elif last.lowest is not None:
        doubts.append(
            f"the sum is {last.value:.8g} here, and the run had measured {last.lowest:.8g} elsewhere"
        )
    if last.stale and last.follows_readings and not is_unfinished:
        doubts.append(f"the readings of {last.stale:,} of {last.alive:,} motes have changed since the answer")
    if last.counted > last.alive:
        doubts.append(f"the answer rests on {last.counted:,} motes, of which only {last.alive:,} are left")
    elif last.counted < last.alive and not (is_unfinished and (ending == "evaluations" or not last.counted)):
        doubts.append(
            f"only {last.counted:,} of {last.alive:,} motes were counted: "
            "the network may be split, or have links that work one way only"
        )
    elif silent := sum(answer is None or answer.estimate is None for answer in answers):
        doubts.append(f"{silent:,} of {last.alive:,} motes have no estimate")
    elif not last.agrees and not is_unfinished:
        doubts.append(f"the motes disagree by {last.disagreement:.3g}: the network may be split")
    if last.time_us != evidence.time_us:
        doubts.append(
            f"a mote was out of reach at the end, so the answer is that of {last.time_us / 1e6:g} s"
        )
    return doubts
