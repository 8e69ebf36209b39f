"""A study's figures. Each row of a table gets a panel, with a line in it for each column."""

import itertools
import math
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dowsn.report import study_lifetime, style
from dowsn.report.costs import STATES, power_mw
from dowsn.report.page import FigureSpec
from dowsn.report.scale import FitnessScale
from dowsn.report.style import COLOURS, DASHES, MARKERS, Floats
from dowsn.study import paper
from dowsn.study.design import Comparison
from dowsn.study.store import Study
from dowsn.study.study_file import NAMED
from dowsn_broker.radio.hardware import TELOSB

MAX_PANELS = 15
MAX_PARTS = 8
MAX_MARKERS = 32


class _Runs(NamedTuple):
    """The curves and final results of one configuration's successful runs."""

    times_s: Floats
    fitness: Floats
    """The network fitness, indexed by run and time. `energy_mj` has the same shape."""
    energy_mj: Floats
    ends: Floats
    """One row for each run, with its final energy and final network fitness."""


_Panel = Callable[[Axes, dict[int, _Runs], int], None]


def figure_specs(study: Study, table: Comparison) -> tuple[list[FigureSpec], bool]:
    """Return a table's figures, and whether they cover the whole table.

    A large table is drawn in up to `MAX_PARTS` parts, each of which includes the reference column.
    """
    others = range(1, len(table.columns))
    parts = list(
        itertools.product(
            _batches(range(len(table.rows)), MAX_PANELS),
            [[0, *batch] for batch in _batches(others, len(COLOURS) - 1)] or [[0]],
        )
    )
    specs = []
    for number, (rows, columns) in enumerate(parts[:MAX_PARTS], 1):
        if not any(study.succeeded(table.cells[row][column]) for row in rows for column in columns):
            continue
        prefix = f"table-{table.number}-" if len(study.design.tables) > 1 else ""
        suffix, part = (f"-{number}", f" Part {number} of {len(parts)}.") if len(parts) > 1 else ("", "")
        configurations = [table.cells[row][column] for row in rows for column in columns]
        if any(outcome.batteries for each in configurations for outcome in study.succeeded(each)):
            titles = {row: _title(study, table, row, 60) for row in rows}
            caption = f"Motes alive, and a mote's mean charge: the means over the seeds.{part}"
            draw = partial(study_lifetime.draw_batteries, study, table, titles, columns)
            specs.append(FigureSpec(f"{prefix}batteries{suffix}", caption, draw))
        if not any(map(study.values, configurations)):
            continue
        for name, (panel, x_label, caption_end) in _KINDS.items():
            omits_seeds = panel is _draw_fitness_energy and len(study.selection.seeds) > MAX_MARKERS
            marker_note = f" Markers are drawn for {MAX_MARKERS} seeds." if omits_seeds else ""
            draw = partial(_draw_grid, study, table, rows, columns, panel, x_label)
            caption = f"{study.fitness_name} {caption_end}{marker_note}{part}"
            specs.append(FigureSpec(prefix + name + suffix, caption, draw))
    return specs, len(parts) <= MAX_PARTS


def _batches(places: range, size: int) -> list[range]:
    return [places[start : start + size] for start in range(0, len(places), size)]


def _gather_runs(study: Study, configuration: int) -> _Runs | None:
    """Gather a configuration's runs that have a fitness into arrays, or return None if it has none."""
    outcomes, ends = [], []
    for outcome in study.succeeded(configuration):
        if outcome.measures and outcome.measures.network_fitness is not None:
            outcomes.append(outcome)
            ends.append((outcome.measures.energy_mj, outcome.measures.network_fitness))
    if not outcomes:
        return None
    # A curve begins with its run's first solution, and one that has ended early keeps its last values.
    curves = [np.array(outcome.curve, float).reshape(-1, 3) for outcome in outcomes]
    if (goal := study.goal(configuration)).constrained:
        # A run that became feasible late ranks last until then, and cuts no other short.
        blank = max(curves, key=len).copy()
        blank[:, 1] = goal.signed(np.inf)
        curves = [
            np.vstack([blank[blank[:, 0] < curve[:, 0].min(initial=np.inf)], curve]) for curve in curves
        ]
    times_s = max((curve[:, 0] for curve in curves), key=lambda times: times.max(initial=0))
    times_s = times_s[times_s >= max(curve[:, 0].min(initial=np.inf) for curve in curves)]
    held = [curve[np.searchsorted(curve[:, 0], times_s, "right") - 1, 1:] for curve in curves]
    fitness, energy_mj = np.array(held).transpose(2, 0, 1)
    return _Runs(times_s, fitness, energy_mj, np.array(ends))


def _quantile(values: Floats, share: float) -> Floats:
    """Return a quantile over the runs (the first axis). Unlike numpy's quantile, it cannot overflow.

    It is NaN where it falls on a run without a feasible point.
    """
    ordered, place = np.sort(values, axis=0), share * (len(values) - 1)
    low, high = ordered[int(place)], ordered[int(np.ceil(place))]
    with np.errstate(over="ignore", invalid="ignore"):
        found = np.clip(low * (1 - place % 1) + high * (place % 1), low, high)
    return np.where(np.isfinite(found), found, np.nan)


def _title(study: Study, table: Comparison, row: int, width: int) -> str:
    """Return the title of a row's panel, wrapped at `width` characters."""
    labels = table.rows[row]
    if study.design.is_paper:
        return f"{labels[0]} {labels[1]}"
    words = [
        label if key in ("problem", "objective", "constraints", "algorithm", NAMED) else f"{key} = {label}"
        for key, label in zip(table.row_keys, labels, strict=True)
    ]
    return textwrap.fill(style.name(", ".join(words), 2 * width), width)


def _draw_grid(
    study: Study, table: Comparison, rows: range, columns: Sequence[int], panel: _Panel, x_label: str
) -> Figure:
    """Draw a figure with a panel for each of `rows`, in which `panel` draws a line for each of `columns`."""
    per_row = 2 if len(rows) == 4 else min(len(rows), 3)
    row_count = math.ceil(len(rows) / per_row)
    height_in = 0.6 + row_count * {1: 2.9, 2: 2.1, 3: 1.55}[per_row]
    figure = style.blank(height_in + 0.4 if row_count == 1 and per_row > 1 else height_in)
    for place, row in enumerate(rows):
        axes = figure.add_subplot(row_count, per_row, place + 1)
        axes.set_title(_title(study, table, row, 96 // per_row), y=1)
        found = {line: _gather_runs(study, table.cells[row][column]) for line, column in enumerate(columns)}
        if lines := {line: runs for line, runs in found.items() if runs}:
            panel(axes, lines, 8 - per_row)
            axes.xaxis.set_major_locator(MaxNLocator(10 - 2 * per_row + 1, steps=[1, 2, 5, 10]))
        else:
            has_runs = any(study.violations(table.cells[row][each]) for each in columns)
            text = "none feasible" if has_runs else "no run"
            axes.text(0.5, 0.5, text, ha="center", va="center", color=style.GREY)
            axes.set(xticks=[], yticks=[])
    figure.supxlabel(x_label)
    figure.supylabel(study.fitness_name)
    entries = []
    for line, column in enumerate(columns):
        marker = MARKERS[line] if panel is _draw_fitness_energy else ""
        key = style.key(marker, COLOURS[line], linestyle=DASHES[line], markersize=3.5, mfc="white", mew=0.7)
        entries.append((key, style.name(table.columns[column])))
    style.legend(figure, entries if len(table.columns) > 1 else [])
    return figure


def _draw_convergence(axes: Axes, lines: dict[int, _Runs], ticks: int) -> None:
    """Draw each configuration's median fitness over time, in a band between its quartiles."""
    bands = {line: [_quantile(runs.fitness, q) for q in (0.25, 0.5, 0.75)] for line, runs in lines.items()}
    scale = FitnessScale(np.concatenate([np.ravel(band) for band in bands.values()]), ticks)
    for line, runs in lines.items():
        low, median, high = scale(bands[line])
        axes.fill_between(runs.times_s, low, high, color=COLOURS[line], alpha=0.17, linewidth=0)
        axes.plot(runs.times_s, median, color=COLOURS[line], linestyle=DASHES[line])
    scale.label(axes)
    axes.set_xlim(0, max(runs.times_s.max(initial=0) for runs in lines.values()) or 1)


def _draw_fitness_energy(axes: Axes, lines: dict[int, _Runs], ticks: int) -> None:
    """Draw each configuration's median fitness against its median energy, and mark where its runs ended."""
    medians = {line: _quantile(runs.fitness, 0.5) for line, runs in lines.items()}
    ends = {line: runs.ends[:MAX_MARKERS].T for line, runs in lines.items()}
    scale = FitnessScale(
        np.concatenate([*medians.values(), *(fitness for _, fitness in ends.values())]), ticks
    )
    for line, runs in lines.items():
        colour, (energy_mj, fitness) = COLOURS[line], ends[line]
        axes.plot(_quantile(runs.energy_mj, 0.5), scale(medians[line]), color=colour, linestyle=DASHES[line])
        axes.plot(energy_mj, scale(fitness), MARKERS[line], color=colour, ms=2.8, mfc="none", mew=0.55)
    scale.label(axes)
    axes.set_xlim(0, 1.05 * max(runs.ends[:, 0].max() for runs in lines.values()) or 1)


# For each kind of figure: how to draw a panel, the label of its x axis, and the end of its caption.
_KINDS: dict[str, tuple[_Panel, str, str]] = {
    "convergence": (
        _draw_convergence,
        "Time (s)",
        "over time: the median over the seeds, in a band from the lower to the upper quartile.",
    ),
    "fitness-energy": (
        _draw_fitness_energy,
        "Energy of a mote (mJ)",
        "against a mote's mean energy: the medians as the runs go on, and a marker where each run ended.",
    ),
}


def energy_beside_paper(study: Study, table: Comparison) -> list[FigureSpec]:
    """Return the figure that compares a mote's energy by state with the paper's, if any run succeeded."""
    seconds: dict[str, Sequence[float]] = {}
    for dim in paper.DIMS:
        used = [row[0] for labels, row in zip(table.rows, table.cells, strict=True) if labels[-1] == str(dim)]
        ours = [[v for each in used for v in study.values(each, name)] for name in paper.ENERGY_COLUMNS[:4]]
        if ours[0]:
            seconds[f"DOWSN, n = {dim}"] = np.mean(ours, axis=1)
            seconds[f"paper, n = {dim}"] = paper.ENERGY[dim][:4]
    caption = (
        "A mote's mean energy by state. The paper's bars are its times at the same power for each state."
    )
    spec = FigureSpec(f"table-{table.number}-energy", caption, partial(_draw_energy, seconds))
    return [spec] if seconds else []


def _draw_energy(seconds: dict[str, Sequence[float]]) -> Figure:
    """Draw a stacked bar of energy for each entry of `seconds`, which holds the time in each state."""
    figure = style.blank(2.4)
    axes = figure.subplots()
    energy_mj = np.array(list(seconds.values())) * power_mw(TELOSB)
    places = [place + place // 2 * 0.5 for place in range(len(seconds))]
    for (state, colour), width, right in zip(STATES.items(), energy_mj.T, energy_mj.cumsum(1).T, strict=True):
        axes.barh(places, width, left=right - width, color=colour, label=state)
    axes.set_yticks(places, list(seconds))
    axes.invert_yaxis()
    axes.grid(False)
    axes.grid(axis="x")
    axes.set_xlabel("Energy (mJ)")
    style.legend(figure, style.entries(axes))
    return figure
