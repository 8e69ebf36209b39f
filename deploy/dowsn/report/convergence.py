"""The convergence figure: each mote's node-local best over time, and its adoptions."""

from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dowsn.errors import counted
from dowsn.report import style
from dowsn.report.history import BINS, RunHistory
from dowsn.report.page import FigureSpec
from dowsn.report.scale import FitnessScale
from dowsn.report.style import COLOURS, GREY, INK, MARKERS, Floats
from dowsn_node.protocol import SINK

MAX_ROWS = 24
_MARKERS_ACROSS = 56  # of all motes together: as many as fit side by side
_MAX_VECTOR_POINTS = 2000  # with more points than this, an SVG holds them as a bitmap


def figure_spec(history: RunHistory) -> FigureSpec:
    """Return the convergence figure of a run, with its caption."""
    caption = "Each mote's node-local best over time."
    if _differs_from_the_motes(history):
        caption += " Those are the luckiest of noisy values, and the run's best is a mean of fresh ones."
    if history.result.maximize:
        caption += " Higher is better."
    if history.result.constr_violation is not None:
        caption += " A curve starts at the mote's first feasible point."
    if _has_few_motes(history) and len(history.ids) > 1:
        caption += " Where motes agree, their markers take turns on one line."
    if history.progress.adoptions.any():
        if _has_few_motes(history):
            caption += " The lower panel shows the adoptions, in the colour of their source."
        else:
            caption += " The lower panel shows the adoptions."
    if not _has_few_motes(history):
        caption += " The network fitness is the mean of the bests, also of motes that have left."
    return FigureSpec("convergence", caption, partial(_draw, history))


def _has_few_motes(history: RunHistory) -> bool:
    """Return whether there are few enough motes for each to have its own colour."""
    return len(history.ids) <= len(COLOURS)


def _differs_from_the_motes(history: RunHistory) -> bool:
    """Return whether the run's best is not simply the best of its motes'."""
    return bool(history.result.best and history.result.best.standard_error is not None)


def _draw(history: RunHistory) -> Figure:
    progress, few = history.progress, _has_few_motes(history)
    has_rows = len(history.ids) <= MAX_ROWS
    heights = [2.7]
    if progress.adoptions.any():
        heights.append(0.25 + 0.09 * len(history.ids) if has_rows else 0.8)
    figure = style.blank(sum(heights) + 0.6)
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    curves = {name: np.array(row, float) for name, row in history.charts[0].values.items()}
    scale = FitnessScale(np.vstack([progress.fitness, curves["best"]]))
    placed = scale(progress.fitness)
    entries = (_draw_by_mote if few else _draw_by_algorithm)(panels[0], history, placed)
    draw = partial(panels[0].step, progress.times_s, where="post", color=INK)
    if not few:
        draw(scale(curves["mean"]), label="network fitness")
    if not few or _differs_from_the_motes(history):
        draw(scale(curves["best"]), linestyle="--", label="the run's best")
    entries += style.entries(panels[0])
    if len(panels) > 1:
        (_draw_adoption_rows if has_rows else _draw_adoption_rate)(panels[1], history)
    ends = [
        _step_curve(history, placed, index)[-1:] for index, n in enumerate(history.ids) if n in history.left_s
    ]
    if ends:
        panels[0].plot(*np.concatenate(ends).T, "x", color=INK, markersize=4.5, zorder=5, clip_on=False)
        entries.append((style.key("x"), "left the network"))
    scale.label(panels[0])
    panels[0].set_ylabel("Fitness")
    if progress.is_logarithmic:
        panels[0].set_xscale("log")
        panels[0].xaxis.set_major_formatter("{x:g}")
        panels[0].xaxis.set_minor_formatter(NullFormatter())
    panels[0].set_xlim(progress.times_s[0] if progress.is_logarithmic else 0, progress.times_s[-1])
    panels[-1].set_xlabel("Time (s)")
    figure.align_ylabels()
    style.legend(figure, entries)
    return figure


def _step_curve(history: RunHistory, placed: Floats, index: int) -> Floats:
    """Return the corners of the step curve of the mote at `index`, up to the time when it left the network.

    `placed` holds every mote's fitness as heights on the axis.
    """
    times_s, values = history.progress.times_s, placed[index]
    last = int(np.searchsorted(times_s[:-1], history.left_s.get(history.ids[index], np.inf)))
    values = values[: last + 1]
    steps = np.flatnonzero(np.isfinite(values) & (values != np.append(np.nan, values[:-1])))
    if not len(steps):
        return np.empty((0, 2))
    return np.column_stack([np.repeat(times_s[[*steps, last]], 2)[1:-1], np.repeat(values[steps], 2)])


def _draw_by_mote(axes: Axes, history: RunHistory, placed: Floats) -> list[tuple[Artist, str]]:
    """Draw each mote's curve with its own colour and marker, and return the legend entries.

    Curves that coincide hide each other, so the motes take turns to place a marker.
    """
    progress, nodes = history.progress, history.result.nodes
    is_mixed = len({node.algorithm for node in nodes} - {SINK}) > 1
    first_s, last_s = progress.times_s[0], progress.times_s[-1]
    shares = (np.arange(_MARKERS_ACROSS) + 0.5) / _MARKERS_ACROSS
    turns_s = first_s * (last_s / first_s) ** shares if progress.is_logarithmic else last_s * shares
    entries: list[tuple[Artist, str]] = []
    for index, (node, colour, marker) in enumerate(zip(nodes, COLOURS, MARKERS, strict=False)):
        label = f"mote {node.id}"
        if is_mixed or node.algorithm == SINK:
            label += f" ({style.name(node.algorithm, 30)})"
        times_s, heights = _step_curve(history, placed, index).T
        axes.plot(times_s, heights, color=colour, linewidth=0.9)
        own_s = turns_s[index :: len(nodes)]
        corners = np.searchsorted(times_s, own_s, side="right")
        on_curve = (corners > 0) & (corners < len(times_s))
        marks = own_s[on_curve], heights[corners[on_curve] - 1]
        axes.plot(*marks, marker, color=colour, markersize=4.5, markeredgecolor="white", mew=0.4, zorder=3)
        entries.append((style.key(marker, colour, linestyle="-", linewidth=0.9), label))
    return entries


def _draw_by_algorithm(axes: Axes, history: RunHistory, placed: Floats) -> list[tuple[Artist, str]]:
    """Draw all motes' curves, coloured by algorithm, and return the legend entries."""
    nodes, entries = history.result.nodes, []
    algorithms = list(dict.fromkeys(node.algorithm for node in nodes))
    hues = [colour for colour in COLOURS if colour != INK]
    for number, algorithm in enumerate(algorithms):
        colour = hues[number % len(hues)]
        lines = [
            _step_curve(history, placed, i) for i, node in enumerate(nodes) if node.algorithm == algorithm
        ]
        alpha = min(0.8, max(0.06, 2.5 / len(lines) ** 0.5))
        is_dense = sum(map(len, lines)) > 10 * _MAX_VECTOR_POINTS
        axes.add_collection(LineCollection(lines, colors=colour, lw=0.6, alpha=alpha, rasterized=is_dense))
        label = SINK if algorithm == SINK else f"{style.name(algorithm, 30)} ({counted(len(lines), 'mote')})"
        entries.append((style.key(colour=colour), label))
    return list(entries)


def _draw_adoption_rows(axes: Axes, history: RunHistory) -> None:
    """Draw a row for each mote, with a mark at each time when it adopted a solution."""
    indexes, steps = np.nonzero(history.progress.sources)
    colour_of = dict(zip(history.ids, COLOURS, strict=False)) if _has_few_motes(history) else {}
    colours = [colour_of.get(source, INK) for source in history.progress.sources[indexes, steps]]
    times_s = history.progress.times_s[steps]
    axes.vlines(
        times_s, indexes - 0.38, indexes + 0.38, colours, lw=1.1, rasterized=len(steps) > _MAX_VECTOR_POINTS
    )
    style.label_motes(axes.yaxis, history.ids, MAX_ROWS)
    axes.set(ylim=(len(history.ids) - 0.4, -0.6), ylabel="Adopted\nby mote")


def _draw_adoption_rate(axes: Axes, history: RunHistory) -> None:
    """Draw the number of adoptions per second in the whole network."""
    times_s, adoptions = history.progress.times_s, history.progress.adoptions
    starts = np.arange(0, len(times_s), len(times_s) // BINS)
    edges_s = np.append(np.append(0, times_s)[starts], times_s[-1])
    axes.stairs(np.add.reduceat(adoptions, starts) / np.diff(edges_s), edges_s, fill=True, color=GREY)
    axes.set_ylabel("Adoptions\nper second")
