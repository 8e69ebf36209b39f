"""The importers for each flag, and the choice among them. docs/extending.md shows how to add one."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, TellUser
from dowsn.importers.other_formats import refuse_other_formats
from dowsn.importers.source import Importer, Source
from dowsn.support.text import MAX_BYTES, read_text_or_archive

LAYOUT, LINKS, MOBILITY = "layout", "links", "mobility"

# The modules in this folder that hold an `IMPORTER`. The first that recognizes a file reads it.
_MODULES = {
    LAYOUT: (
        "layouts.cooja",
        "layouts.geojson",
        "layouts.json_list",
        "layouts.tsplib",
        "layouts.table",
    ),
    LINKS: (
        "links.k7",
        "links.networkx",
        "links.matrix",
        "links.table",
    ),
    MOBILITY: (
        "traces.ns2",
        "traces.bonnmotion",
        "traces.table",
    ),
}
_MAX_BYTES = {LINKS: 2 * MAX_BYTES}  # a k7 trace repeats each link for every channel and time


def open_source(
    kind: str, path: Path, tell_user: TellUser, columns: str | None, given: Mapping[str, Any] | None = None
) -> Source:
    """Load the file that the setting `kind` names. The other arguments are those of `Source`."""
    return Source(
        path, read_text_or_archive(path, _MAX_BYTES.get(kind, MAX_BYTES)), tell_user, columns, given
    )


def read(kind: str, source: Source) -> Any:
    """Return the `Layout`, `Links` or `Trace` in a file, as `kind` asks, in whichever format it is."""
    refuse_other_formats(source)
    importer = next(each for each in _importers(kind) if each.recognizes(source))
    if not importer.is_distinct:
        for other_kind in _MODULES:
            for other in _importers(other_kind):
                if other.is_distinct and other.recognizes(source):
                    raise InputError(f"is {other.name}, which is read as --{other_kind} and not as --{kind}")
    if source.columns and not importer.takes_columns:
        raise InputError(f"is {importer.name}, which has no columns to name: leave out --columns")
    return importer.read(source)


def _importers(kind: str) -> Iterator[Importer[Any]]:
    return (import_module(f"{__package__}.{name}").IMPORTER for name in _MODULES[kind])
