"""What the page shows of the run's answer at one moment: the formulation's view, as JSON."""

from typing import Any

from dowsn.dashboard.record_index import RecordIndex
from dowsn_node.formulations import view_of
from dowsn_node.formulations.evidence import PRESENT, RUNNING, Evidence, MoteEvidence
from dowsn_node.formulations.view import Fact, View, coordinate_texts, time_text


def moment(index: RecordIndex, time_s: float, evidence: Evidence, selected: int | None) -> dict[str, Any]:
    """Return the headlines, the point, the charts' values, and each mote's mark on the map."""
    view = view_of(evidence)
    colouring, point = view.colouring(), view.point()
    title, cell = next(iter(view.columns().items()))
    mote = next((mote for mote in evidence.motes if mote.id == selected), None)
    return {
        "time": time_s,
        "stopped": evidence.state != RUNNING,
        "headlines": [
            fact._asdict() for fact in view.headlines() or [Fact("best", view.value_label, "none yet")]
        ],
        "point": point and [point.label, ", ".join(coordinate_texts(point.x))],
        "charts": [chart.values for chart in view.charts(selected or 0)],
        "colouring": {"title": colouring.title, "ticks": colouring.ticks, "grey": colouring.grey},
        "holders": colouring.holders,
        "column": title,
        "marks": {mote.id: [colouring.shares.get(mote.id), cell(mote)] for mote in evidence.motes},
        "selected": mote and {"id": mote.id, "facts": _mote_facts(index, time_s, view, mote)},
    }


def _mote_facts(index: RecordIndex, time_s: float, view: View, mote: MoteEvidence) -> list[tuple[str, str]]:
    """Return the inspector's rows on what a mote has found and when it left."""
    facts = [(title.capitalize(), cell(mote)) for title, cell in view.columns().items()]
    row, is_adopted = index.replay.histories[mote.id].best_row(time_s)
    if row:
        origin = f"adopted from mote {row[3]:.0f}" if is_adopted else "found here"
        facts.append(("Its best", f"{origin} at {time_text(row[0])}"))
    if estimate := view.estimate_of(mote):
        facts.append(("Estimate", ", ".join(coordinate_texts(estimate))))
    if mote.answer and (mean := mote.answer.estimate_fitness) is not None:
        facts.append(("Mean there", f"{mean:.8g} ± {mote.answer.estimate_error or 0:.2g}"))
    if mote.state not in PRESENT:
        left = [each for each in index.replay.departures if each.node == mote.id and each.time_s <= time_s]
        for last in left[-1:]:
            order = f"the {_ordinal(last.order)} to be {last.state}"
            facts.insert(0, ("Left", f"at {time_text(last.time_s)}, {order}"))
    return facts


def _ordinal(number: int) -> str:
    ending = "th" if 11 <= number % 100 <= 13 else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number:,}{ending}"
