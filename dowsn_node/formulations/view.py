"""What is shown of a verdict, as plain data. Every display of a run renders it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from dowsn_node.formulations.evidence import RUNNING, MoteEvidence
from dowsn_node.formulations.verdict import Verdict
from dowsn_node.numerics.arithmetic import FLOAT64, Vector
from dowsn_node.protocol import Answer

STOPPED = "stopped"
"""What a display calls a mote that was still running when its run was interrupted or failed."""

Cell = Callable[[MoteEvidence], str]


class Fact(NamedTuple):
    """One figure of the answer. `key` names it for programs, and `note` explains it."""

    key: str
    label: str
    text: str
    note: str = ""


class Point(NamedTuple):
    """The point that is the answer, and what to call it."""

    label: str
    x: Vector


class Chart(NamedTuple):
    """The values that one chart's curves have at this moment, by name. The first is the main one."""

    label: str
    values: dict[str, float | None]


class Colouring(NamedTuple):
    """What the motes' colours on a map stand for."""

    title: str
    shares: dict[int, float]
    """Each mote's place on the scale, from 0 (best) to 1 (worst). A mote that has none is grey."""
    ticks: tuple[str, str, str]
    """The labels at the start, the middle and the end of the scale."""
    grey: str
    """What grey stands for."""
    holders: frozenset[int] = frozenset()
    """The motes that hold the answer."""


class View:
    """The view of a verdict that has a value, on motes that each give an estimate."""

    value_label = "Value"
    study_label = "Value"
    """What a study calls the verdict's `network_value`."""
    caption = "The answer's value over time."
    """The caption of the charts."""
    shows_adoptions = False

    def __init__(self, verdict: Verdict) -> None:
        self.verdict = verdict
        self.evidence = verdict.evidence

    def headlines(self) -> list[Fact]:
        """Return the figures of the answer, with the main one first. There are none until there is one."""
        value = self.verdict.value
        return [] if value is None else [Fact("value", self.value_label, f"{value:.8g}")]

    def point(self) -> Point | None:
        """Return the answer if it is one point."""
        return None

    def brief(self) -> str:
        """Return the answer in a few words, for a line of progress."""
        value = self.verdict.value
        return "no solution yet" if value is None else f"{self.value_label.lower()} {value:.6g}"

    def interruption(self) -> str | None:
        """Return the answer with all its digits, for a call that Ctrl-C ends before it can return."""
        value, point = self.verdict.value, self.point()
        if value is None:
            return None
        return f"The {self.value_label.lower()} so far is {value!r}" + (f", at {point.x}" if point else "")

    def repr_fields(self, *, in_full: bool = False) -> dict[str, Any]:
        """Return the values for a result's `repr`, or `in_full` for its table in a notebook."""
        return {self.value_label.lower(): self.verdict.value}

    def warnings(self) -> list[str]:
        """Return all that a display must say beside the answer."""
        invalid = sum(mote.invalid for mote in self.evidence.motes)
        ranked = [f"{invalid:,} evaluations gave no number, and were ranked worst"] if invalid else []
        return [*ranked, *self.verdict.exceptions(), *self.verdict.warnings(), *self.verdict.doubts()]

    def caveats(self) -> list[str]:
        """Return what a study must know to compare this run's values, which the headlines' notes say."""
        return []

    def charts(self, selected: int | None = None) -> list[Chart]:
        """Return the same charts at every moment. They may have a curve for the `selected` mote."""
        return [Chart(self.value_label, {self.value_label.lower(): self.verdict.value})]

    def state_of(self, mote: MoteEvidence) -> str:
        """Return a mote's state. None is running once the run is not."""
        return STOPPED if mote.state == RUNNING and self.evidence.state != RUNNING else mote.state

    def columns(self) -> dict[str, Cell]:
        """Return the columns that say what each mote has found, by title."""
        return {"converged": _converged_cell, "counted": _counted_cell}

    def estimate_of(self, mote: MoteEvidence) -> Vector | None:
        """Return a mote's own answer, if its algorithm gives one."""
        return FLOAT64.unpack(mote.answer.estimate) if mote.answer and mote.answer.estimate else None

    def colouring(self) -> Colouring:
        """Return the motes' colours."""
        said = {mote.id: (mote.answer or Answer()).converged for mote in self.evidence.motes}
        shares = {
            node: 0.0 if converged else 1.0 for node, converged in said.items() if converged is not None
        }
        return Colouring("Converged", shares, ("converged", "", "searching"), "does not say")


def time_text(time_s: float) -> str:
    """Return a time on the run's clock to the millisecond, such as "12.53 s"."""
    return f"{time_s:.3f}".rstrip("0").rstrip(".") + " s"


def coordinate_texts(x: Vector) -> list[str]:
    """Return each variable with six digits, or with two decimals if that is more, as UTM metres need."""
    digits = (math.floor(math.log10(abs(value))) + 3 if 1e4 <= abs(value) < 1e12 else 6 for value in x)
    return [f"{value:.{count}g}" for value, count in zip(x, digits, strict=True)]


def _converged_cell(mote: MoteEvidence) -> str:
    return {True: "yes", False: "no", None: "-"}[(mote.answer or Answer()).converged]


def _counted_cell(mote: MoteEvidence) -> str:
    counted = (mote.answer or Answer()).counted
    return "-" if counted is None else str(counted)
