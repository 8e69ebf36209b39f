"""Loads a scenario's layout, link and mobility files, and puts their rows in place of the file names."""

import contextlib
import dataclasses
import gc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, TellUser, prefix_errors
from dowsn.importers import registry
from dowsn.importers.geodesy import caution_if_degrees
from dowsn.importers.registry import LAYOUT, LINKS, MOBILITY
from dowsn.importers.rows import Layout, Links, first_lines
from dowsn.importers.source import Notes, Source
from dowsn.importers.tables.columns import by_file
from dowsn.scenario.declaration import ALL_RADIO_SETTINGS
from dowsn.scenario.deployment_links import with_links
from dowsn.scenario.deployment_trace import with_trace
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.settings import Scenario
from dowsn.scenario.table_settings import NAMED_LAYOUTS


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause the collector, whose scans of a long table's rows take a quarter of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_garbage_collection()
def with_files_read(
    scenario: Scenario, seed: int, usual_count: Callable[[], int], tell_user: TellUser
) -> Scenario:
    """Return the scenario with rows in place of its files, and with the number of motes that they set.

    `usual_count` returns the number of motes in a scenario that sets none.
    """
    columns = _columns_by_file(scenario)
    layout = None

    def load(kind: str, path: Any, given: dict[str, Any] | None = None) -> tuple[Any, Source]:
        source = registry.open_source(kind, Path(path), tell_user, columns.get(kind), given)
        return registry.read(kind, source), source

    if _is_layout_file(scenario):
        names = ("radio", *ALL_RADIO_SETTINGS)
        own = {name: value for name in names if (value := getattr(scenario, name)) is not None}
        with prefix_errors(scenario.layout):
            given = own | ({} if scenario.mobility is None else {MOBILITY: scenario.mobility})
            layout, source = load(LAYOUT, scenario.layout, given)
        scenario = _with_layout(scenario, layout, own, source)
    elif isinstance(scenario.layout, tuple):
        layout = Layout(scenario.layout)
        xs, ys = [row[1] for row in layout.motes], [row[2] for row in layout.motes]
        cure = "give degrees in a file with the columns lat and lon"
        caution_if_degrees(xs, ys, Notes(LAYOUT, tell_user), cure, only_tiny=True)
    if layout and scenario.nodes not in (None, len(layout.motes)):
        raise InputError(f"the layout has {len(layout.motes):,} motes: leave out nodes")
    if layout:
        scenario = dataclasses.replace(scenario, nodes=len(layout.motes))
    if isinstance(scenario.links, str):
        with prefix_errors(scenario.links):
            links, source = load(LINKS, scenario.links)
            scenario, layout = with_links(scenario, links, layout, seed, source)
    elif scenario.links and scenario.nodes is None:
        with prefix_errors(LINKS):
            scenario, layout = with_links(
                scenario, _as_links(scenario.links), None, seed, Notes(LINKS, tell_user)
            )
    in_layout = layout and layout.trace
    if path := in_layout or (isinstance(scenario.mobility, str) and scenario.mobility):
        with prefix_errors(path):
            trace, source = load(MOBILITY, path)
            scenario = with_trace(scenario, trace, layout, usual_count, source, is_coojas=bool(in_layout))
    return dataclasses.replace(scenario, columns=None)


def _is_layout_file(scenario: Scenario) -> bool:
    return isinstance(scenario.layout, str) and scenario.layout not in NAMED_LAYOUTS.names


def _columns_by_file(scenario: Scenario) -> dict[str, str]:
    """Return the parts of the setting `columns` by the file that each is for. Refuse one that has no file."""
    parts = by_file(scenario.columns)
    is_file = {kind: isinstance(getattr(scenario, kind), str) for kind in (LINKS, MOBILITY)}
    is_file[LAYOUT] = _is_layout_file(scenario)
    # Roles that do not tell the files apart, or are misspelled, are meant for the only file that there is.
    others = [kind for kind in (MOBILITY, LINKS) if is_file[kind] and kind not in parts]
    if LAYOUT in parts and not is_file[LAYOUT] and others:
        parts[others[0]] = parts.pop(LAYOUT)
    for kind in parts:
        if not is_file[kind]:
            raise InputError(
                f"these columns are for a table given as --{kind}: give one, or leave out columns"
            )
    return parts


def _with_layout(scenario: Scenario, layout: Layout, own: dict[str, Any], notes: Notes) -> Scenario:
    """Return the scenario with a file's motes and radio settings. Its `own` settings take precedence."""
    if not layout.medium:
        return dataclasses.replace(scenario, layout=layout.labelled_motes)
    if clashes := [name for name in own if layout.medium.get(name, own[name]) != own[name]]:
        notes.remark(f"the settings {', '.join(clashes)} go before the file's")
    in_file: dict[str, Any] = {**dict.fromkeys(own), **layout.medium}
    return with_overrides(dataclasses.replace(scenario, layout=layout.labelled_motes, **in_file), own)


def _as_links(rows: Any) -> Links:
    """Return the rows of the setting `links` as if a file had held them."""
    named = [(str(start), str(end), ratio) for start, end, ratio in rows]
    names = [name for row in named for name in row[:2]]
    return Links(named, first_lines(names, [1 + index // 2 for index in range(len(names))]))
