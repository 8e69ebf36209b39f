"""The data behind a run's figures, read from its record into arrays that do not grow with its length."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dowsn.records.folders import scenario_of
from dowsn.records.replay import Curves, Departure, Replay, curves_of
from dowsn.records.tables import OUTCOMES, outcomes
from dowsn.report.style import Floats
from dowsn.result import Result, result_of
from dowsn.scenario.settings import Scenario
from dowsn_broker.radio.hardware import Hardware
from dowsn_broker.record.reader import Record
from dowsn_broker.simulation.plan import OUTAGE
from dowsn_node.formulations.evidence import DEPLETED, FAILED, LOST, REMOVED

GONE = (REMOVED, LOST, DEPLETED, FAILED)
BINS = 60
_CELLS = 200_000  # motes times steps that `Progress` aims to stay within
_CHUNK_ROWS = 50_000


class Progress(NamedTuple):
    """Each mote's best fitness and adoptions at each step in time.

    The two-dimensional arrays are indexed by mote, in the order of `Result.nodes`, and then by step.
    """

    times_s: Floats
    """The time at which each step ends. The steps grow geometrically if `is_logarithmic` is true."""
    is_logarithmic: bool
    fitness: Floats
    """Each mote's node-local best at the end of each step, or NaN before its first feasible one."""
    sources: NDArray[np.int64]
    """The id of the mote from which each mote last adopted within each step, or 0 if none."""
    adoptions: Floats
    """The number of adoptions by all motes in each step."""


class Traffic(NamedTuple):
    """A run's frames and receptions counted in bins of time, and the quality of each link."""

    edges_s: Floats
    counts: dict[str, Floats]
    """The count in each bin of the frames `sent` and `dropped`, and of each outcome of a reception."""
    links: Floats
    """One row for each directed link: sender's index, receiver's index, and share of frames that arrived."""


@dataclass(frozen=True)
class RunHistory:
    """Everything that the report of a run is drawn from."""

    scenario: Scenario
    started: float
    result: Result
    hardware: Hardware
    progress: Progress
    traffic: Traffic
    spent_us: Floats
    """The time spent so far in each energy state, indexed by mote, traffic bin edge and state."""
    trails: dict[int, Floats]
    """The (x, y) positions that a mote passed through, keyed by id, for each mote that moved."""
    joined_s: dict[int, float]
    """The time at which each mote started, keyed by id."""
    left_s: dict[int, float]
    """The time at which a mote left the network, keyed by id, for each mote that left."""
    outages_s: list[tuple[float, float]]
    """The start and end of each radio outage."""
    departures: list[Departure]
    charts: list[Curves]
    """The view's charts, with a value for each of `progress.times_s`."""

    @property
    def ids(self) -> list[int]:
        return [node.id for node in self.result.nodes]


def read(record: Record) -> RunHistory:
    """Read a run's record into the arrays that its figures need."""
    scenario, checkpoint = scenario_of(record), record.checkpoint()
    result = result_of(checkpoint)
    ids, end_s = [node.id for node in result.nodes], max(result.time_s, 1e-6)
    edges_s = _edges_s(end_s, scenario.period or 1.0)
    progress, replay = _progress(record, ids, end_s, np.fmax if result.maximize else np.fmin), Replay()
    while any((rows := replay.next_rows(record, _CHUNK_ROWS)).values()):
        replay.add(rows)
    times_s = [*progress.times_s[:-1].tolist(), end_s]
    moments = replay.evidence_at(times_s, checkpoint.evidence(), lambda ask: ask(record))
    changed_s = {each.node: each.time_s for each in replay.departures}
    return RunHistory(
        scenario=scenario,
        started=record.started(),
        result=result,
        hardware=checkpoint.hardware,
        progress=progress,
        traffic=_traffic(record, ids, edges_s),
        spent_us=_spent_us(record, {mote.id: mote.times for mote in checkpoint.motes}, edges_s),
        trails=_trails(record, end_s),
        departures=replay.departures,
        charts=curves_of(moments),
        joined_s=dict(record.database.execute("SELECT node, min(time_us) / 1e6 FROM states GROUP BY node")),
        left_s={node.id: changed_s.get(node.id, end_s) for node in result.nodes if node.state in GONE},
        outages_s=[
            (event.time_us / 1e6, (event.until_us or 0) / 1e6)
            for event in record.events()
            if event.kind == OUTAGE
        ],
    )


def _chunks(record: Record, query: str) -> Iterator[Floats]:
    """Run a query and yield its result in chunks, each an array indexed by column and then by row."""
    cursor = record.database.execute(query)
    while rows := cursor.fetchmany(_CHUNK_ROWS):
        yield np.array(rows, float).T


def _edges_s(end_s: float, period_s: float) -> Floats:
    """Return the edges of the time bins in which traffic is counted.

    Unless the run is short, a bin spans a whole number of periods, since otherwise the counts of periodic
    broadcasts would alternate from bin to bin. The last bin takes the remainder.
    """
    if end_s < 10 * period_s:
        return np.linspace(0, end_s, BINS // 2 + 1)
    width_s = period_s * math.ceil(end_s / BINS / period_s)
    return np.append(np.arange(max(1, round(end_s / width_s))) * width_s, end_s)


def _progress(record: Record, ids: list[int], end_s: float, better: np.ufunc) -> Progress:
    """Read the improvements and adoptions into steps of time, using fewer steps for more motes.

    `better` picks the better of two fitnesses. An infeasible best has none in the record.
    """
    steps = min(max(_CELLS // max(len(ids), 1), BINS), 1500)
    first_s, early_share = record.database.execute(
        "SELECT min(time_us) / 1e6, avg(time_us < ?) FROM improvements WHERE time_us > 0", [end_s * 1e6 / 50]
    ).fetchone()
    is_logarithmic = bool(first_s) and early_share > 1 / 3  # or improvements crowd at the left
    times_s = np.geomspace(first_s, end_s, steps) if is_logarithmic else np.linspace(0, end_s, steps + 1)[1:]
    fitness = np.full((len(ids), steps), np.nan)
    sources, adoptions = np.zeros(fitness.shape, np.int64), np.zeros(steps)
    for table, column in (("improvements", "0"), ("adoptions", "source")):
        query = f"SELECT time_us, node, fitness, {column} FROM {table} WHERE node IN (SELECT id FROM motes)"
        for time_us, node, value, source in _chunks(record, query):
            cells = np.searchsorted(ids, node), np.searchsorted(times_s[:-1], time_us / 1e6)
            better.at(fitness, cells, np.where(np.isfinite(value), value, np.nan))
            if table == "adoptions":
                sources[cells] = source
                np.add.at(adoptions, cells[1], 1)
    return Progress(times_s, is_logarithmic, better.accumulate(fitness, axis=1), sources, adoptions)


def _traffic(record: Record, ids: list[int], edges_s: Floats) -> Traffic:
    """Count the frames and their outcomes in each bin, and the share that arrived on each link."""
    bins, width_s = len(edges_s) - 1, float(edges_s[1])
    counts = {name: [0] * bins for name in ("sent", *OUTCOMES)}
    arrived: defaultdict[int, Counter[int]] = defaultdict(Counter)
    missed: defaultdict[int, Counter[int]] = defaultdict(Counter)
    for (_, start_s, _, sender, _), receivers in outcomes(record):
        step = min(int(start_s / width_s), bins - 1)
        counts["sent"][step] += 1
        for outcome, nodes in zip(OUTCOMES, receivers, strict=True):
            if nodes:
                counts[outcome][step] += len(nodes)
                # A frame that overflowed the inbox did cross the link, so it counts as arrived.
                (missed if outcome in ("collided", "lost") else arrived)[sender].update(nodes)
    dropped = np.zeros(bins)
    for (time_us,) in _chunks(record, "SELECT time_us FROM drops"):
        dropped += np.histogram(time_us / 1e6, edges_s)[0]
    index = {node: place for place, node in enumerate(ids)}
    links = (
        (index[sender], index[receiver], arrived[sender][receiver] / tries)
        for sender in ids
        for receiver, tries in sorted((arrived[sender] + missed[sender]).items())
        if receiver in index
    )
    return Traffic(
        edges_s,
        {"dropped": dropped, **{name: np.array(values, float) for name, values in counts.items()}},
        np.fromiter(links, np.dtype((float, 3))),
    )


def _spent_us(record: Record, totals: dict[int, tuple[int, ...]], edges_s: Floats) -> Floats:
    """Return `RunHistory.spent_us`, interpolated from the energy samples and each mote's final totals."""
    samples = defaultdict(list)
    for node, *sample in record.database.execute(
        "SELECT node, max(time_us) / 1e6, cpu_us, lpm_us, tx_us, rx_us FROM energy "
        "GROUP BY node, CAST(time_us / ? AS INTEGER) ORDER BY 1, 2",
        [edges_s[1] * 1e6 / 2],
    ):
        samples[node].append(sample)
    spent_us = np.zeros((len(totals), len(edges_s), 4))
    for place, (node, total) in enumerate(totals.items()):
        rows = [*samples[node], [edges_s[-1], *total]]
        born_s = rows[0][0] - sum(rows[0][1:]) / 1e6
        times_s, *states = np.array([[born_s, 0, 0, 0, 0], *rows], float).T
        spent_us[place] = np.transpose([np.interp(edges_s, times_s, state) for state in states])
    return spent_us


def _trails(record: Record, end_s: float) -> dict[int, Floats]:
    """Return the path of each mote that moved, thinned to about 200 points."""
    points = defaultdict(list)
    for node, _, x_m, y_m in record.database.execute(
        "SELECT node, min(rowid), x_m, y_m FROM states WHERE node IN (SELECT node FROM states GROUP BY node "
        "HAVING min(x_m) < max(x_m) OR min(y_m) < max(y_m)) "
        "GROUP BY node, CAST(time_us / ? AS INTEGER) ORDER BY 2",
        [end_s * 1e6 / 200],
    ):
        points[node].append((x_m, y_m))
    return {node: np.array(trail, float) for node, trail in points.items()}
