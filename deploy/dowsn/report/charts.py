"""The convergence figure of a run whose motes have no bests: a panel for each of the view's charts."""

from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dowsn.report import style
from dowsn.report.history import RunHistory
from dowsn.report.page import FigureSpec
from dowsn.report.scale import FitnessScale
from dowsn.report.style import BLUE, GREY, INK, VERMILION
from dowsn.result import view_of_result


def figure_spec(history: RunHistory) -> FigureSpec:
    """Return the figure, with the view's caption."""
    return FigureSpec("convergence", view_of_result(history.result).caption, partial(_draw, history))


def _draw(history: RunHistory) -> Figure:
    times_s, charts = history.progress.times_s, history.charts
    heights = [2.0, *[1.2] * (len(charts) - 1)]
    figure = style.blank(sum(heights))
    panels = figure.subplots(len(charts), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, chart, colour in zip(panels, charts, cycle([BLUE, VERMILION, INK]), strict=False):
        rows = np.array(list(chart.values.values()), float)
        if all(type(value) is not float for row in chart.values.values() for value in row):  # counts
            axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
            axes.set_ylim(0, 1.15 * np.nanmax(rows, initial=1))
        else:
            scale = FitnessScale(rows, 5)
            rows = scale(rows)
            scale.label(axes)
        (main_name, main_row), *others = zip(chart.values, rows, strict=True)
        for name, row in others:
            axes.step(times_s, row, where="post", color=GREY, lw=3, alpha=0.5, label=name)
        end_dot: dict[str, Any] = {"marker": ".", "markevery": [-1], "clip_on": False}
        axes.step(times_s, main_row, where="post", color=colour, label=main_name, **end_dot)
        axes.set_ylabel(chart.label)
        if others:
            axes.legend(loc="lower right", ncols=len(rows))
    panels[-1].set(xlabel="Time (s)", xlim=(0, times_s[-1]))
    figure.align_ylabels()
    return figure
