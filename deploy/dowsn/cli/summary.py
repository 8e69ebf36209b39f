"""Prints a result on standard output, as a summary for people or as JSON."""

import json
import math
import sys
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from dowsn.errors import printable
from dowsn.records.folders import resume_command
from dowsn.result import Result, view_of_result
from dowsn.result.motes import Node
from dowsn.result.outcome import ENDINGS, warnings_of
from dowsn.support import shell
from dowsn.support.console import format_lifetime, terminal_size, wrapped
from dowsn_node.formulations.evidence import FAILED, FINISHED, REMOVED, RUNNING
from dowsn_node.formulations.view import Cell, coordinate_texts

if TYPE_CHECKING:
    from rich.table import Table

BRIEF_MOTES = 30
SHOWN_VARIABLES = 30
_WIDTH, _LABEL_WIDTH = 79, 17
_GAP, _SHORTEST_NAME = 2, 10
_SPARE_LINES = 4  # for the prompt, and for a caution or the dashboard's address
_COLOURS = {"running": "green", "lost": "red", "failed": "red", "depleted": "yellow", "removed": "dim"}


class _Paragraph(NamedTuple):
    text: str
    style: str = ""


def print_json(result: Result, **more: Any) -> None:
    """Print the result as one JSON object, with `more` as additional keys."""
    click.echo(json.dumps(result.to_dict() | more, allow_nan=False))


def show(result: Result, folder: Path | None, as_json: bool, *, brief: bool = False) -> None:
    """Print a result as a summary or as JSON. `folder` is where the run is recorded, if that is known.

    With `brief`, a terminal gets only the first `BRIEF_MOTES` motes, and JSON is followed by the folder's
    name on standard error. If a terminal is too low for everything, the table of motes comes first, so that
    the answer stays on the screen.
    """
    if as_json:
        print_json(result)
        if brief and folder:
            click.echo(_folder_lines(result, folder), err=True)
        return
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=1000, soft_wrap=True)
    screen = terminal_size(sys.stdout)
    nodes = result.nodes[:BRIEF_MOTES] if brief and sys.stdout.isatty() else result.nodes
    answer = list(_answer_paragraphs(result))
    above = [_Paragraph(wrapped(_state_line(result), sys.stdout))]
    if answer:
        above += [_Paragraph(""), *answer]
    below = list(_closing_paragraphs(result, folder))
    if screen:
        room = screen.lines - _SPARE_LINES
        if _height([*answer, *below], screen.columns) > room:  # even without the table
            below += answer[:1]
        if _height([*above, *below], screen.columns) + len(nodes) + 2 > room:
            above, below = [], [_Paragraph(""), *above, *below]
    for text, style in above:
        console.print(text, style=style)
    if nodes:
        console.print()
        console.print(_mote_table(result, nodes, screen.columns if screen else None))
        if len(nodes) < len(result.nodes):
            console.print(f"... and {len(result.nodes) - len(nodes):,} more, which `dowsn status` lists")
    for text, style in below:
        console.print(text, style=style)


def _height(paragraphs: list[_Paragraph], columns: int) -> int:
    """Return how many lines the paragraphs take on a terminal of this width."""
    return sum(math.ceil(len(line) / columns) or 1 for each in paragraphs for line in each.text.split("\n"))


def _answer_paragraphs(result: Result) -> Iterator[_Paragraph]:
    """Yield what the run has found, with the main figure first."""
    view = view_of_result(result)
    for index, fact in enumerate(view.headlines()):
        label = f"{fact.label} ".ljust(_LABEL_WIDTH) if fact.label else ""
        note = f" ({fact.note})" if fact.note else ""
        yield _Paragraph(f"{label}{fact.text}{note}", "" if index else "bold")
    if point := view.point():
        yield _Paragraph(_point_lines(*point))


def _closing_paragraphs(result: Result, folder: Path | None) -> Iterator[_Paragraph]:
    """Yield the radio's counts, the warnings, the batteries' lives and where the run is saved."""
    if result.nodes:
        yield _Paragraph(f"\n{_radio_lines(result)}")
    for warning in warnings_of(result):
        yield _Paragraph(textwrap.fill(f"Warning: {warning}.", _WIDTH, break_on_hyphens=False), "yellow")
    for sentence in _battery_sentences(result):
        yield _Paragraph(textwrap.fill(sentence, _WIDTH, break_on_hyphens=False))
    if folder:
        yield _Paragraph(_folder_lines(result, folder))


def _state_line(result: Result) -> str:
    when = f"{result.time_s:.2f}".rstrip("0").rstrip(".") + f" s (seed {result.seed})"
    if result.state == FINISHED:
        return f"Finished at {when}: {ENDINGS[result.ended_by or '']}."
    if result.state == FAILED:
        return f"Failed at {when}: {(result.error or 'cause unknown').splitlines()[0].rstrip(':')}."
    if result.state != RUNNING:
        return f"Interrupted at {when}."
    live = result.live
    if live is None or live.waiting_for:
        return (
            f"Starting (seed {result.seed}): {live.waiting_for if live else 'its'} motes have yet to connect."
        )
    if live.paused:
        return f"Paused at {when}: `dowsn speed 1` lets it go on."
    held = f" Mote {live.held_by} holds the clock." if live.held_by else ""
    return f"Running at {when}, at speed {f'{live.speed:g}' if live.speed else 'max'}.{held}"


def _battery_sentences(result: Result) -> Iterator[str]:
    """Yield what the summary says of the batteries: the deaths so far, or else the projected life."""
    batteries = {node.id: node.battery for node in result.nodes if node.battery and node.state != REMOVED}
    lives = {node: each.projected_life_days for node, each in batteries.items() if each.projected_life_days}
    if result.first_death_s is not None:
        yield f"The first battery ran out at {_time_of_death(result.first_death_s)}."
        deaths_s = [each.death_s for each in batteries.values() if each.death_s is not None]
        if len(deaths_s) == len(batteries) > 1:
            yield f"The last ran out at {_time_of_death(max(deaths_s))}."
        if len(deaths_s) == len(batteries) and result.state == RUNNING:
            yield "Every battery is empty: --until all-dead would have ended the run."
    elif lives:
        shortest, longest = min(lives, key=lives.__getitem__), max(lives.values())
        yield (
            f"At their mean power, the batteries last from {format_lifetime(lives[shortest] * 86_400)} "
            f"(mote {shortest}) to {format_lifetime(longest * 86_400)}."
        )


def _time_of_death(time_s: float) -> str:
    return f"{time_s:.2f} s" + (f" ({format_lifetime(time_s)})" if time_s >= 3600 else "")


def _point_lines(label: str, x: list[float]) -> str:
    values = coordinate_texts(x[:SHOWN_VARIABLES])
    if len(x) > SHOWN_VARIABLES:
        values.append(f"... (--json gives all {len(x):,})")
    return _labelled(label, values, " ")


def _labelled(label: str, items: list[str], separator: str = ", ") -> str:
    """Return a label followed by its items, wrapped between items and never within one."""
    text = separator.join(item.replace(" ", "\0") for item in items)
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_on_hyphens=False,
    ).replace("\0", " ")


def _mote_table(result: Result, nodes: list[Node], width: int | None) -> "Table":
    """Return the table of motes. To fit `width`, it loses its least needed columns and then cuts names."""
    from rich.cells import cell_len
    from rich.table import Table
    from rich.text import Text

    columns = _mote_columns(result, nodes)
    widths = {title: max(map(cell_len, [title, *cells])) for title, cells in columns.items()}

    def excess() -> int:
        return max(0, sum(widths.values()) + _GAP * (len(widths) - 1) - width) if width else 0

    for title in ("pid", "memory"):
        if excess():
            widths.pop(title, None)
    names = [title for title in ("label", "host", "algorithm") if title in widths]
    while excess() and widths[longest := max(names, key=widths.__getitem__)] > _SHORTEST_NAME:
        widths[longest] -= 1
    for title in ("algorithm", "adopted", "counted", "host", "evals", "label"):
        if excess():
            widths.pop(title, None)
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, _GAP))
    for title in widths:
        table.add_column(title, justify="left" if title in (*names, "state") else "right")
    for row in zip(*(columns[title] for title in widths), strict=True):
        cells = []
        for (title, room), cell in zip(widths.items(), row, strict=True):
            while cell_len(cell) > room:  # names often differ only at the end
                cell = f"…{cell[2:]}"
            cells.append(Text(cell, _COLOURS.get(cell, "") if title == "state" else ""))
        table.add_row(*cells)
    return table


def _mote_columns(result: Result, nodes: list[Node]) -> dict[str, list[str]]:
    """Return the cells of each column that applies to these motes, by the column's title."""
    motes_in = Counter((node.host, node.pid) for node in nodes)
    view = view_of_result(result)
    evidence = {mote.id: mote for mote in view.evidence.motes}

    def of_evidence(cell: Cell) -> Callable[[Node], str]:
        return lambda node: cell(evidence[node.id])

    first, *others = [(title, of_evidence(cell)) for title, cell in view.columns().items()]
    cell_of: dict[str, Callable[[Node], str]] = {"mote": lambda node: str(node.id)}
    if any(node.label for node in nodes):
        cell_of["label"] = lambda node: printable(node.label or "-")
    if len({node.host for node in nodes if node.host}) > 1:
        cell_of["host"] = lambda node: printable((node.host or "-")[:64])
    cell_of |= {
        "pid": lambda node: str(node.pid or "-"),
        "state": of_evidence(view.state_of),
        "algorithm": lambda node: printable(node.algorithm[:64]),
        **dict([first]),
        "evals": lambda node: str(node.evaluations),
        **dict(others),
        "energy": lambda node: f"{node.energy.energy_mj:.1f} mJ",
    }
    if any(node.battery for node in nodes):
        cell_of["charge"] = _charge_cell
    else:
        cell_of["memory"] = lambda node: _memory_cell(node, motes_in[node.host, node.pid])
    return {title: list(map(cell, nodes)) for title, cell in cell_of.items()}


def _charge_cell(node: Node) -> str:
    return f"{node.battery.remaining_mah / node.battery.capacity_mah:.1%}" if node.battery else "-"


def _memory_cell(node: Node, motes_in_its_process: int) -> str:
    if node.memory.process_bytes is None:
        return "-"
    return "shared" if motes_in_its_process > 1 else f"{node.memory.process_bytes / 2**20:.1f} MiB"


def _radio_lines(result: Result) -> str:
    """Return the summary's lines on the frames that were sent and on their receptions."""
    radio = result.radio
    outcomes = {"delivered": radio.delivered, "collided": radio.collided, "lost": radio.lost}
    if radio.overflowed:
        outcomes["overflowed"] = radio.overflowed
    frames = [f"{radio.sent:,} sent" + (f" (up to {radio.max_payload_bytes} bytes)" if radio.sent else "")]
    if radio.dropped_busy:
        frames.append(f"{radio.dropped_busy:,} dropped at a busy channel")
    if not (total := sum(outcomes.values())):
        return _labelled("Frames", frames)
    shares = [f"{count:,} {name} ({count / total:.1%})" for name, count in outcomes.items()]
    return f"{_labelled('Frames', frames)}\n{_labelled('Receptions', shares)}"


def _folder_lines(result: Result, folder: Path) -> str:
    """Return the lines that say where the run is saved and, if it ended early, how to resume it."""
    lines = "Saved in".ljust(_LABEL_WIDTH) + shell.command(folder)
    if command := resume_command(result, folder):
        lines += f"\n{'To carry on':{_LABEL_WIDTH}}{command}"
    return lines
