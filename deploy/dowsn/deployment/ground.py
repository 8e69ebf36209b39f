"""From a scenario's settings to the motes' spots, their medium and their trace."""

import dataclasses
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from dowsn.deployment.groups import disconnection
from dowsn.errors import Caution, InputError, Say
from dowsn.scenario.events import microseconds
from dowsn.scenario.fields import OF_ANY_RADIO, RADIO_SETTINGS, Scenario
from dowsn.scenario.rows import NAMED_LAYOUTS
from dowsn_broker import layouts
from dowsn_broker.plan import Medium, Spot, Step
from dowsn_broker.radio import LINKS

CLUSTER_SIZE = 5
SHORTEST_LOOP_S = 0.01


class Ground(NamedTuple):
    scenario: Scenario
    """With these settings spelt out, and naming no file."""
    spots: list[Spot]
    medium: Medium
    trace: list[Step]


def with_files_read(scenario: Scenario, say: Say) -> Scenario:
    """The layout's and the links'. A trace waits until the number of motes is known."""
    if isinstance(scenario.layout, str) and scenario.layout not in NAMED_LAYOUTS.names:
        from dowsn.deployment.files import with_layout

        scenario = with_layout(scenario, Path(scenario.layout), say)
    if scenario.columns:
        raise InputError("columns is for a layout that is a table of positions")
    if isinstance(scenario.links, str):
        from dowsn.deployment.files import with_links

        scenario = with_links(scenario, Path(scenario.links), say)
    if not isinstance(scenario.layout, tuple):
        return scenario
    if scenario.nodes not in (None, len(scenario.layout)):
        raise InputError(f"the layout has {len(scenario.layout):,} motes: leave out nodes")
    return dataclasses.replace(scenario, nodes=len(scenario.layout))


def ground_of(scenario: Scenario, nodes: int, seed: int, say: Say) -> Ground:
    if isinstance(scenario.mobility, str):
        from dowsn.deployment.files import with_trace

        scenario = with_trace(scenario, Path(scenario.mobility), nodes, say)
    layout = scenario.layout or ("random" if scenario.objective is None else "clique")
    medium, settings = _medium(scenario)
    if layout == layouts.CLUSTERS:
        settings["cluster_size"] = size = scenario.cluster_size or CLUSTER_SIZE
        spots = [Spot(*each) for each in enumerate(layouts.clusters(nodes, medium.range_m, size), 1)]
    elif scenario.cluster_size or scenario.head_period:
        raise InputError("cluster-size and head-period are for the layout clusters")
    elif isinstance(layout, str):
        spots = [Spot(*each) for each in enumerate(layouts.LAYOUTS[layout](nodes, medium.range_m, seed), 1)]
    else:
        spots = [Spot(row[0], row[1:4], *row[4:]) for row in layout]
    trace = _trace(scenario.mobility or (), spots)
    starts = {step.node: step[2:] for step in trace if not step.time_us}
    spots = [s._replace(position=(*starts[s.node], s.position[2])) if s.node in starts else s for s in spots]
    may_be_cut = starts or medium.radio == LINKS or not isinstance(layout, str)
    if may_be_cut and not scenario.standalone and (cut := disconnection(spots, medium)):
        say(Caution(f"at the start, {cut}" if trace else cut))
    span_m = max(max(axis) - min(axis) for axis in zip(*(spot.position for spot in spots), strict=True))
    if not isinstance(layout, str) and 0 < span_m < min(1, medium.range_m / 10):
        say(
            Caution(
                f"the layout spans only {span_m:.2g} m: if it is in degrees, give --columns with lat and lon"
            )
        )
    return Ground(dataclasses.replace(scenario, layout=layout, **settings), spots, medium, trace)


def _medium(scenario: Scenario) -> tuple[Medium, dict[str, Any]]:
    """And the settings that spell it out."""
    radio = scenario.radio or ("udgm" if scenario.links is None else LINKS)
    taken = RADIO_SETTINGS[radio]
    for name in OF_ANY_RADIO:
        if name not in taken and getattr(scenario, name) is not None:
            fitting = " or ".join(model for model, names in RADIO_SETTINGS.items() if name in names)
            raise InputError(f"{name.replace('_', '-')} is for the radio {fitting}, and this one is {radio}")
    if radio == LINKS and scenario.links is None:
        raise InputError("the radio links needs --links FILE, with rows of source, destination, ratio")
    for (source, destination), count in Counter(link[:2] for link in scenario.links or ()).items():
        if count > 1 or source == destination:
            raise InputError(f"links: the link from {source} to {destination} is given twice, or is a loop")
    range_m = scenario.range or (20.0 if radio == "logistic" else 50.0)
    reach_m = 2 * range_m if scenario.interference_range is None else scenario.interference_range
    given = {name: getattr(scenario, name) for name in taken if name in Medium._fields}
    medium = Medium(range_m, reach_m, scenario.loss, scenario.mac, radio)._replace(
        **{name: value for name, value in given.items() if value is not None}
    )
    values = medium._asdict() | {"range": range_m, "interference_range": reach_m}
    return medium, {"radio": radio} | {name: values[name] for name in taken}


def _trace(rows: Any, spots: list[Spot]) -> list[Step]:
    if stray := [row[0] for row in rows if row[0] >= len(spots)]:
        raise InputError(
            f"mobility: the index {stray[0]} names no mote: it counts {len(spots):,} motes from 0"
        )
    steps = [Step(microseconds(time_s), spots[index].node, x, y) for index, time_s, x, y in rows]
    steps.sort(key=lambda step: step.time_us)
    if steps and 0 < steps[-1].time_us < microseconds(SHORTEST_LOOP_S):
        raise InputError(f"mobility: the trace repeats, and must last at least {SHORTEST_LOOP_S:g} s")
    return steps
