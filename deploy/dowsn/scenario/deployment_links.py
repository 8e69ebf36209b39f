"""Fits a file's links to a scenario's motes, or makes the motes from the links if nothing else sets them."""

import dataclasses
from collections.abc import Iterable
from typing import cast

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.matching import Matching, match_names
from dowsn.importers.rows import FIRST_ID, MAX_LABEL, Layout, Links, Row, whole_number
from dowsn.importers.source import Notes, limit_error, listed
from dowsn.scenario.deployment import generated_positions
from dowsn.scenario.events import Event, planned
from dowsn.scenario.settings import Scenario
from dowsn_broker.simulation.plan import JOIN, MAX_MOTES
from dowsn_broker.topology.layouts import CLUSTERS, ORIGIN


def with_links(
    scenario: Scenario, links: Links, layout: Layout | None, seed: int, notes: Notes
) -> tuple[Scenario, Layout]:
    """Add the links to the scenario, and return it with its layout. If it has none, the links make one."""
    if not links.names:
        raise InputError("names no mote: write rows of source, destination and ratio")
    if layout is None:
        layout = _layout_from_links(scenario, links, notes)
        scenario = with_motes(scenario, layout, seed)
    later = _later_ids(scenario, [row[0] for row in layout.motes])
    if links.naming == "order":
        ids = _ids_in_order(links, [row[0] for row in layout.motes], later)
    else:
        matching = match_names(links.names, layout, notes, from_zero=links.naming == "from zero")
        ids = matching.ids | _ids_of_strangers(links, matching, later, layout, notes)
    if len(set(ids.values())) < len(ids):
        spellings = [name for name in ids if list(ids.values()).count(ids[name]) > 1]
        raise InputError(f"names a mote in several ways, among {listed(spellings)}: use one spelling")
    rows = [(ids[start], ids[end], ratio) for start, end, ratio in links.rows if start in ids and end in ids]
    return dataclasses.replace(scenario, links=rows), layout


def _in_order(names: Iterable[str]) -> list[str]:
    """Return the names that are numbers in ascending order, and then the others as they come."""
    return sorted(names, key=lambda name: (whole_number(name) is None, whole_number(name) or 0))


def own_id(name: str) -> int | None:
    """Return the mote id that a name spells, or None if it spells none."""
    number = whole_number(name)
    return number if number and FIRST_ID.low <= number <= FIRST_ID.high else None


def scripted_joins(scenario: Scenario) -> list[Event]:
    return [event for event in cast(tuple[Event], scenario.events) if event.kind == JOIN]


def _layout_from_links(scenario: Scenario, links: Links, notes: Notes) -> Layout:
    """Return the motes that start a run with these links and no layout file. They are not placed yet."""
    names, nodes = _in_order(links.names), scenario.nodes
    joins = scripted_joins(scenario)
    sinks = 1 if scenario.sink else 0
    later = sinks + sum(event.id is None for event in joins)
    from_zero = names[0] == "0" and all(map(own_id, names[1:]))
    has_base_station = names[-1] == str(nodes) and links.naming == "name" if nodes else scenario.sink
    if from_zero and has_base_station and len(names) > 1:
        names, later, from_zero = names[1:], later - sinks, False
    keeps_ids = all(map(own_id, names))
    motes = [(own_id(name) if keeps_ids else number, name) for number, name in enumerate(names, 1)]
    joiners = {event.id for event in joins}
    motes = [mote for mote in motes if mote[0] not in joiners]
    motes = motes[: max(len(motes) - later, 1)]  # the sink and joiners without ids come last
    if nodes and nodes != len(motes):
        if keeps_ids or from_zero:
            motes = [(node, str(node - 1 if from_zero else node)) for node in range(1, nodes + 1)]
        elif nodes > len(names):
            raise InputError(f"names {counted(len(names), 'mote')}, and not {nodes:,}: leave out nodes")
        else:
            motes = list(enumerate(names[:nodes], 1))
    if len(motes) > MAX_MOTES:
        raise limit_error(MAX_MOTES, "motes")
    if not motes:
        raise InputError("names only motes that join later: give --nodes for those at the start")
    if long := next((name for _, name in motes if len(name) > MAX_LABEL), None):
        raise InputError(
            f"line {links.names[long]}: {short_repr(long)} is too long for a mote's name: shorten it"
        )
    if not nodes:
        notes.remark(f"the run starts with the {counted(len(motes), 'mote')} that the links name")
    if 0 < 2 * len(words := [name for name in names if whole_number(name) is None]) < len(names):
        place = f"line {links.names[words[0]]}"
        notes.caution(
            f"{place}: took {listed(words)} for a mote among the numbered ones: correct it if it is none"
        )
    if not keeps_ids:
        notes.remark("its names are kept as labels, and the motes are numbered from 1")
    return Layout([(node, *ORIGIN) if keeps_ids else (node, *ORIGIN, name) for node, name in motes])


def with_motes(scenario: Scenario, layout: Layout, seed: int) -> Scenario:
    """Return the scenario with these motes, at the positions of its generated layout."""
    count = len(layout.motes)
    if [row[:1] + row[4:] for row in layout.motes] == [(node,) for node in range(1, count + 1)]:
        return dataclasses.replace(scenario, nodes=count)
    if scenario.layout == CLUSTERS:
        raise InputError("the layout clusters numbers its motes from 1: do so too, or choose another layout")
    positions = generated_positions(scenario, count, seed)
    rows: list[Row] = [(row[0], *at, *row[4:]) for row, at in zip(layout.motes, positions, strict=True)]
    return dataclasses.replace(scenario, nodes=count, layout=rows)


def _later_ids(scenario: Scenario, ids: list[int]) -> dict[int, str]:
    """Return the ids of the sink and of the scripted joiners, with what messages call each."""
    sink = {max(ids) + 1: "the sink"} if scenario.sink else {}
    joiners = sorted(event.node or 0 for event in planned(scripted_joins(scenario), [*ids, *sink]))
    return sink | {node: f"mote {node}, which joins later" for node in joiners}


def _ids_in_order(links: Links, ids: list[int], later: dict[int, str]) -> dict[str, int]:
    """Return the id for each row of a matrix that names no motes."""
    if not len(ids) <= len(links.names) <= len(ids) + len(later):
        raise InputError(
            f"is a matrix of {len(links.names):,} motes, and the run has {len(ids):,}: "
            "give it a row for each, or name its rows and columns"
        )
    return dict(zip(links.names, [*ids, *later], strict=False))


def _ids_of_strangers(
    links: Links, matching: Matching, later: dict[int, str], layout: Layout, notes: Notes
) -> dict[str, int]:
    """Match the names that the layout lacks to the sink or to later motes, and report the rest."""
    strangers = _in_order(name for name in links.names if name not in matching.ids)
    own = {name: node for name in strangers if matching.by_id and (node := own_id(name))}
    ids = {name: node for name, node in own.items() if node in later}
    unnamed = [node for node in later if node not in ids.values()]
    unplaced = [name for name in strangers if name not in ids]
    if len(unplaced) == len(unnamed) or (len(unplaced) == 1 and unnamed and later[unnamed[0]] == "the sink"):
        for name, node in zip(unplaced, unnamed, strict=False):
            notes.caution(
                f"its mote {short_repr(name)} was taken for {later[node]}: if it is not, add it to the layout"
            )
        return ids | dict(zip(unplaced, unnamed, strict=False))
    if absent := [name for name in strangers if name not in own]:
        left_out = set(absent)
        count = sum(start in left_out or end in left_out for start, end, _ in links.rows)
        which = f"mote {absent[0]}" if absent == ["0"] else listed(absent)
        place = f"line {links.names[absent[0]]}"
        text = f"{place}: left out {counted(count, 'link')} to or from {which}, which the layout lacks"
        names_last_mote = str(max(row[0] for row in layout.motes)) in links.names
        if absent == ["0"] and links.naming == "name" and names_last_mote:
            notes.remark(f"{text}: with --sink, the sink takes the place of such a base station")
        elif count:
            notes.caution(f"{text}: name the motes alike in both, or give --sink if one is a base station")
    return own
