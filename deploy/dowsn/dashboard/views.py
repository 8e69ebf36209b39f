"""A view: the data for an interval of a run, from which the page draws any moment in that interval.

A view's size is bounded, and it is the same whether the run is live or replayed.
"""

import dataclasses
from typing import Any

import numpy

from dowsn.dashboard import traffic
from dowsn.dashboard.moments import moment
from dowsn.dashboard.record_index import RecordIndex
from dowsn.records import folders
from dowsn.records.folders import resume_command
from dowsn.records.replay import STATES, MoteHistory
from dowsn.result import Result, result_of, view_of_result
from dowsn.result.motes import Node
from dowsn.result.outcome import ENDINGS, warnings_of
from dowsn.scenario.task import PAPER_PERIOD_S
from dowsn.support import shell
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.simulation.checkpoint import MoteState
from dowsn_node.algorithms import ALGORITHMS, spec_of
from dowsn_node.formulations import formulation
from dowsn_node.formulations.evidence import DONE
from dowsn_node.protocol import SINK

MAX_ROWS = 6000  # rows of each table in one view, shared among the motes
MAX_ENERGY_ROWS = 10  # for each mote; the page interpolates between them
MAX_MOMENTS, MAX_MARKS = 12, 2000  # in one view; a mark is one mote at one moment
MAX_DEPARTURES = 200
TRAIL_PERIODS = 2  # for how many periods the page may keep drawing a past frame or adoption

_SHOWN_SETTINGS = ("problem", "objective", "dim", "algorithm", "range", "clock")


def view(
    index: RecordIndex, at_s: float | None, ahead_s: float | None, selected: int | None
) -> dict[str, Any]:
    """Return the view from shortly before `at_s` until `ahead_s` seconds after it.

    None for `at_s` starts the view at the record's end, and None for `ahead_s` extends it to there.
    `selected` is the id of the mote whose details are wanted, if any.
    """
    result = result_of(index.checkpoint)
    period_s = index.settings.get("period", PAPER_PERIOD_S)
    at_s = index.end_s if at_s is None else min(at_s, index.end_s)
    start_s = at_s - TRAIL_PERIODS * period_s
    end_s = index.end_s if ahead_s is None else min(at_s + ahead_s, index.end_s)
    max_rows = max(2, min(200, MAX_ROWS // (len(result.nodes) or 1)))
    motes = [
        _mote_rows(node, index.replay.histories[node.id], start_s, end_s, max_rows) for node in result.nodes
    ]
    for mote, latest in zip(motes, index.checkpoint.motes, strict=True):
        mote["head"] = _is_cluster_head(mote["id"], index.settings)
        mote["energy"] = _energy_rows(index, latest, start_s, end_s, min(max_rows, MAX_ENERGY_ROWS))
    rows = folders.query(
        index.folder, lambda record: traffic.read(record.database, index.checkpoint, start_s, end_s)
    )
    done = {mote["id"] for mote in motes if mote["places"] and mote["places"][-1][1] == DONE}
    links = traffic.links(traffic.parse_frames(rows.recent), done)
    count = min(max(MAX_MARKS // (len(motes) or 1), 2), MAX_MOMENTS) if end_s > at_s else 1
    times_s = numpy.linspace(at_s, end_s, count).tolist()
    has_link_table = "links" in index.settings
    return {
        "run": _run_summary(index, result)
        | {"period": period_s}
        | ({"range": None} if has_link_table else {}),
        "at": at_s,
        "until": end_s,
        "motes": motes,
        "moments": [
            moment(index, time_s, evidence, selected)
            for time_s, evidence in zip(times_s, index.evidence_at(times_s), strict=True)
        ],
        "frames": traffic.parse_frames(rows.within),
        "links": links[: traffic.MAX_LINKS],
        "sampled": rows.sampled,
        "cut": len(links) > traffic.MAX_LINKS,
        "selected": next((_details(index, node, at_s) for node in result.nodes if node.id == selected), None),
    }


def _is_cluster_head(node: int, settings: dict[str, Any]) -> bool:
    """Return whether a mote is the first of its cluster in the layout. A sink or a joiner never is."""
    size = settings.get("cluster_size")
    return bool(size and node <= settings["nodes"] and (node - 1) % size == 0)


def _run_summary(index: RecordIndex, result: Result) -> dict[str, Any]:
    """Return the settings, state and totals of the whole run that the page shows."""
    folder = str(index.folder).encode(errors="replace").decode()
    return {name: index.settings.get(name) for name in _SHOWN_SETTINGS} | {
        "folder": folder,
        "seed": result.seed,
        "maximize": result.maximize,
        "state": result.state,
        "ending": result.error or ENDINGS.get(result.ended_by or ""),
        "end": result.time_s,
        "live": result.live,
        "radio": result.radio,
        "battery_mj": index.checkpoint.battery_mj,
        "extent": index.extent_m if result.nodes else [0, 0, 0, 0],
        "warnings": warnings_of(result),
        "resume": resume_command(result, index.folder),
        "reopen": shell.command("dowsn", "dashboard", index.folder),
        "departures": [(each.time_s, str(each)) for each in index.replay.departures[:MAX_DEPARTURES]],
        "adopts": view_of_result(result).shows_adoptions,
        "algorithms": _joining_algorithms(index.checkpoint.formulation) if result.live else [],
    }


def _joining_algorithms(name: str) -> list[str]:
    """Return the algorithms that the page offers for a new mote, besides the run's own."""
    if not formulation(name).rules.mixes_algorithms:
        return []
    return [each for each in ALGORITHMS if name in spec_of(each).formulations]


def _mote_rows(
    node: Node, history: MoteHistory, start_s: float, end_s: float, max_rows: int
) -> dict[str, Any]:
    """Return a mote's states, positions and adoptions between two times, as the page needs."""
    places = history.states.between(start_s, end_s, max_rows)
    return {
        "id": node.id,
        "label": node.label,
        "sink": node.algorithm == SINK,
        "places": [(time_s, STATES[int(state)], *place) for time_s, state, *place in places],
        "adoptions": history.adoptions.between(start_s, end_s, max_rows),
    }


def _energy_rows(
    index: RecordIndex, latest: MoteState, start_s: float, end_s: float, max_rows: int
) -> list[tuple[float, float]]:
    """Return (time, energy used in mJ) rows for a mote that reach from `start_s` to `end_s`, if it does."""
    history, hardware = index.replay.histories[latest.id], index.checkpoint.hardware
    samples = history.energy
    first = [] if samples.count(start_s) else [[*(history.states.times_s[:1] or [0.0]), *StateTimes()]]
    after = samples.count(end_s)
    last = samples.row(after) if after < len(samples.times_s) else [index.end_s, *latest.times]
    rows = [*first, *samples.between(start_s, end_s, max_rows), last]
    return [(time_s, hardware.energy_mj(*map(int, times))) for time_s, *times in rows]


def _details(index: RecordIndex, node: Node, at_s: float) -> dict[str, Any]:
    """Return what the inspector shows of the selected mote: its totals at `at_s`, and its latest result."""
    latest = next(mote for mote in index.checkpoint.motes if mote.id == node.id)
    return {
        "id": node.id,
        "energy_mj": float(index.energy_mj(latest, numpy.array([at_s])).sum()),
        "latest": dataclasses.asdict(node),
    }
