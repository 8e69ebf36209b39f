"""The importer of Cooja's .csc files, in old and new formats: motes, radio medium and mobility.

The scripts and firmware in such a file are never read or run.
"""

import itertools
import os
import re
from pathlib import Path, PurePosixPath

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.geodesy import caution_if_degrees
from dowsn.importers.layouts.cooja_medium import read_medium
from dowsn.importers.layouts.xml_tree import Element, parse_xml
from dowsn.importers.rows import FIRST_ID, MAX_ROWS, METRES, Layout, Row, whole_number
from dowsn.importers.source import Importer, Source, limit_error
from dowsn_broker.simulation.plan import MAX_MOTES

_MOST_NOTES = 10


def _read(source: Source) -> Layout:
    """Read a Cooja simulation, and tell the user what was read and what was ignored.

    Whatever the user's own settings replace is not read, so a flaw in it does no harm.
    """
    for pattern, limit, things in ((r"<mote>\s*+<", MAX_MOTES, "motes"), ("<edge>", MAX_ROWS, "edges")):
        if next(itertools.islice(re.finditer(pattern, source.text), limit, None), None):
            raise limit_error(limit, things)  # counting is far faster than parsing
    root = parse_xml(source.text)
    simulation = root.first("simulation") if root.tag == "simconf" else None
    if simulation is None:
        raise root.error("is XML, but no Cooja simulation: save its positions as a table of id, x and y")
    notes: list[str] = []
    motes, ids = _motes(simulation, notes, source)
    medium, described = read_medium(simulation, ids, notes, source)
    plugins = root.all("plugin")
    mobility = [plugin for plugin in plugins if plugin.class_name.lower() == "mobility"]
    trace = (
        _trace_path(mobility[0], source.path.parent) if mobility and "mobility" not in source.given else None
    )
    source.remark(f"read {counted(len(motes), 'mote')} with ids and positions, {described}")
    others = sorted({plugin.class_name for plugin in plugins if not (trace and plugin is mobility[0])})
    listed = f", and the plugins {', '.join(others[:12])}" if others else ""
    source.remark(f"ignored its mote types and firmware, random seed and start-up delay{listed}")
    for note in notes[:_MOST_NOTES]:
        source.remark(note)
    if len(notes) > _MOST_NOTES:
        source.remark(f"and {len(notes) - _MOST_NOTES:,} more such notes")
    xs, ys = [row[1] for row in motes], [row[2] for row in motes]
    caution_if_degrees(xs, ys, source, "save them as a table of id, lat and lon", only_tiny=True)
    return Layout(motes, medium=medium, trace=trace)


def _motes(simulation: Element, notes: list[str], source: Source) -> tuple[list[Row], dict[int, int]]:
    """Return the motes' layout rows, and a map from each id in the file to the id that DOWSN uses.

    A mote whose id is missing, repeated or out of range gets a new one. A repeated id maps to the first mote
    that had it.
    """
    elements = [
        mote
        for child in simulation.children
        for mote in ([child] if child.tag == "mote" else child.all("mote") if child.tag == "motetype" else [])
    ]
    if not 0 < len(elements) <= MAX_MOTES:
        raise simulation.error(
            f"has {len(elements):,} motes, and a swarm needs 1 to {MAX_MOTES:,}: add or remove some"
        )
    ids = [_id(mote) for mote in elements]
    usable = [node for node in ids if node and FIRST_ID.low <= node <= FIRST_ID.high]
    new_ids, unassigned = itertools.count(max(usable, default=0) + 1), set(usable)
    rows: list[Row] = []
    flaws: list[str] = []
    for mote, node in zip(elements, ids, strict=True):
        if node in unassigned:
            unassigned.remove(node)
            rows.append((node, *_position(mote, flaws)))
        else:
            rows.append((next(new_ids), *_position(mote, flaws), *([] if node is None else [str(node)])))
            cause = (
                "has no id" if node is None else f"has the {'repeated ' if node in usable else ''}id {node}"
            )
            notes.append(f"line {mote.line}: a mote {cause}, and becomes mote {rows[-1][0]}")
    if flaws:
        source.caution(f"{flaws[0]}, so {counted(len(flaws), 'such height')} became 0: correct the file")
    pairs = zip(reversed(ids), reversed(rows), strict=True)
    return rows, {node: row[0] for node, row in pairs if node is not None}


def _interface(mote: Element, ending: str) -> Element | None:
    """Return the mote's first <interface_config> whose class name has the given ending, or None."""
    return next((c for c in mote.all("interface_config") if c.class_name.lower().endswith(ending)), None)


def _id(mote: Element) -> int | None:
    interface = _interface(mote, "id")
    element = interface and interface.first("id")
    return whole_number(element.text) if element else None


def _position(mote: Element, flaws: list[str]) -> tuple[float, ...]:
    """Return a mote's x, y and z. A height that is missing is 0, as is a flawed one, which joins `flaws`."""
    interface = _interface(mote, "position")
    if interface is None:
        raise mote.error("a mote has no position: give it one, or remove it")
    point, pos = [], interface.first("pos")
    for axis in "xyz":
        element = pos if pos and axis in pos.attributes else interface.first(axis)
        if element is None and axis != "z":
            raise interface.error(f"a position has no {axis}: add it")
        try:
            point.append(element.value(METRES, axis, element.attributes.get(axis)) if element else 0.0)
        except InputError as error:
            if axis != "z":
                raise InputError(f"{error}: correct it") from None
            flaws.append(str(error))
            point.append(0.0)
    return tuple(point)


def _trace_path(plugin: Element, folder: Path) -> Path | None:
    """Return the path of the Mobility plugin's trace, or None if it names none."""
    config = plugin.first("plugin_config")
    element = config and config.first("positions")
    if element is None:
        return None
    written = element.text.strip().replace("\\", "/")
    # Only Cooja can expand a folder such as [CONTIKI_DIR], so also look for the trace beside the simulation.
    for path in (folder / written.removeprefix("[CONFIG_DIR]/"), folder / PurePosixPath(written).name):
        if os.path.isfile(path):  # noqa: PTH113 - Path.is_file can raise
            return path
    raise element.error(
        f"its mobility trace {short_repr(written)} is not here: give --mobility FILE, or --mobility none"
    )


IMPORTER = Importer("a Cooja simulation", lambda source: source.head.lstrip().startswith("<"), _read)
