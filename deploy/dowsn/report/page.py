"""The parts that a report is made of, and their rendering as HTML."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure

from dowsn.errors import printable
from dowsn_broker.record.events import toml_value

if TYPE_CHECKING:  # it loads scipy, which a run's report does not need
    from dowsn.study.text_tables import TextTable


@dataclass(frozen=True)
class FigureSpec:
    """A figure's name, caption and drawing function. Drawing is put off so that only one is in memory."""

    name: str
    """The name of the figure's files, without their extension. It never comes from a user's input."""
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True)
class FoldedTable:
    """A table that the page shows collapsed until the reader opens it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


@dataclass(frozen=True)
class Section:
    """One titled part of a report, with its text, tables and figures."""

    title: str
    remarks: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    tables: Sequence["TextTable"] = ()
    figures: Sequence[FigureSpec] = ()
    folded_tables: Sequence[FoldedTable] = ()
    errors: Sequence[tuple[str, str]] = ()
    """Error messages as (title, text) pairs. The page keeps the line breaks of each text."""


@dataclass(frozen=True)
class Page:
    """The whole content of a report: a title, headline numbers as (label, value) pairs, and sections."""

    title: str
    subtitle: str
    warnings: Sequence[str]
    """The sentences that say why the results are not final, or may be wrong."""
    headlines: Sequence[tuple[str, str]]
    sections: Sequence[Section]

    @property
    def figures(self) -> list[FigureSpec]:
        return [spec for section in self.sections for spec in section.figures]


def settings(title: str, values: Mapping[str, Any], note: str) -> FoldedTable:
    """Return a table of scenario settings. A long value, such as the bounds of 1,000 variables, is cut."""
    texts = {name: toml_value(value) for name, value in values.items() if name not in ("format", "events")}
    rows = [[name, f"{text[:200]}…" if len(text) > 200 else text] for name, text in texts.items()]
    return FoldedTable(title, ["setting", "value"], rows, note)


def html(page: Page, drawings: Mapping[str, bytes], mark: str) -> str:
    """Return the page as one HTML document, with `mark` as its generator.

    `drawings` holds each figure's SVG by name. They are embedded as images, so that they can run no script
    and their element ids cannot clash.
    """
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(str(value)),
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    images = {name: base64.b64encode(svg).decode() for name, svg in drawings.items()}
    return environment.from_string(template).render(page=page, images=images, mark=mark)
