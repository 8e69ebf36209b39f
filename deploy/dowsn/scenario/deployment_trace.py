"""Fits a file's trace to a scenario's motes, or makes the motes from it if nothing else sets them."""

import dataclasses
from collections.abc import Callable

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.geodesy import local_projection
from dowsn.importers.matching import match_names
from dowsn.importers.rows import FIRST_ID, MAX_LABEL, NO_MOTE, Layout, Row, Trace, whole_number
from dowsn.importers.source import Notes, limit_error, listed
from dowsn.scenario.settings import Scenario
from dowsn.scenario.table_settings import TRAVEL
from dowsn_broker.simulation.plan import MAX_MOTES
from dowsn_broker.topology.layouts import ORIGIN

_ID_CURE = "if it gives ids, name that column id, as in --columns id,time,x,y"


def with_trace(
    scenario: Scenario,
    trace: Trace,
    layout: Layout | None,
    usual_count: Callable[[], int],
    notes: Notes,
    *,
    is_coojas: bool,
) -> Scenario:
    """Return the scenario with this trace, whose rows then give each mote's index in the layout.

    `layout` is None for a generated one. `usual_count` returns the number of motes if nothing sets it.
    `is_coojas` says that a Cooja simulation refers to the trace, which may then name no mote of it at all.
    """
    if is_coojas and None not in map(whole_number, trace.names):  # Cooja counts, whatever a comment says
        trace = trace._replace(naming="index")
    if trace.in_degrees:
        trace = _in_metres(trace, layout, notes)
    if layout is None and trace.naming == "name" and scenario.layout is None and scenario.nodes is None:
        layout = _layout_from_trace(trace, notes)
        scenario = dataclasses.replace(scenario, layout=layout.motes, nodes=len(layout.motes))
    if layout is None:
        nodes = scenario.nodes or _count_from_trace(trace, usual_count, notes)
        layout = Layout([(node, *ORIGIN) for node in range(1, nodes + 1)], has_ids=False)
        scenario = dataclasses.replace(scenario, nodes=nodes)
    indexes = _indexes(trace, layout, notes)
    motion = scenario.motion or (TRAVEL if trace.travels else None)
    rows = [(indexes[name], time_s, x, y) for name, time_s, x, y in trace.rows if name in indexes]
    if not (rows or is_coojas):
        first = next(iter(trace.names))
        raise InputError(
            f"line {trace.names[first]}: the index {first} names no mote: it counts the layout's "
            f"{len(layout.motes):,} motes from 0: {_ID_CURE}"
        )
    last = max(trace.rows, key=lambda row: row[1])
    if absent := [name for name in trace.names if name not in indexes]:
        notes.caution(
            f"line {trace.names[absent[0]]}: left out the positions of {listed(absent)}, which the layout's "
            f"{counted(len(layout.motes), 'mote')} do not include: "
            + ("name the motes alike in both" if trace.naming == "name" else "the trace counts them from 0")
            + ("" if trace.naming == "name" or trace.travels else f"; {_ID_CURE}")
        )
        if rows and motion != TRAVEL and last[0] not in indexes:  # Cooja waits for that line too
            rows.append((NO_MOTE, *last[1:]))
    if rows and last[1]:
        notes.remark(
            "the motes travel in straight lines, and stay at their last waypoints"
            if motion == TRAVEL
            else f"the motes jump to their positions, which repeat every {last[1]:g} s"
        )
    return dataclasses.replace(scenario, mobility=rows, motion=motion)


def _in_metres(trace: Trace, layout: Layout | None, notes: Notes) -> Trace:
    """Return a trace of longitudes and latitudes on the same map as the layout."""
    names, times, lons, lats = zip(*trace.rows, strict=True)
    projection = layout.projection if layout else local_projection(lons, lats, notes)
    if projection is None:
        raise InputError("is in degrees, and the layout is not: give both as lat and lon, or both in metres")
    return trace._replace(
        rows=list(zip(names, times, *projection(lons, lats), strict=True)), in_degrees=False
    )


def _layout_from_trace(trace: Trace, notes: Notes) -> Layout:
    """Return a layout of the motes that a trace names, each at its earliest position."""
    if len(trace.names) > MAX_MOTES:
        raise limit_error(MAX_MOTES, "motes")
    if long := next((name for name in trace.names if len(name) > MAX_LABEL), None):
        raise InputError(
            f"line {trace.names[long]}: {short_repr(long)} is too long for a mote's name: shorten it"
        )
    starts = {name: (x, y, 0.0) for name, _, x, y in sorted(trace.rows, key=lambda row: -row[1])}
    ids = {name: whole_number(name) or 0 for name in trace.names}
    notes.remark(f"the run starts with the {counted(len(ids), 'mote')} that the trace names")
    if len(set(ids.values())) == len(ids) and all(
        FIRST_ID.low <= node <= FIRST_ID.high for node in ids.values()
    ):
        return Layout(sorted((node, *starts[name]) for name, node in ids.items()))
    rows: list[Row] = [
        (node, *starts[name], name) for node, name in enumerate(sorted(ids, key=ids.__getitem__), 1)
    ]
    return Layout(rows)


def _count_from_trace(trace: Trace, usual_count: Callable[[], int], notes: Notes) -> int:
    """Return how many motes a generated layout needs for a trace. One that jumps may move only some."""
    numbers = [number for name in trace.names if (number := whole_number(name)) is not None]
    counts_from_zero = trace.naming != "name" or 0 in numbers
    needed = max(numbers, default=0) + (1 if counts_from_zero else 0)
    if needed > MAX_MOTES:
        raise limit_error(MAX_MOTES, "motes")
    if needed < 1 or (not trace.travels and needed <= usual_count()):
        return usual_count()
    notes.remark(f"the run starts with the {counted(needed, 'mote')} that the trace counts")
    return needed


def _indexes(trace: Trace, layout: Layout, notes: Notes) -> dict[str, int]:
    """Return the place in the layout, from 0, of each of the trace's motes that it has."""
    places = {row[0]: index for index, row in enumerate(layout.motes)}
    numbers = {name: whole_number(name) for name in trace.names}
    by_index = {
        name: number for name, number in numbers.items() if number is not None and 0 <= number < len(places)
    }
    own = {whole_number(row[4]) if len(row) > 4 else row[0]: index for index, row in enumerate(layout.motes)}
    may_be_names = trace.naming == "either" and all(number in own for number in numbers.values())
    if trace.naming == "name" or (may_be_names and len(by_index) < len(numbers)):
        matching = match_names(trace.names, layout, notes, from_zero=0 in numbers.values())
        return {name: places[node] for name, node in matching.ids.items()}
    if may_be_names and any(own[numbers[name]] != by_index[name] for name in by_index):
        notes.caution(f"its motes were taken as indexes, which count the layout's motes from 0: {_ID_CURE}")
    return by_index
