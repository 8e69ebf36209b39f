"""A study's figures of lifetime: configurations ranked by a metric, and motes alive and charge over time."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dowsn.report import style
from dowsn.report.page import FigureSpec
from dowsn.report.scale import FitnessScale
from dowsn.report.style import BLUE, COLOURS, DASHES, GREY, INK, VERMILION, Floats
from dowsn.study.design import Comparison
from dowsn.study.metrics import METRICS
from dowsn.study.ranking import Ranked, lifetime_in_words, ranking, verdict
from dowsn.study.store import Study
from dowsn.support.console import time_unit

MAX_RANKED = 40
MAX_MARKERS = 32
LOGARITHMIC_FROM = 20  # an axis is logarithmic where the largest value is this many times the smallest


def ranking_spec(study: Study, table: Comparison, metric: str) -> list[FigureSpec]:
    """Return the figure that ranks a table's cells by a metric, or none if there is nothing to rank."""
    if len(ranked := ranking(study, table, metric)) < 2:
        return []
    caption = (
        f"{METRICS[metric].label}, best first, beside the {study.fitness_name.lower()} at the end. "
        "A dot is the mean over the seeds, and a stroke one run."
    )
    if any(each.cell.censored for each in ranked):
        caption += " A triangle is a run that ended before that death."
    if len(ranked) > MAX_RANKED:
        caption += f" These are the best {MAX_RANKED} of {len(ranked):,}."
    name = f"ranking-{metric.replace('_', '-')}"
    return [FigureSpec(name, caption, partial(_draw_ranking, study, ranked[:MAX_RANKED], metric))]


def _draw_ranking(study: Study, ranked: list[Ranked], metric: str) -> Figure:
    figure = style.blank(0.8 + 0.19 * len(ranked))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[5, 2])
    described = METRICS[metric]
    means = np.array([each.cell.mean for each in ranked], float)
    label, factor = described.label, 1.0
    if described.life_unit_s:
        unit, unit_s = time_unit(means.max() * described.life_unit_s)
        label, factor = f"{label.rpartition(' (')[0]} ({unit})", described.life_unit_s / unit_s
    winner = verdict(ranked, metric).winner
    for place, each in enumerate(ranked):
        for value, censored, *_ in each.sample[:MAX_MARKERS]:
            left.plot(value * factor, place, ">" if censored else "|", color=GREY, ms=6, mew=0.7, mfc="none")
        left.plot(means[place] * factor, place, "o", color=VERMILION if each is winner else BLUE, ms=3.5)
        words = lifetime_in_words(each, metric) if described.life_unit_s else f"{means[place]:.4g}"
        left.text(1.02, place, words, transform=left.get_yaxis_transform(), va="center", fontsize=7)
    if means.min() > 0 and means.max() > LOGARITHMIC_FROM * means.min():
        left.set_xscale("log")
        _label_plainly(left.xaxis)
    elif means.min() >= 0:
        left.set_xlim(0, None)
    left.set_yticks(range(len(ranked)), [style.name(each.name, 64) for each in ranked])
    left.set(xlabel=label, ylim=(len(ranked) - 0.4, -0.6))
    left.get_yticklabels()[0].set_fontweight("bold" if winner else "normal")
    _draw_fitness(right, [study.values(each.configuration) for each in ranked])
    right.set_xlabel(study.fitness_name)
    return figure


def _draw_fitness(axes: Axes, fitnesses: list[list[float]]) -> None:
    """Draw each configuration's final network fitness on a row of its own."""
    shown = {place: values[:MAX_MARKERS] for place, values in enumerate(fitnesses) if values}
    if not shown:
        axes.set_axis_off()
        return
    means = np.array([np.sum(np.divide(values, len(values))) for values in fitnesses if values])
    scale = FitnessScale(np.concatenate([means, *shown.values()]), 3)
    for place, values in shown.items():
        axes.plot(scale(np.array(values)), [place] * len(values), "|", color=GREY, ms=5, mew=0.7)
    axes.plot(scale(means), list(shown), "o", color=INK, ms=3)
    scale.label(axes, horizontal=True)
    axes.tick_params(left=False)


def _label_plainly(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, as the report's style sets no mathematics."""
    axis.set_major_locator(LogLocator(numticks=6))
    axis.set_major_formatter("{x:,g}")
    axis.set_minor_formatter(NullFormatter())


def battery_curves(study: Study, configuration: int) -> Floats | None:
    """Return rows of the time, the motes alive and the share of charge left, as means over the seeds.

    They stop where the first run does, unless all its motes were dead by then.
    """
    curves = [np.array(outcome.batteries) for outcome in study.succeeded(configuration) if outcome.batteries]
    if not curves:
        return None
    end_s = min([curve[-1, 0] for curve in curves if curve[-1, 1]] or [max(curve[-1, 0] for curve in curves)])
    early_s = np.geomspace(end_s / 1e4, end_s, 40)  # for a logarithmic axis
    times_s = np.unique(np.concatenate([early_s, *(curve[:, 0] for curve in curves)]))
    times_s = times_s[times_s <= end_s]
    alive = [curve[np.maximum(np.searchsorted(curve[:, 0], times_s, "right") - 1, 0), 1] for curve in curves]
    charge = [np.interp(times_s, [0, *curve[:, 0]], [1, *curve[:, 2]]) for curve in curves]
    return np.array([times_s, np.mean(alive, axis=0), np.mean(charge, axis=0)])


def draw_batteries(study: Study, table: Comparison, titles: dict[int, str], columns: Sequence[int]) -> Figure:
    """Draw motes alive and charge left, with a pair of panels for each row of the table that has a title."""
    curves = {
        (row, line): found
        for row in titles
        for line, column in enumerate(columns)
        if (found := battery_curves(study, table.cells[row][column])) is not None
    }
    ends_s = [curve[0, -1] for curve in curves.values()]
    unit, unit_s = time_unit(max(ends_s))
    figure = style.blank(0.9 + 1.25 * len(titles) + (0.6 if len(titles) == 1 else 0))
    grid = figure.subplots(len(titles), 2, sharex=True, sharey="col", squeeze=False)
    panels = dict(zip(titles, grid, strict=True))
    for (row, line), (times_s, alive, charge) in curves.items():
        look = {"color": COLOURS[line], "linestyle": DASHES[line]}
        panels[row][0].step(np.append(0, times_s / unit_s), [alive[0], *alive], where="post", **look)
        panels[row][1].plot(np.append(0, times_s / unit_s), [100, *100 * charge], **look)
    for row, (left, right) in panels.items():
        left.set(title=titles[row], ylabel="Motes alive")
        right.set(ylabel="Charge left (%)", ylim=(0, 105))
    first = grid[0, 0]
    first.set_ylim(0, 1.05 * max(curve[1].max() for curve in curves.values()) or 1)
    first.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    if max(ends_s) > LOGARITHMIC_FROM * min(ends_s):
        first.set(xscale="log", xlim=(min(ends_s) / unit_s / 5, 1.2 * max(ends_s) / unit_s))
        _label_plainly(first.xaxis)
    else:
        first.set_xlim(0, 1.02 * max(ends_s) / unit_s)
    figure.supxlabel(f"Time ({unit})")
    entries = [
        (style.key("", COLOURS[line], linestyle=DASHES[line]), style.name(table.columns[column]))
        for line, column in enumerate(columns)
    ]
    style.legend(figure, entries if len(table.columns) > 1 else [])
    return figure
