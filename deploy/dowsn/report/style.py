"""The look that all figures share: sized for a two-column page, and legible without colour vision."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from dowsn.errors import printable

Floats = NDArray[np.float64]

WIDTH_IN = 7.2
# Okabe and Ito's palette, with grey in place of its yellow, which is faint on white.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK, GREY = COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#E69F00"),
    *("#CC79A7", "#56B4E9", "#222222", "#8C8C8C"),
)
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2))) * 2
MARKERS = "os^Dv<>p"

# Fonts for the writing systems that DejaVu Sans lacks.
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "Hiragino Sans", "Arial Unicode MS")
_SETTINGS: dict[str, Any] = {
    "text.parse_math": False,  # a name may hold dollar signs
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.formatter.useoffset": False,
    "figure.labelsize": 8,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in (("labelsize", 7), ("major.size", 2.5), ("major.width", 0.6), ("major.pad", 2))
    },
    "savefig.dpi": 300,
    "svg.hashsalt": "dowsn",  # the same record gives the same files
}


@contextlib.contextmanager
def applied() -> Iterator[None]:
    """Apply the report's matplotlib style within the block, whatever the user's matplotlibrc says."""
    installed = {font.name for font in fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    with matplotlib.style.context(["default", _SETTINGS, {"font.family": fonts}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class _ReportFigure(Figure):
    """A figure that a notebook shows even if pyplot has never been used in it."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", dpi=120)
        return png.getvalue()


def blank(height_in: float) -> Figure:
    """Return an empty figure of the report's width and the given height in inches."""
    return _ReportFigure((WIDTH_IN, height_in), layout="constrained")


def name(text: str, length: int = 90) -> str:
    """Make a name that a user chose printable, and shorten it to `length` characters for a figure.

    The middle is what gets cut, since names often differ only at the end.
    """
    text = printable(text)
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-(length // 2) :]}"


def key(marker: str = "", colour: str = INK, **more: Any) -> Line2D:
    """Return a handle for a legend entry: a marker if one is given, and otherwise a line."""
    plain: dict[str, Any] = {"linestyle": "none" if marker else "-", "markersize": 4.5}
    return Line2D([], [], marker=marker, color=colour, **plain | more)


def legend(figure: Figure, entries: Sequence[tuple[Artist, str]]) -> None:
    """Add a legend of (handle, label) entries above the panels, where it hides no data."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    room = 125  # characters across the figure; each entry's handle and gaps take 8
    fit = max(1, room // (max(map(len, labels)) + 8))
    rows = 1 if sum(len(label) + 8 for label in labels) <= room else math.ceil(len(labels) / fit)
    made = figure.legend(
        handles, ["-"] * len(labels), loc="outside upper center", ncols=math.ceil(len(labels) / rows)
    )
    for text, label in zip(made.get_texts(), labels, strict=True):
        text.set_text(label)  # set afterwards, because legend() drops a label that begins with _


def entries(*panels: Axes) -> list[tuple[Artist, str]]:
    """Return a (handle, label) legend entry for everything in these panels that has a label."""
    return [entry for axes in panels for entry in zip(*axes.get_legend_handles_labels(), strict=True)]


def label_motes(axis: Axis, ids: Sequence[int], most: int) -> None:
    """Label an axis on which motes stand at 0, 1, 2 and so on with their ids, using at most `most` labels."""
    places = list(range(len(ids)))
    if len(ids) > most:
        rounded = MaxNLocator(most // 2, integer=True, steps=[1, 2, 5, 10]).tick_values(1, len(ids))
        places = [0, *(int(count) - 1 for count in rounded if 2 < count <= len(ids))]
    axis.set_ticks(places, [str(ids[place]) for place in places])
