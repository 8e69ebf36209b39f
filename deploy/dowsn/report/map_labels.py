"""The motes' labels on the map of the layout figure."""

import unicodedata
from collections.abc import Sequence

from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from dowsn.report import style
from dowsn.report.style import Floats

MAX_LETTERS = 26
# The sides of a marker to try, best first: the direction in x and y, and how the text is then aligned.
_SIDES = (
    *((0, -1, "center", "top"), (0, 1, "center", "bottom")),
    *((1, 0, "left", "center"), (-1, 0, "right", "center")),
    *((-1, -1, "left", "top"), (1, -1, "right", "top"), (-1, 1, "left", "bottom"), (1, 1, "right", "bottom")),
)
_BACKGROUND = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}  # it hides the links


class _Label(Annotation):
    """A label that is never drawn as empty boxes.

    An SVG holds it as text, for which the viewer finds a font. Other formats leave it out if no font has it.
    """

    def draw(self, renderer: RendererBase) -> None:
        typed = self.get_text()
        if isinstance(getattr(renderer, "_renderer", renderer), RendererSVG):
            with rc_context({"svg.fonttype": "none"}):
                super().draw(renderer)
            return
        self.set_text(_drawable(typed, self.get_fontfamily()))
        super().draw(renderer)
        self.set_text(typed)


def _drawable(text: str, families: Sequence[str]) -> str:
    """Return the text as far as these fonts can draw it, or "" if they lack a visible character."""
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]
    for character in set(text):
        if not any(font.get_char_index(ord(character)) for font in fonts):
            if unicodedata.category(character) not in ("Zs", "Cf"):
                return ""
            text = text.replace(character, " " if character.isspace() else "")
    return text


def draw(axes: Axes, labels: Sequence[str | None], points: Floats, marker_pt: float, size_pt: float) -> None:
    """Write each label on the first side of its marker where it covers no marker and no other text.

    The rest of the figure must be complete, since it decides the size of the map.
    """
    figure, gap_pt = axes.figure, marker_pt / 2 + 1.5
    figure.draw_without_rendering()  # type: ignore[union-attr]
    pixels_per_pt, frame = figure.dpi / 72, axes.get_window_extent()
    markers = [
        Bbox([at, at]).padded(marker_pt / 2 * pixels_per_pt) for at in axes.transData.transform(points)
    ]
    taken = markers + [text.get_window_extent() for text in axes.texts]
    families = [*rcParams["font.family"], "sans-serif"]
    for label, (x_m, y_m) in zip(labels, points, strict=True):
        if not label:
            continue
        text = _Label(style.name(label, MAX_LETTERS), (x_m, y_m), (0, 0), textcoords="offset points")
        text.set(size=size_pt, family=families, bbox=_BACKGROUND, zorder=2.5, in_layout=False)
        axes.add_artist(text)
        for x, y, horizontal, vertical in _SIDES:
            text.set(position=(x * gap_pt, y * gap_pt), ha=horizontal, va=vertical)
            box = text.get_window_extent().padded(pixels_per_pt)
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
                taken.append(box)
                break
        else:
            text.remove()
