"""A run's answer, and whether it can be trusted. Nothing else in DOWSN decides either."""

from typing import Any, ClassVar

from dowsn_node.formulations.evidence import FINISHED, LOST, PRESENT, Evidence, crash_remarks
from dowsn_node.numerics.arithmetic import Vector
from dowsn_node.protocol import MAX_EXCEPTIONS


class Verdict:
    """The answer that some evidence gives. This class takes the value of the judge's measurement, if any."""

    lack = "it ended without an answer"
    """The warning that a study gives for a run that has no `value`."""
    study_measures: ClassVar[tuple[str, ...]] = ()
    """The measures of a study that only this kind of problem has. `measures` returns them."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.value = evidence.measurement.value if evidence.measurement else None
        """The objective's value at the answer, or None while there is none."""
        self.x: Vector | dict[int, Vector] | None = None
        """The answer: one point, or a point for each mote."""
        self.violation: float | None = None

    @property
    def network_value(self) -> float | None:
        """The value by which a study compares runs, and which its curves follow."""
        return self.value

    @property
    def has_begun(self) -> bool:
        """Whether a study's curve of `network_value` may start."""
        return True

    @property
    def success(self) -> bool:
        """Whether the run has ended with an answer that nothing speaks against."""
        has_lost_all = self._lost() and self.evidence.ended_by == "no_motes"
        has_ended_well = self.evidence.state == FINISHED and not has_lost_all
        return has_ended_well and self.value is not None and not self.doubts()

    @property
    def converged(self) -> bool:
        """Whether a local descent has met its tolerance at the answer. By default, every mote must say so."""
        answers = [mote.answer for mote in self.evidence.motes if mote.state in PRESENT]
        return self.success and bool(answers) and all(answer and answer.converged for answer in answers)

    def doubts(self) -> list[str]:
        """Return the reasons why the answer may be wrong. Each takes `success` away."""
        return [mote.answer.doubt for mote in self.evidence.motes if mote.answer and mote.answer.doubt][:1]

    def warnings(self) -> list[str]:
        """Return what the user must know of the answer, although it leaves `success` as it is."""
        return []

    def remarks(self) -> list[str]:
        """Return the clauses with which a result's message goes on, before the warnings and the doubts."""
        lost = self._lost()
        remarks = [f"{lost} of {len(self.evidence.motes)} motes were lost"] if lost else []
        if self.value is not None and (invalid := sum(mote.invalid for mote in self.evidence.motes)):
            remarks.insert(0, f"{invalid:,} evaluations gave no number")
        if not self.evidence.error:  # which names the point itself
            remarks += crash_remarks(self.evidence.motes)
        return remarks + self.exceptions()

    def exceptions(self) -> list[str]:
        """Return the first exception of each type that was ranked worst."""
        first: dict[str, str] = {}
        for mote in self.evidence.motes:
            for kind, text in mote.observations.exceptions.items() if mote.observations else ():
                first.setdefault(kind, f"mote {mote.id} met {text}")
        return list(first.values())[:MAX_EXCEPTIONS]

    def costs(self) -> dict[int, float | None]:
        """Return each mote's share of `value`, by id, where that is a total of their own costs."""
        return dict(self.evidence.measurement.costs) if self.evidence.measurement else {}

    def result_fields(self) -> dict[str, Any]:
        """Return those fields of `dowsn.Result` that hold this kind of answer."""
        return {}

    def measures(self) -> dict[str, Any]:
        """Return the values of `study_measures`, for a run that has a `value`."""
        return {}

    def _lost(self) -> int:
        return sum(mote.state == LOST for mote in self.evidence.motes)
