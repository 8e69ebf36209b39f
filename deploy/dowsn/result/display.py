"""How results look at a prompt and in a notebook: a short `repr`, and an HTML table."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dowsn_node.formulations.view import View

if TYPE_CHECKING:
    from dowsn.result import Result

SHOWN_VARIABLES, SHOWN_MOTES = 10, 30


def brief(value: Any) -> str:
    """Return a value as text, with numbers rounded and a long point cut short."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        more = [f"... {len(value) - SHOWN_VARIABLES:,} more"] if len(value) > SHOWN_VARIABLES else []
        return f"[{', '.join([*map(brief, value[:SHOWN_VARIABLES]), *more])}]"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def result_repr(result: "Result", view: View) -> str:
    """Return the one line that stands for a result, however many motes and variables it has."""
    answer = view.repr_fields() | {"warnings": len(view.warnings()) or None}
    facts = ", ".join(f"{name}={text}" for name, text in _facts(result, answer).items())
    return f"<Result {facts}>"


def result_html(result: "Result", view: View) -> str:
    """Return a table of a result's main facts, and one of its first motes."""
    facts = _facts(result, view.repr_fields(in_full=True))
    if warnings := view.warnings():
        facts["warnings"] = "; ".join(warnings)
    facts["radio"] = f"{result.radio.sent:,} frames sent, {result.radio.delivered:,} delivered"
    columns, motes = view.columns(), {mote.id: mote for mote in view.evidence.motes}
    header = ("id", "state", "algorithm", *columns, "evaluations", "energy_mj")
    rows = [
        (
            node.id if node.label is None else f"{node.id} ({node.label})",
            *(view.state_of(mote), node.algorithm, *(cell(mote) for cell in columns.values())),
            *(node.evaluations, f"{node.energy.energy_mj:.1f}"),
        )
        for node in result.nodes[:SHOWN_MOTES]
        if (mote := motes.get(node.id))
    ]
    page = facts_html(facts)
    if rows:
        page += f"<table><thead>{_row(header, 'th')}</thead><tbody>{''.join(map(_row, rows))}</tbody></table>"
    if hidden := len(result.nodes) - len(rows):
        page += f"<p>… and {hidden:,} more in nodes</p>"
    return page


def facts_html(facts: Mapping[str, str]) -> str:
    """Return a table with a row for each name and its text."""
    rows = (
        f'<tr><th>{html.escape(name)}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in facts.items()
    )
    return f"<table><tbody>{''.join(rows)}</tbody></table>"


def _facts(result: "Result", answer: Mapping[str, Any]) -> dict[str, str]:
    error = result.error and result.error.partition("\n")[0].rstrip(":")
    facts = {
        "state": result.state,
        "ended_by": result.ended_by,
        "error": error and repr(error[:100]),
        **answer,
        "nodes": len(result.nodes),
        "evaluations": sum(node.evaluations for node in result.nodes),
        "time_s": result.time_s,
        "seed": result.seed,
    }
    return {name: brief(value) for name, value in facts.items() if value is not None}


def _row(cells: Sequence[object], tag: str = "td") -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
