"""Gives each mote of a sum its own readings, and makes the motes from them if nothing else sets those."""

import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dowsn.errors import InputError, TellUser, prefix_errors, short_repr
from dowsn.importers.matching import look_up
from dowsn.importers.rows import MAX_LABEL, Layout, Row
from dowsn.importers.source import limit_error, listed
from dowsn.scenario.data_setting import PASSED, is_table
from dowsn.scenario.deployment_links import own_id, scripted_joins, with_motes
from dowsn.scenario.events import planned
from dowsn.scenario.settings import Scenario
from dowsn_broker.simulation.plan import MAX_MOTES
from dowsn_broker.topology.layouts import ORIGIN
from dowsn_node.protocol import MAX_MESSAGE_BYTES
from dowsn_node.user import readings as packing

MAX_BYTES = MAX_MESSAGE_BYTES - 2**20  # of one mote's readings, which travel in one message


class Readings(NamedTuple):
    """The readings of every mote of a sum, including those that may join later."""

    by_mote: dict[int, Any]
    ids: dict[str, int]
    """The id of the mote that each name in the data stands for."""
    path: Path | None
    """The table that they were read from, or None if they were passed from Python."""

    def packed(self, in_process: bool) -> dict[int, bytes]:
        """Return each mote's readings as the broker hands them out. Objects need no packing in process."""
        if self.path:
            return {node: packing.pack_table(each) for node, each in self.by_mote.items()}
        return {node: b"" if in_process else _pickled(node, each) for node, each in self.by_mote.items()}


def with_readings(scenario: Scenario, seed: int, tell_user: TellUser) -> tuple[Scenario, Readings]:
    """Return the scenario with its motes set, and their readings. Its other files must have been read."""
    data = scenario.data
    if isinstance(data, str) and data == PASSED:
        raise InputError(
            "the readings were passed from Python: call dowsn.minimize_sum again, or give --data FILE"
        )
    path = Path(os.path.abspath(os.path.expanduser(data))) if is_table(data) else None  # noqa: PTH100, PTH111
    with prefix_errors(data if path else "data"):
        if path:
            named = read_table(path, tell_user)
        elif isinstance(data, Mapping):
            if len(named := {str(key): each for key, each in data.items()}) < len(data):
                raise InputError("names a mote in two ways, such as 1 and '1': use one")
        else:
            named = {str(number): each for number, each in enumerate(data, 1)}
        in_order = not path and not isinstance(data, Mapping)
        if not isinstance(scenario.layout, tuple):
            scenario = _with_named_motes(scenario, list(named), seed)
        ids = _ids(scenario, list(named), in_order)
    return scenario, Readings({ids[name]: each for name, each in named.items()}, ids, path)


def read_table(path: Path, tell_user: TellUser) -> dict[str, Any]:
    """Return the readings in a table by the names of their motes, or raise InputError."""
    from dowsn.importers.readings import UNNAMED, read_readings

    named = read_readings(path, tell_user)
    if UNNAMED in named:
        raise InputError(f"has no id column among {listed(named[UNNAMED])}: name the column of the motes id")
    return named


def _with_named_motes(scenario: Scenario, names: list[str], seed: int) -> Scenario:
    """Return the scenario with the motes that the data names, apart from scripted joiners.

    If `nodes` gives another number of motes, they are numbered from 1 as usual.
    """
    joins, keeps_ids = scripted_joins(scenario), all(map(own_id, names))
    if all(name.isdecimal() for name in names):
        names = sorted(names, key=int)
    motes = [(own_id(name) if keeps_ids else number, name) for number, name in enumerate(names, 1)]
    motes = [mote for mote in motes if mote[0] not in {event.id for event in joins}]
    motes = motes[: scenario.nodes or max(len(motes) - sum(event.id is None for event in joins), 1)]
    if len(motes) < (scenario.nodes or 0):
        return scenario
    if not motes:
        raise InputError("has readings only for motes that join later: give some for those at the start")
    if len(motes) > MAX_MOTES:
        raise limit_error(MAX_MOTES, "motes")
    rows: list[Row] = [
        (node, *ORIGIN) if keeps_ids else (node, *ORIGIN, name[:MAX_LABEL]) for node, name in motes
    ]
    return with_motes(scenario, Layout(rows), seed)


def _ids(scenario: Scenario, names: list[str], in_order: bool) -> dict[str, int]:
    """Return the mote that each name stands for. Refuse a mote without readings, and the reverse."""
    numbered = [(n + 1,) for n in range(scenario.nodes or 0)]
    rows: Sequence[Row] = scenario.layout if isinstance(scenario.layout, tuple) else numbered
    first = [row[0] for row in rows]
    joiners = [event.node or 0 for event in planned(scripted_joins(scenario), first)]
    labels = {row[0]: row[4] for row in rows if len(row) > 4}
    uses_ids = False
    if in_order:
        ids = dict(zip(names, first + joiners, strict=False))
    else:
        by_id = [(str(node), node) for node in first + joiners]
        by_label = [(labels.get(node, str(node)), node) for node in first]
        readings = [look_up(names, known) for known in (by_label, by_id)]
        ids = max(readings, key=lambda found: len(set(found.values()) & set(first)))
        if len(set(ids.values()) - {0}) < len(ids):
            raise InputError("does not tell the layout's motes apart: give each a name of its own in both")
        if uses_ids := ids.items() <= readings[1].items():
            ids = readings[1]  # which has the joiners too
    strangers = [name for name in names if name not in ids]
    if labels and not in_order:  # a joiner has no label, so it takes the next name that is left
        ids |= zip(strangers, [node for node in joiners if node not in ids.values()], strict=False)
    strangers, given = [name for name in names if name not in ids], set(ids.values())
    if lacking := [node for node in first + joiners if node not in given]:
        mote = short_repr(labels[lacking[0]]) if lacking[0] in labels else lacking[0]
        which = f"mote {mote} and {len(lacking) - 1:,} more" if len(lacking) > 1 else f"mote {mote}"
        if strangers:
            raise InputError(
                f"has no readings for {which}, but has some for {listed(strangers, 3)}: name them alike"
            )
        raise InputError(f"has no readings for {which}: give each mote some, or leave it out of the run")
    if strangers and not (scenario.forever or scenario.dashboard or isinstance(scenario.speed, float)):
        what = f"mote {listed(strangers, 3)}, which the run lacks"
        if in_order:
            what = f"{len(names):,} motes, and the run has {len(ids):,}"
        raise InputError(f"has readings for {what}: leave them out, or add motes for them")
    return ids | _spare_ids(strangers, max(first + joiners), keeps_ids=uses_ids)


def _spare_ids(names: list[str], last_id: int, keeps_ids: bool) -> dict[str, int]:
    """Return ids for the names of motes that the user may add while the run goes on."""
    own = {name: node for name in names if keeps_ids and (node := own_id(name))}
    free = itertools.count(max([last_id, *own.values()]) + 1)
    return {name: own.get(name) or next(free) for name in names}


def _pickled(node: int, readings: Any) -> bytes:
    import cloudpickle

    try:
        packed: bytes = packing.PICKLE + cloudpickle.dumps(readings)
    except Exception as error:  # whatever the object's own pickling raises
        raise InputError(
            f"the readings of mote {node} cannot be sent to its process ({error}): "
            "give a function that makes them there, or pass in_process=True"
        ) from None
    if len(packed) > MAX_BYTES:
        raise InputError(
            f"the readings of mote {node} are larger than {MAX_BYTES // 2**20} MiB: let a function load them"
        )
    return packed
