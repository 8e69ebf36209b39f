"""What a report shows of a sum: its headlines, and its convergence in place of the motes' bests."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dowsn.report import style
from dowsn.report.history import RunHistory
from dowsn.report.page import FigureSpec
from dowsn.report.scale import FitnessScale
from dowsn.report.style import BLUE, GREY, INK, VERMILION
from dowsn.result.sums import Sum


def headlines(total: Sum) -> list[tuple[str, str]]:
    """Return the labels and values that stand at the top of the page."""
    return [
        ("Sum", "no number" if total.value is None else f"{total.value:.8g}"),
        ("Disagreement", f"{total.disagreement:.3g}"),
        ("Counted", f"{total.counted:,} of {total.alive:,} motes"),
    ]


def figure_spec(history: RunHistory) -> FigureSpec:
    """Return the convergence figure of a sum, with its caption."""
    caption = (
        "The sum at the mean of the motes' estimates, over the motes in the swarm; the largest distance of "
        "an estimate from that mean; and how many motes the estimates rest on."
    )
    return FigureSpec("convergence", caption, partial(_draw, history))


def _draw(history: RunHistory) -> Figure:
    end_s = max(history.result.time_s, 1e-6)
    times_s, value, disagreement, counted, alive = np.vstack([history.sums, history.sums[-1]]).T
    times_s[-1] = end_s
    figure = style.blank(4.4)
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1.5])
    for axes, values, colour, label in (
        (top, value, BLUE, "Sum"),
        (middle, disagreement, VERMILION, "Disagreement"),
    ):
        scale = FitnessScale(values, 5)
        axes.step(times_s, scale(values), where="post", color=colour)
        scale.label(axes)
        axes.set_ylabel(label)
    bottom.step(times_s, alive, where="post", color=GREY, lw=3, alpha=0.5, label="alive")
    bottom.step(times_s, counted, where="post", color=INK, label="counted")
    bottom.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    bottom.set(xlabel="Time (s)", xlim=(0, end_s), ylabel="Motes", ylim=(0, 1.15 * max(*alive, *counted)))
    bottom.legend(loc="lower right", ncols=2)
    figure.align_ylabels()
    return figure
