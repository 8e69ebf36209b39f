"""Reads the radio medium of a Cooja simulation as DOWSN's settings."""

import re
from typing import Any

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.layouts.xml_tree import Element
from dowsn.importers.rows import Row
from dowsn.importers.source import Source
from dowsn.support.values import Number
from dowsn_broker.radio.models import LINKS, MODELS

_UNIT_DISK_DEFAULTS = {
    "range": 50.0,
    "interference_range": 100.0,
    "success_ratio_tx": 1.0,
    "success_ratio_rx": 1.0,
}
# For each Cooja medium: DOWSN's radio model, and Cooja's defaults where they differ from DOWSN's.
_MEDIA: dict[str, tuple[str, dict[str, Any]]] = {
    "udgm": ("udgm", _UNIT_DISK_DEFAULTS),
    "udgmconstantloss": ("constant", _UNIT_DISK_DEFAULTS),
    "logisticloss": ("logistic", {}),
    "directedgraphmedium": (LINKS, {}),
    "silentradiomedium": (LINKS, {}),
}
_RENAMED = {"transmitting_range": "range", "success_ratio": "success_ratio_tx"}


def read_medium(
    simulation: Element, ids: dict[int, int], notes: list[str], source: Source
) -> tuple[dict[str, Any], str]:
    """Return the radio medium as settings by name, and a phrase that describes it to the user.

    `ids` maps the file's mote ids to DOWSN's. What else the user should know is appended to `notes`.
    """
    element = simulation.first("radiomedium") or Element("", {}, simulation.line, "none")
    name, given = element.class_name, source.given
    model, defaults = _MEDIA.get(name.lower(), (None, {}))
    radio = given.get("radio", LINKS if "links" in given else model)
    if radio is None:
        raise element.error(
            f"DOWSN has no model of the radio medium {name}: replace it, as with --radio udgm"
        )
    declared = MODELS[model].all_settings() if model and model != LINKS else {}
    used = declared.keys() if radio == model else declared.keys() & {"range"}
    settings, ignored = {key: value for key, value in defaults.items() if key in used}, set()
    for child in element.children:
        key = _RENAMED.get(child.tag, child.tag)
        if key in used:
            try:
                settings[key] = child.value(Number(declared[key].low, declared[key].high))
            except InputError as error:
                if key not in given and radio != LINKS:
                    raise InputError(f"{error}: correct it, or give --{key.replace('_', '-')}") from None
                settings.pop(key, None)
        elif child.tag != "edge":
            ignored.add(child.tag[:60])
    if radio != model:
        return settings, f"and replaced its medium, {name}, with {radio}"
    if ignored:
        notes.append(f"ignored the medium's {', '.join(sorted(ignored)[:12])}")
    if model == LINKS and "links" in given:
        return {"radio": model}, f"and replaced the links of its medium, {name}"
    if model == LINKS:
        links = _edges(element, ids, notes, source)
        return {"radio": model, "links": links}, f"and the medium {name} with {counted(len(links), 'link')}"
    values = ", ".join(f"{key} {value:g}" for key, value in settings.items())
    return {"radio": model, **settings}, f"and the medium {name}" + (f" ({values})" if values else "")


def _edges(medium: Element, ids: dict[int, int], notes: list[str], source: Source) -> tuple[Row, ...]:
    """Return a DirectedGraphMedium's edges as (source, destination, ratio) rows, skipping unusable ones."""
    ratios: dict[tuple[int, int], float] = {}
    edges = medium.all("edge")
    for edge in edges:
        start, destination = edge.first("source", "src"), edge.first("dest")
        if not (start and destination):
            raise edge.error("an edge needs a source and a dest: add them, or give --links")
        ends = _edge_end(start), _edge_end(destination.first("radio") or destination)
        ratio = destination.first("ratio") or edge.first("ratio")
        if ends in ratios or ends[0] == ends[1] or not ids.keys() >= set(ends):
            why = "a second" if ends in ratios else "for lack of such a pair of motes, the"
            notes.append(f"line {edge.line}: ignored {why} edge from {ends[0]} to {ends[1]}")
            continue
        try:
            ratios[ends] = ratio.value(Number(0, 1e9)) if ratio else 1.0
        except InputError:
            raise edge.error(
                "an edge's ratio must be a number from 0 to 1: correct it, or give --links"
            ) from None
    if above := [ratio for ratio in ratios.values() if ratio > 1]:
        source.remark(
            f"took {counted(len(above), 'ratio')} above 1 as 1, as Cooja does, such as {max(above):g}"
        )
    if edges:
        notes.append("ignored the edges' signal strength, link quality, delay and channel")
    return tuple((ids[start], ids[end], min(ratio, 1.0)) for (start, end), ratio in ratios.items())


def _edge_end(element: Element) -> int:
    """Return the mote id at one end of an edge. Old files give a name there, such as `Sky 19`."""
    number = re.search(r"(?:^|\s|=)(\d{1,10})$", element.text.strip()[-100:])
    if number is None:
        raise element.error(
            f"{short_repr(element.text.strip())} names no mote: write its id, or give --links"
        )
    return int(number[1])
