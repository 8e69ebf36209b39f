"""Writing a report's page and figures into a folder.

Each file says near its start that a report made it, and under which name. Only such a file is ever
replaced or removed, so a user's own files, and their renamed copies of ours, are safe.
"""

import io
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from dowsn.errors import InputError, RunError, counted
from dowsn.report import style
from dowsn.report.page import FigureSpec, Page, html

PAGE = "report.html"
LINE_EVERY_S = 10.0
_ENDINGS = (".png", ".svg")
_HEAD_BYTES = 2048


def write(page: Page, out: Path, tell_user: Callable[[str], None]) -> Path:
    """Write the page and its figures into the folder `out`, and return the path of the HTML file.

    An earlier report in that folder stays whole until every figure of this one is drawn.
    """
    figures = page.figures
    names = [*(spec.name + ending for spec in figures for ending in _ENDINGS), PAGE]
    with _draft_folder(out, names) as made:
        draft, drawings, printed_s = Path(made), {}, time.monotonic()
        try:
            for count, spec in enumerate(figures, 1):
                png, drawings[spec.name] = _render(spec)
                (draft / f"{spec.name}.png").write_bytes(png)
                (draft / f"{spec.name}.svg").write_bytes(drawings[spec.name])
                if time.monotonic() > printed_s + LINE_EVERY_S:
                    tell_user(f"{count}/{len(figures)} figures")
                    printed_s = time.monotonic()
            (draft / PAGE).write_text(html(page, drawings, _mark(PAGE)), encoding="utf-8")
            for name in names:
                (draft / name).replace(out / name)
            for path in out.iterdir():
                if path.suffix in _ENDINGS and path.name not in names and _is_from_report(path):
                    path.unlink()
        except OSError as error:
            raise RunError(f"cannot write in {out}: {error.strerror}") from None
    tell_user(f"wrote the page, and {counted(len(figures), 'figure')} as PNG and SVG")
    return out / PAGE


def _mark(name: str) -> str:
    """Return the text that marks a file as written by a report under this name."""
    return f"dowsn report ({name})"


def _is_from_report(path: Path) -> bool:
    """Return whether a report wrote this file, under the name that it has."""
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return _mark(path.name).encode() in file.read(_HEAD_BYTES)


def _draft_folder(out: Path, names: list[str]) -> tempfile.TemporaryDirectory[str]:
    """Check that files of these names may be written in `out`, and return a temporary folder inside it."""
    if out.suffix.lower() in (".html", *_ENDINGS) and not os.path.isdir(out):  # noqa: PTH112 - Path.is_dir can raise
        raise InputError(f"{out} names a file, and a report is a folder of them: give a folder as --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        for path in (out / name for name in names):
            if os.path.lexists(path) and not _is_from_report(path):
                raise InputError(f"{path} is not from a report: move it, or give another folder as --out")
        return tempfile.TemporaryDirectory(prefix=".report-", dir=out)
    except FileExistsError:
        raise InputError(f"{out} is a file: give a folder as --out") from None
    except OSError as error:
        raise InputError(f"cannot write in {out}: {error.strerror}; give another folder as --out") from None


def _render(spec: FigureSpec) -> tuple[bytes, bytes]:
    """Draw a figure, and return it as PNG and as SVG."""
    png, svg = io.BytesIO(), io.BytesIO()
    with style.applied():
        figure = spec.draw()
        figure.savefig(png, format="png", metadata={"Software": _mark(f"{spec.name}.png")})
        figure.set_layout_engine(None)  # laying it out again would take as long as drawing it
        figure.savefig(svg, format="svg", metadata={"Creator": _mark(f"{spec.name}.svg"), "Date": None})
    return png.getvalue(), svg.getvalue()
