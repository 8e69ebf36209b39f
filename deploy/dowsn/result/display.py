"""How results look at a prompt and in a notebook: a short `repr`, and an HTML table."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dowsn.result import Result
    from dowsn.result.motes import Node

SHOWN_VARIABLES, SHOWN_MOTES = 10, 30


def brief(value: Any) -> str:
    """Return a value as text, with numbers rounded and a long point cut short."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        more = [f"... {len(value) - SHOWN_VARIABLES:,} more"] * (len(value) > SHOWN_VARIABLES)
        return f"[{', '.join([*map(brief, value[:SHOWN_VARIABLES]), *more])}]"
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def fitness_text(node: "Node", missing: str, digits: int = 6) -> str:
    """Return a mote's fitness for a table, or how infeasible its best is, or `missing` if it has none."""
    if node.fitness is not None:
        return f"{node.fitness:.{digits}g}"
    return missing if node.constr_violation is None else f"infeasible by {node.constr_violation:.3g}"


def answer_columns(result: "Result") -> dict[str, Callable[["Node"], str]]:
    """Return the two columns that say what each mote has found. In a sum no mote has a fitness."""
    if result.sum is None and any(node.estimate is None or node.fitness is not None for node in result.nodes):
        return {"fitness": lambda node: fitness_text(node, "-"), "adopted": lambda node: str(node.adopted)}
    return {
        "converged": lambda node: {True: "yes", False: "no", None: "-"}[node.converged],
        "counted": lambda node: "-" if node.counted is None else str(node.counted),
    }


def result_repr(result: "Result") -> str:
    """Return the one line that stands for a result, however many motes and variables it has."""
    facts = ", ".join(f"{name}={text}" for name, text in _facts(result).items())
    return f"<Result {facts}>"


def result_html(result: "Result") -> str:
    """Return a table of a result's main facts, and one of its first motes."""
    facts, best = _facts(result), result.best
    if best and best.feasible:
        facts["best.x"] = brief(best.x)
    if total := result.sum:
        facts |= {"sum.x": brief(total.x), "sum.counted": f"{total.counted:,} of {total.alive:,} motes"}
        facts |= {"sum.doubts": "; ".join(total.doubts)} if total.doubts else {}
    if result.network_fitness is not None:
        facts["network_fitness"] = brief(result.network_fitness)
    facts["radio"] = f"{result.radio.sent:,} frames sent, {result.radio.delivered:,} delivered"
    (first, first_of), (second, second_of) = answer_columns(result).items()
    header = ("id", "state", "algorithm", first, "evaluations", second, "energy_mj")
    rows = [
        (
            *(node.id if node.label is None else f"{node.id} ({node.label})", node.state, node.algorithm),
            *(first_of(node), node.evaluations, second_of(node), f"{node.energy.energy_mj:.1f}"),
        )
        for node in result.nodes[:SHOWN_MOTES]
    ]
    motes = f"<table><thead>{_row(header, 'th')}</thead><tbody>{''.join(map(_row, rows))}</tbody></table>"
    hidden = len(result.nodes) - len(rows)
    return facts_html(facts) + motes * bool(rows) + f"<p>… and {hidden:,} more in nodes</p>" * bool(hidden)


def facts_html(facts: Mapping[str, str]) -> str:
    """Return a table with a row for each name and its text."""
    rows = (
        f'<tr><th>{html.escape(name)}</th><td style="text-align: left">{html.escape(text)}</td></tr>'
        for name, text in facts.items()
    )
    return f"<table><tbody>{''.join(rows)}</tbody></table>"


def _facts(result: "Result") -> dict[str, str]:
    best, error = result.best, result.error and result.error.partition("\n")[0].rstrip(":")
    facts = {
        "state": result.state,
        "ended_by": result.ended_by,
        "error": error and repr(error[:100]),
        "best.fitness": best.fitness if best and best.feasible else None,
        "sum.value": result.sum and result.sum.value,
        "sum.doubts": (result.sum and len(result.sum.doubts)) or None,
        "constr_violation": result.constr_violation,
        "nodes": len(result.nodes),
        "evaluations": sum(node.evaluations for node in result.nodes),
        "time_s": result.time_s,
        "seed": result.seed,
    }
    return {name: brief(value) for name, value in facts.items() if value is not None}


def _row(cells: Sequence[object], tag: str = "td") -> str:
    return f"<tr>{''.join(f'<{tag}>{html.escape(str(cell))}</{tag}>' for cell in cells)}</tr>"
