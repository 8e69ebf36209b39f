"""Where the motes stand, and how well each heard the others."""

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

from dowsn.report import style
from dowsn.report.history import GONE, History
from dowsn.report.page import Plate
from dowsn.report.style import GREY, INK, VERMILION, Floats
from dowsn_node.algorithms import SINK

NAMED_MOTES = 30
MAX_ARROWS = 60
MAX_LINKS = 20_000
_QUALITY = "Frames that arrived (%)"
_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.95, 0.1, 256)))  # without the faintest yellow


def plate(history: History) -> Plate:
    links, positions = history.traffic.links, _positions(history)
    distinct = len(np.unique(positions, axis=0))
    sentences = {
        "The motes' last positions.": not len(links),
        "The motes' last positions, and for each sender and receiver the share of frames that arrived, of "
        "those sent while in range.": len(links),
        "Each half of a line stands for the frames sent towards its end.": not _has_arrows(history)
        and len(links),
        f"The map draws {MAX_LINKS:,} of the {len(links):,} links.": len(links) > MAX_LINKS,
        "All motes stand at one point, and are drawn on a circle.": distinct == 1 < len(positions),
        "Motes that share a point are drawn around it.": 1 < distinct < len(positions),
        "The links of a mote that moved are dashed: they may date from an earlier position.": history.trails
        and len(links),
        "Heights are not shown.": len({node.position[2] for node in history.result.nodes}) > 1,
    }
    caption = " ".join(sentence for sentence, applies in sentences.items() if applies)
    return Plate("layout", caption, partial(_draw, history))


def _positions(history: History) -> Floats:
    return np.array([node.position[:2] for node in history.result.nodes], float)


def _has_arrows(history: History) -> bool:
    return len(history.traffic.links) <= MAX_ARROWS and len(history.ids) <= NAMED_MOTES


def _draw(history: History) -> Figure:
    links, positions = history.traffic.links, _positions(history)
    figure = style.blank(3.7 if len(positions) > 1 else 1.5)
    axes, *beside = figure.subplots(1, 1 + bool(len(links)), squeeze=False)[0]
    spots = _apart(positions)
    axes.grid(False)
    axes.margins(0.08 if len(spots) <= NAMED_MOTES else 0.03)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if len(spots) > 1 and not np.ptp(positions, axis=0).any() and not history.trails:
        axes.set_axis_off()
    if len(links):
        lowest = min(math.floor(links[:, 2].min() * 10) * 10, 50)
        shades = ScalarMappable(Normalize(lowest, 100), _SHADES)
        _links(axes, history, spots, shades)
        (_matrix if len(spots) <= NAMED_MOTES else _histogram)(beside[0], history, shades)
        figure.colorbar(shades, ax=beside[0], label=_QUALITY, shrink=0.8, aspect=28).ax.set_frame_on(False)
    entries = _motes(axes, history, spots) + _trails(axes, history, spots)
    style.legend(figure, entries if len(entries) > 1 else [])
    return figure


def _apart(positions: Floats) -> Floats:
    """With the motes that share a point set on a circle around it."""
    groups = defaultdict(list)
    for place, position in enumerate(positions):
        groups[tuple(position)].append(place)
    radius = 0.08 * float(np.ptp(positions, axis=0).max()) or 1.0
    spots = positions.copy()
    for places in (places for places in groups.values() if len(places) > 1):
        angles = np.arange(len(places)) * math.tau / len(places)
        spots[places] += radius * np.column_stack([np.sin(angles), np.cos(angles)])
    return spots


def _links(axes: Axes, history: History, spots: Floats, shades: ScalarMappable) -> None:
    links = history.traffic.links
    if len(links) > MAX_LINKS:
        links = np.random.default_rng(0).choice(links, MAX_LINKS, replace=False)
    ends = links[:, :2].astype(int)
    starts, tips = spots[ends[:, 0]], spots[ends[:, 1]]
    colours = shades.to_rgba(100 * links[:, 2])
    moved = np.isin(np.array(history.ids)[ends], list(history.trails))
    dashes = ["--" if either else "-" for either in moved[:, 0] | moved[:, 1]]
    if _has_arrows(history):
        arrow = partial(FancyArrowPatch, arrowstyle="-|>", connectionstyle="arc3,rad=0.1", mutation_scale=7)
        for start, tip, colour, dash in zip(starts, tips, colours, dashes, strict=True):
            axes.add_artist(arrow(start, tip, color=colour, linestyle=dash, lw=0.9, shrinkA=7, shrinkB=7))
        return
    halves = list(np.stack([(starts + tips) / 2, tips], axis=1))
    width = min(1.2, max(0.15, 30 / len(links) ** 0.5))
    axes.add_collection(
        LineCollection(halves, colors=colours, linestyles=dashes, lw=width, rasterized=len(links) > 1000)
    )


def _motes(axes: Axes, history: History, spots: Floats) -> list[tuple[Artist, str]]:
    nodes, entries = history.result.nodes, []
    are_named = len(nodes) <= NAMED_MOTES
    size = 11.5 if are_named else max(1.2, 35 / len(nodes) ** 0.5)
    kinds = [SINK if n.algorithm == SINK else n.state if n.state in GONE else "mote" for n in nodes]
    shapes = {"mote": "o", **dict(zip(GONE, "DH8p", strict=True)), SINK: "s"}
    for kind in (kind for kind in shapes if kind in kinds):
        edge = VERMILION if kind in GONE else INK
        face = "white" if are_named or kind == SINK else edge
        look: dict[str, Any] = {"markerfacecolor": face, "markeredgewidth": 0.8 if face == "white" else 0}
        chosen = spots[[each == kind for each in kinds]]
        own_size = size if are_named or kind == "mote" else max(size, 6 if kind == SINK else 2.5)
        axes.plot(*chosen.T, shapes[kind], color=edge, markersize=own_size, zorder=3, **look)
        entries.append((style.key(shapes[kind], edge, markersize=6, **look), kind))
    for node, (x, y) in zip(nodes if are_named else [], spots, strict=False):
        axes.text(x, y, str(node.id), ha="center", va="center_baseline", size=6.5 if node.id < 100 else 4.5)
    return list(entries)


def _trails(axes: Axes, history: History, spots: Floats) -> list[tuple[Artist, str]]:
    spot_of = dict(zip(history.ids, spots, strict=True))
    paths = [np.vstack([trail, spot_of[node]]) for node, trail in history.trails.items() if node in spot_of]
    if not paths:
        return []
    is_dense = sum(map(len, paths)) > 5000
    axes.add_collection(LineCollection(paths, colors=GREY, lw=0.9, linestyles=":", rasterized=is_dense))
    axes.plot(*np.transpose([path[0] for path in paths]), "+", color=GREY, markersize=5)
    return [(style.key("+", GREY, linestyle=":"), "start and path of a mote that moved")]


def _matrix(axes: Axes, history: History, shades: ScalarMappable) -> None:
    count, links = len(history.ids), history.traffic.links
    grid = np.full((count, count), np.nan)
    grid[tuple(links[:, :2].astype(int).T)] = 100 * links[:, 2]
    edges = np.arange(count + 1) - 0.5
    axes.pcolormesh(edges, edges, grid, cmap=shades.cmap, norm=Normalize(*shades.get_clim()), edgecolors="white", lw=0.4)
    for sender, receiver, share in links if count <= 13 else []:
        ink = "white" if 200 * share > sum(shades.get_clim()) else INK
        size = 7 if count < 9 else 5.5
        axes.text(receiver, sender, f"{100 * share:.0f}", ha="center", va="center", color=ink, size=size)
    for axis in (axes.xaxis, axes.yaxis):
        style.label_motes(axis, history.ids, 16)
    axes.set(xlabel="Receiver", ylabel="Sender", aspect="equal", ylim=(count - 0.5, -0.5))
    axes.grid(False)


def _histogram(axes: Axes, history: History, shades: ScalarMappable) -> None:
    counts, edges = np.histogram(100 * history.traffic.links[:, 2], 20, (shades.get_clim()[0], 100))
    middles = (edges[:-1] + edges[1:]) / 2
    axes.bar(middles, counts, 0.9 * np.diff(edges), color=shades.to_rgba(middles))
    axes.set(xlabel=_QUALITY, ylabel="Directed links")
