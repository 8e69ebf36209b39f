"""What is shown of a sum. The motes' own costs cannot be compared, so no mote has a fitness."""

from typing import Any

from dowsn_node.formulations.sums.verdict import SumVerdict
from dowsn_node.formulations.view import Cell, Chart, Fact, Point, View

SHOWN_ERRORS = 10


class SumView(View):
    verdict: SumVerdict
    value_label = study_label = "Sum"
    caption = (
        "The sum at the mean of the motes' estimates, over the motes in the swarm; the largest distance of "
        "an estimate from that mean; and how many motes the estimates rest on."
    )

    def headlines(self) -> list[Fact]:
        if (total := self.verdict.sum) is None:
            return []
        value = "no number" if total.value is None else f"{total.value:.8g}"
        facts = [
            Fact("sum", "Sum", value, "at the mean of the motes' estimates"),
            Fact("disagreement", "Disagreement", f"{total.disagreement:.3g}"),
            Fact("counted", "Counted", f"{total.counted:,} of {total.alive:,} motes"),
        ]
        if errors := total.standard_errors:
            text = ", ".join(f"{error:.3g}" for error in errors[:SHOWN_ERRORS])
            more = ", ..." if len(errors) > SHOWN_ERRORS else ""
            facts.append(Fact("standard_errors", "Std. errors", text + more))
        return facts

    def columns(self) -> dict[str, Cell]:
        costs = self.verdict.costs()
        texts = {node: f"{cost:.6g}" for node, cost in costs.items() if cost is not None}
        return super().columns() | {"cost": lambda mote: texts.get(mote.id, "-")}

    def point(self) -> Point | None:
        total = self.verdict.sum
        return Point("Solution", total.x) if total else None

    def brief(self) -> str:
        if (total := self.verdict.sum) is None:
            return super().brief()
        value = "without a number" if total.value is None else f"{total.value:.6g}"
        return f"sum {value}, {total.counted:,}/{total.alive:,} counted"

    def repr_fields(self, *, in_full: bool = False) -> dict[str, Any]:
        if (total := self.verdict.sum) is None:
            return {}
        if not in_full:
            return {"sum.value": total.value, "sum.doubts": len(total.doubts) or None}
        counted = f"{total.counted:,} of {total.alive:,} motes"
        return {"sum.value": total.value, "sum.x": total.x, "sum.counted": counted}

    def charts(self, selected: int | None = None) -> list[Chart]:
        last = self.evidence.measurement
        return [
            Chart("Sum", {"sum": last and last.value}),
            Chart("Disagreement", {"disagreement": last and last.disagreement}),
            Chart("Motes", {"counted": last and last.counted, "alive": last and last.alive}),
        ]
