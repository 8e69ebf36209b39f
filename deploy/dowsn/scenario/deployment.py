"""Works out the motes' placements, the radio medium and the mobility trace from a scenario's settings."""

import dataclasses
from collections import Counter
from operator import itemgetter
from typing import Any, NamedTuple

from dowsn.errors import Caution, InputError, TellUser
from dowsn.importers.rows import NO_MOTE
from dowsn.scenario.connectivity import disconnection
from dowsn.scenario.declaration import ALL_DUTY_SETTINGS, ALL_RADIO_SETTINGS, DUTY_SETTINGS, RADIO_SETTINGS
from dowsn.scenario.events import microseconds
from dowsn.scenario.settings import SETTINGS, Scenario
from dowsn.scenario.table_settings import NAMED_LAYOUTS, TRAVEL
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.medium import Medium
from dowsn_broker.radio.models import LINKS, MODELS
from dowsn_broker.simulation.plan import Placement
from dowsn_broker.topology import layouts
from dowsn_broker.topology.mobility import TracePoint
from dowsn_broker.topology.positions import Position
from dowsn_broker.topology.uniform import uniform

CLUSTER_SIZE = 5
DEGREE = 8.0
SPARSE_DEGREE = 6  # below this, a large uniform layout falls apart, and many motes are drawn again
SHORTEST_LOOP_S = 0.01


class Deployment(NamedTuple):
    """The physical side of a run: where the motes are, how they move, and the medium between them."""

    scenario: Scenario
    """The scenario with its layout and radio defaults filled in."""
    placements: list[Placement]
    medium: Medium
    trace: list[TracePoint]
    trace_loop_us: int
    """The time of the trace's last row, which may be one for a mote that is not there."""


def has_tables(scenario: Scenario) -> bool:
    """Return whether the scenario has a file or rows of positions, links or moves, or names their columns."""
    is_generated = scenario.layout is None or scenario.layout in NAMED_LAYOUTS.names
    return not is_generated or any((scenario.links, scenario.mobility, scenario.columns))


def deployment_of(scenario: Scenario, nodes: int, seed: int, tell_user: TellUser) -> Deployment:
    """Place `nodes` motes and build their medium and trace. Caution the user about a doubtful layout.

    The scenario's files must have been read.
    """
    layout = _layout(scenario)
    medium, settings = _medium(scenario)
    if layout == layouts.CLUSTERS:
        settings["cluster_size"] = scenario.cluster_size or CLUSTER_SIZE
    elif scenario.cluster_size or scenario.head_period:
        raise InputError("cluster-size and head-period are for the layout clusters")
    if layout == layouts.UNIFORM:
        settings["degree"] = scenario.degree or DEGREE
    elif scenario.degree:
        raise InputError("degree is for the layout uniform")
    if isinstance(layout, str):
        positions = generated_positions(scenario, nodes, seed)
        placements = [Placement(*each) for each in enumerate(positions, 1)]
        if scenario.degree:
            _check_degree(scenario.degree, positions, medium.range_m, tell_user)
    else:
        placements = [Placement(row[0], row[1:4], *row[4:]) for row in layout]
    travels = scenario.motion == TRAVEL
    trace, loop_us = _trace(scenario.mobility or (), placements, travels, tell_user)
    # A mote that travels waits at its first waypoint.
    starts = {step.node: step[2:] for step in reversed(trace)} if travels else {}
    starts |= {step.node: step[2:] for step in trace if not step.time_us}
    placements = [
        s._replace(position=(*starts[s.node], s.position[2])) if s.node in starts else s for s in placements
    ]
    may_be_disconnected = starts or medium.radio == LINKS or not isinstance(layout, str)
    if may_be_disconnected and not scenario.standalone:
        sets_interference = scenario.interference_range is not None
        if groups_message := disconnection(placements, medium, sets_interference=sets_interference):
            tell_user(Caution(f"at the start, {groups_message}" if trace else groups_message))
    return Deployment(
        dataclasses.replace(scenario, layout=layout, **settings), placements, medium, trace, loop_us
    )


def _check_degree(degree: float, positions: list[Position], range_m: float, tell_user: TellUser) -> None:
    """Tell the user if a uniform layout is far from the degree that they asked for."""
    if degree > len(positions) - 1:
        tell_user(f"{len(positions):,} motes cannot have {degree:g} neighbours each, so all hear each other")
    elif degree < SPARSE_DEGREE and (actual := layouts.mean_degree(positions, range_m)) > 1.25 * degree:
        tell_user(
            Caution(
                f"a degree of {degree:g} is too low to connect {len(positions):,} motes: "
                f"those that were drawn again have raised it to {actual:.1f}"
            )
        )


def _layout(scenario: Scenario) -> Any:
    return scenario.layout or ("random" if scenario.objective is None else "clique")


def generated_positions(scenario: Scenario, nodes: int, seed: int) -> list[Position]:
    """Return the positions of `nodes` motes in the scenario's built-in layout."""
    layout, range_m = _layout(scenario), scenario.range or MODELS[_radio(scenario)].default_range_m
    if layout == layouts.CLUSTERS:
        return layouts.clusters(nodes, range_m, scenario.cluster_size or CLUSTER_SIZE)
    if layout == layouts.UNIFORM:
        return uniform(nodes, range_m, seed, scenario.degree or DEGREE)
    return layouts.LAYOUTS[layout](nodes, range_m, seed)


def _radio(scenario: Scenario) -> str:
    return scenario.radio or ("udgm" if scenario.links is None else LINKS)


def _medium(scenario: Scenario) -> tuple[Medium, dict[str, Any]]:
    """Return the scenario's radio medium, and its radio settings with their defaults filled in."""
    radio = _radio(scenario)
    taken = RADIO_SETTINGS[radio]
    for name in ALL_RADIO_SETTINGS:
        if name not in taken and getattr(scenario, name) is not None:
            fitting = " or ".join(model for model, names in RADIO_SETTINGS.items() if name in names)
            raise InputError(f"{name.replace('_', '-')} is for the radio {fitting}, and this one is {radio}")
    if radio == LINKS and scenario.links is None:
        raise InputError("the radio links needs --links FILE, with rows of source, destination, ratio")
    for (source, destination), count in Counter(link[:2] for link in scenario.links or ()).items():
        if count > 1 or source == destination:
            raise InputError(
                f"links: the link from {source} to {destination} is given twice, or is a loop: remove it"
            )
    model = MODELS[radio]
    values: dict[str, Any] = {name: declared.default for name, declared in model.all_settings().items()}
    values |= {name: value for name in values if (value := getattr(scenario, name)) is not None}
    values["range"] = range_m = scenario.range or model.default_range_m
    interference_m = 2 * range_m if scenario.interference_range is None else scenario.interference_range
    if "interference_range" in values:
        values["interference_range"] = interference_m
    duty_settings = _duty_settings(scenario)
    medium = Medium(
        range_m=range_m,
        interference_m=interference_m,
        loss=scenario.loss,
        mac=scenario.mac,
        radio=radio,
        success_ratio_tx=values["success_ratio_tx"],
        links=scenario.links or [],
        model_settings={each.name: values[each.name] for each in model.settings if each.default is not None},
        duty_cycling=scenario.duty_cycling,
        duty_settings=duty_settings,
    )
    return medium, {"radio": radio, **values, **duty_settings}


def _duty_settings(scenario: Scenario) -> dict[str, float]:
    """Return the values for the scenario's way of duty cycling, and refuse a setting that it does not use."""
    chosen = scenario.duty_cycling
    for name in ALL_DUTY_SETTINGS:
        if name not in DUTY_SETTINGS[chosen] and getattr(scenario, name) is not None:
            fitting = " or ".join(way for way, names in DUTY_SETTINGS.items() if name in names)
            raise InputError(f"{name.replace('_', '-')} is for duty-cycling {fitting}, and this is {chosen}")
    if scenario.mac != SETTINGS["mac"].usual:
        check_mac(scenario.mac, chosen)
    values: dict[str, Any] = {each.name: each.default for each in DUTY_CYCLING[chosen].settings}
    return values | {name: value for name in values if (value := getattr(scenario, name)) is not None}


def check_mac(mac: str, duty_cycling: str) -> None:
    """Raise InputError unless this way of duty cycling can use this medium access protocol."""
    if not (macs := DUTY_CYCLING[duty_cycling].macs):
        raise InputError(f"duty-cycling {duty_cycling} has its own medium access: leave out mac")
    if mac not in macs:
        raise InputError(f"duty-cycling {duty_cycling} takes the mac {' or '.join(macs)}, not {mac}")


def _trace(
    rows: Any, placements: list[Placement], travels: bool, tell_user: TellUser
) -> tuple[list[TracePoint], int]:
    """Return rows of (mote index, time_s, x, y) as trace points with mote ids, and the time of the last row.

    The points are sorted by time. As in Cooja, a row for a mote that is not there counts only for its time.
    """
    ids = [placement.node for placement in placements]
    count = len(ids)
    steps = [
        TracePoint(microseconds(time_s), ids[index], x, y) for index, time_s, x, y in rows if index < count
    ]
    steps.sort(key=itemgetter(0))
    if len(steps) < len(rows) and (unknown := [row[0] for row in rows if count <= row[0] < NO_MOTE]):
        tell_user(
            Caution(f"mobility: the index {unknown[0]} was left out, since it counts {count:,} motes from 0")
        )
    loop_us = microseconds(max(map(itemgetter(1), rows), default=0))
    if 0 < loop_us < microseconds(SHORTEST_LOOP_S) and not travels:
        raise InputError(f"mobility: the trace repeats, and must last at least {SHORTEST_LOOP_S:g} s")
    return steps, loop_us
