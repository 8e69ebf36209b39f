"""The layout figure: a map of the motes, and the share of frames that arrived on each link."""

import math
from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from dowsn.report import map_labels, style
from dowsn.report.history import GONE, RunHistory
from dowsn.report.page import FigureSpec
from dowsn.report.style import GREY, INK, VERMILION, Floats
from dowsn_node.protocol import SINK

FEW_MOTES = 30  # up to this many motes may have their ids inside their markers
LABELLED_MOTES = 100  # up to this many have their ids and labels beside their markers
FEW_MOVERS = 3
MAX_ARROWS = 60
MAX_LINKS = 20_000
_QUALITY = "Frames that arrived (%)"
_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.95, 0.1, 256)))  # without the faintest yellow


def figure_spec(history: RunHistory) -> FigureSpec:
    """Return the layout figure of a run, with a caption that explains how this map is drawn."""
    links, positions = len(history.traffic.links), _positions(history)
    sentences = ["The motes' last positions."]
    if _has_labels(history):
        sentences.append("Labels are shown where there is room.")
    if links:
        sentences.append("A link's colour is the share that arrived of the frames sent while in range.")
    if links and not _has_arrows(history):
        sentences.append("Each half of a line stands for the frames sent towards its end.")
    if links > MAX_LINKS:
        sentences.append(f"The map draws a sample of {MAX_LINKS:,} of the {links:,} links.")
    if _overlapping_groups(positions):
        sentences.append("Motes at one point, or too close to tell apart, are drawn on a circle.")
    if links and len(history.trails) > FEW_MOVERS:
        sentences.append("The map leaves out the links of motes that moved.")
    elif links and history.trails:
        sentences.append("The links of a mote that moved are dashed: they may date from an earlier position.")
    if len({node.position[2] for node in history.result.nodes}) > 1:
        sentences.append("Heights are not shown.")
    return FigureSpec("layout", " ".join(sentences), partial(_draw, history))


def _positions(history: RunHistory) -> Floats:
    return np.array([node.position[:2] for node in history.result.nodes], float)


def _has_labels(history: RunHistory) -> bool:
    return len(history.ids) <= LABELLED_MOTES and any(node.label for node in history.result.nodes)


def _has_arrows(history: RunHistory) -> bool:
    """Return whether the map has room to draw each directed link as an arrow."""
    return len(history.traffic.links) <= MAX_ARROWS and _ids_fit_in_markers(_spread_out(_positions(history)))


def _draw(history: RunHistory) -> Figure:
    links, positions = history.traffic.links, _positions(history)
    figure = style.blank(3.4)
    axes, *beside = figure.subplots(1, 2 if len(links) else 1, squeeze=False)[0]
    drawn_at = _spread_out(positions)
    points = np.vstack([drawn_at, *history.trails.values()])
    x_m, y_m = (points.min(axis=0) + points.max(axis=0)) / 2
    half_side_m = (0.65 if _has_labels(history) else 0.57) * _extent_m(points) or 1.0  # with a margin
    axes.set(xlim=(x_m - half_side_m, x_m + half_side_m), ylim=(y_m - half_side_m, y_m + half_side_m))
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.grid(False)
    if len(drawn_at) > 1 and not _extent_m(positions) and not history.trails:
        axes.set_axis_off()
    if len(links):
        lowest = min(math.floor(links[:, 2].min() * 10) * 10, 50)
        shades = ScalarMappable(Normalize(lowest, 100), _SHADES)
        _draw_links(axes, history, drawn_at, shades)
        draw_beside = _draw_link_matrix if len(drawn_at) <= FEW_MOTES else _draw_link_histogram
        draw_beside(beside[0], history, shades)
        figure.colorbar(shades, ax=beside[0], label=_QUALITY, shrink=0.75, aspect=28).ax.set_frame_on(False)
    entries = _draw_motes(axes, history, drawn_at) + _draw_trails(axes, history, drawn_at)
    style.legend(figure, [] if [label for _, label in entries] == ["mote"] else entries)
    if _has_labels(history):
        labels = [node.label for node in history.result.nodes]
        size_pt = 6 if len(drawn_at) <= FEW_MOTES else 4.5
        map_labels.draw(axes, labels, drawn_at, _marker_size_pt(drawn_at), size_pt)
    return figure


def _extent_m(points: Floats) -> float:
    """Return the longer side of the points' bounding box."""
    return float(np.ptp(points, axis=0).max())


def _overlapping_groups(positions: Floats) -> list[list[int]]:
    """Return the groups of motes whose markers would hide each other, as lists of indexes.

    Motes are grouped if they share a position or, in a small network, if they are close together.
    """
    near_m = 0.03 * _extent_m(positions)
    groups: defaultdict[tuple[float, ...], list[int]] = defaultdict(list)
    for index, position in enumerate(map(tuple, positions)):
        close = (at for at in groups if math.dist(at, position) < near_m)
        groups[next(close, position) if len(positions) <= FEW_MOTES else position].append(index)
    return [indexes for indexes in groups.values() if len(indexes) > 1]


def _spread_out(positions: Floats) -> Floats:
    """Return the positions at which to draw the motes, with each overlapping group spread on a circle."""
    drawn_at, extent_m = positions.copy(), _extent_m(positions) or 1.0
    for indexes in _overlapping_groups(positions):
        angles = np.arange(len(indexes)) * math.tau / len(indexes)
        radius_m = extent_m * (0.04 if len(indexes) == 2 else min(0.04 * len(indexes), 0.25))
        circle = radius_m * np.column_stack([np.sin(angles), np.cos(angles)])
        drawn_at[indexes] = positions[indexes].mean(axis=0) + circle
    return drawn_at


def _ids_fit_in_markers(drawn_at: Floats) -> bool:
    """Return whether markers can be large enough to hold ids without most of them covering their links."""
    if not 1 < len(drawn_at) <= FEW_MOTES:
        return len(drawn_at) == 1
    gaps_m = np.sort(np.linalg.norm(drawn_at[:, None] - drawn_at, axis=2), axis=1)[:, 1]
    return bool(np.median(gaps_m) > 0.08 * _extent_m(drawn_at))


def _marker_size_pt(drawn_at: Floats) -> float:
    return 11.5 if _ids_fit_in_markers(drawn_at) else min(3.0, max(1.2, 30 / math.sqrt(len(drawn_at))))


def _draw_links(axes: Axes, history: RunHistory, drawn_at: Floats, shades: ScalarMappable) -> None:
    """Draw the links on the map as arrows or half lines, coloured by the share of frames that arrived."""
    links = history.traffic.links
    if len(history.trails) > FEW_MOVERS:
        links = links[
            ~np.isin(np.array(history.ids)[links[:, :2].astype(int)], list(history.trails)).any(axis=1)
        ]
    if not len(links):
        return
    if len(links) > MAX_LINKS:
        links = np.random.default_rng(0).choice(links, MAX_LINKS, replace=False)
    ends = links[:, :2].astype(int)
    starts, tips = drawn_at[ends[:, 0]], drawn_at[ends[:, 1]]
    colours = shades.to_rgba(100 * links[:, 2])
    moved = np.isin(np.array(history.ids)[ends], list(history.trails))
    dashes = ["--" if either else "-" for either in moved[:, 0] | moved[:, 1]]
    if _has_arrows(history):
        arrow = partial(FancyArrowPatch, arrowstyle="-|>", connectionstyle="arc3,rad=0.1", mutation_scale=7)
        for start, tip, colour, dash in zip(starts, tips, colours, dashes, strict=True):
            axes.add_artist(arrow(start, tip, color=colour, linestyle=dash, lw=0.9, shrinkA=7, shrinkB=7))
        return
    if len(links) <= 1000:  # a faint whole line shows where a one-way link comes from
        axes.add_collection(LineCollection(list(np.stack([starts, tips], axis=1)), colors="#D0D0D0", lw=0.4))
    halves = list(np.stack([(starts + tips) / 2, tips], axis=1))
    width = min(1.2, max(0.15, 30 / len(links) ** 0.5))
    axes.add_collection(
        LineCollection(halves, colors=colours, linestyles=dashes, lw=width, rasterized=len(links) > 1000)
    )


def _draw_motes(axes: Axes, history: RunHistory, drawn_at: Floats) -> list[tuple[Artist, str]]:
    """Draw each mote's marker and, where there is room, its id. Return the legend entries."""
    nodes, entries = history.result.nodes, []
    ids_fit = _ids_fit_in_markers(drawn_at)
    size = _marker_size_pt(drawn_at)
    kinds = [SINK if n.algorithm == SINK else n.state if n.state in GONE else "mote" for n in nodes]
    shapes = {"mote": "o", **dict(zip(GONE, "DH8p", strict=True)), SINK: "s"}
    for kind in (kind for kind in shapes if kind in kinds):
        edge = VERMILION if kind in GONE else INK
        face = "white" if ids_fit or kind == SINK else edge
        edge_width = 0.8 if face == "white" else 0
        marker_style: dict[str, Any] = {"markerfacecolor": face, "markeredgewidth": edge_width}
        chosen = drawn_at[[each == kind for each in kinds]]
        own_size = size if ids_fit or kind == "mote" else max(size, 6 if kind == SINK else 2.5)
        axes.plot(*chosen.T, shapes[kind], color=edge, markersize=own_size, zorder=3, **marker_style)
        entries.append((style.key(shapes[kind], edge, markersize=6, **marker_style), kind))
    for node, (x, y) in zip(nodes if ids_fit else [], drawn_at, strict=False):
        font_size = size * min(0.57, 1.15 / len(str(node.id)))
        axes.text(x, y, str(node.id), ha="center", va="center_baseline", size=font_size)
    for node, point in zip(
        nodes if not ids_fit and len(nodes) <= LABELLED_MOTES else [], drawn_at, strict=False
    ):
        axes.annotate(str(node.id), point, (1.5, 1.5), textcoords="offset points", size=4.5, zorder=4)
    return list(entries)


def _draw_trails(axes: Axes, history: RunHistory, drawn_at: Floats) -> list[tuple[Artist, str]]:
    """Draw the path of each mote that moved, and return the legend entries."""
    point_of = dict(zip(history.ids, drawn_at, strict=True))
    paths = [np.vstack([trail, point_of[node]]) for node, trail in history.trails.items() if node in point_of]
    if not paths:
        return []
    is_dense = sum(map(len, paths)) > 5000
    line_style: dict[str, Any] = (
        {"lw": 0.9, "linestyles": ":"} if len(paths) <= FEW_MOVERS else {"lw": 0.3, "alpha": 0.5}
    )
    axes.add_collection(LineCollection(paths, colors=GREY, rasterized=is_dense, **line_style))
    axes.plot(*np.transpose([path[0] for path in paths]), "+", color=GREY, markersize=5)
    return [(style.key("+", GREY, linestyle=":"), "start and path of a mote that moved")]


def _draw_link_matrix(axes: Axes, history: RunHistory, shades: ScalarMappable) -> None:
    """Draw the share of frames that arrived as a matrix of senders and receivers."""
    count, links = len(history.ids), history.traffic.links
    grid = np.full((count, count), np.nan)
    grid[tuple(links[:, :2].astype(int).T)] = 100 * links[:, 2]
    edges = np.arange(count + 1) - 0.5
    axes.pcolormesh(
        edges, edges, grid, cmap=shades.cmap, norm=Normalize(*shades.get_clim()), edgecolors="white", lw=0.4
    )
    for sender, receiver, share in links if count <= 13 else []:
        ink = "white" if 200 * share > sum(shades.get_clim()) else INK
        size = 7 if count < 9 else 5.5
        axes.text(receiver, sender, f"{100 * share:.0f}", ha="center", va="center", color=ink, size=size)
    for axis in (axes.xaxis, axes.yaxis):
        style.label_motes(axis, history.ids, 16)
    axes.set(xlabel="Receiver", ylabel="Sender", aspect="equal", ylim=(count - 0.5, -0.5))
    axes.grid(False)


def _draw_link_histogram(axes: Axes, history: RunHistory, shades: ScalarMappable) -> None:
    """Draw a histogram of the directed links by the share of frames that arrived."""
    counts, edges = np.histogram(100 * history.traffic.links[:, 2], 20, (shades.get_clim()[0], 100))
    middles = (edges[:-1] + edges[1:]) / 2
    axes.bar(middles, counts, 0.9 * np.diff(edges), color=shades.to_rgba(middles))
    axes.set(xlabel=_QUALITY, ylabel="Directed links")
