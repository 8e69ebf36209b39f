"""A run's evidence at any earlier moment, from an index of its record by mote and time.

The index is kept in memory, because the record's tables have none. It holds numbers only, and fetches the
points by their rowids.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from dowsn.records.time_series import RunningTotals, TimeSeries
from dowsn_broker.record import schema
from dowsn_broker.record.reader import Record
from dowsn_node.formulations import view_of
from dowsn_node.formulations.evidence import (
    DEPLETED,
    DONE,
    FAILED,
    LOST,
    PRESENT,
    REMOVED,
    RUNNING,
    BestSolution,
    Evidence,
    MoteEvidence,
)
from dowsn_node.formulations.view import time_text

STATES = (RUNNING, DONE, REMOVED, LOST, DEPLETED, FAILED)
_STATE_NUMBER = f"CASE state {' '.join(f'WHEN {state!r} THEN {i}' for i, state in enumerate(STATES))} END"
_WHOLE_SWARM = 0  # the id under which measurements are filed
_COLUMNS = {
    "states": f"node, {_STATE_NUMBER}, x_m, y_m, z_m",
    "improvements": "node, fitness, violation, rowid",
    "adoptions": "node, fitness, violation, source",
    "estimates": "node, rowid",
    "sums": f"{_WHOLE_SWARM}, rowid",
    "energy": "node, cpu_us, lpm_us, tx_us, rx_us",
}
_ROWIDS_AT_ONCE = 5000

Rows = dict[str, list[Any]]
Query = Callable[[Callable[[Record], Any]], Any]
"""A function that opens the record, and returns what its argument finds there."""


class Departure(NamedTuple):
    """A mote's leaving the swarm. It was the `order`th to take that state, from 1."""

    time_s: float
    node: int
    state: str
    order: int

    def __str__(self) -> str:
        return f"mote {self.node} {self.state} at {time_text(self.time_s)}"


class Curves(NamedTuple):
    """One of a view's charts over time, with None where a curve has no value."""

    label: str
    values: dict[str, list[float | None]]


class MoteHistory:
    """One mote's rows of each table. NaN stands for NULL, as in the fitness of an infeasible point."""

    def __init__(self) -> None:
        self.states, self.improvements, self.adoptions = TimeSeries(4), TimeSeries(3), TimeSeries(3)
        self.estimates, self.sums, self.energy = TimeSeries(1), TimeSeries(1), RunningTotals(4)

    def best_row(self, time_s: float) -> tuple[list[float] | None, bool]:
        """Return the row of the mote's node-local best at this time, and whether it was adopted."""
        found, adopted = self.improvements.at(time_s), self.adoptions.at(time_s)
        if adopted and (not found or adopted[0] >= found[0]):  # an adoption waits for an evaluation to end
            return adopted, True
        return found, False


class Replay:
    """The rows of a record that have been read so far."""

    def __init__(self, *, with_energy: bool = False) -> None:
        self.histories: defaultdict[int, MoteHistory] = defaultdict(MoteHistory)
        self.rowids = {table: 0 for table in _COLUMNS if with_energy or table != "energy"}
        """The last rowid that was read from each table."""
        self.departures: list[Departure] = []
        """Each time that a mote was removed, lost or depleted or has failed, in order."""
        self._departure_counts = Counter[str]()

    def next_rows(self, record: Record, limit: int) -> Rows:
        """Return up to `limit` new rows of each table, for `add`."""
        rows = {}
        for table in filter(record.has_table, self.rowids):
            columns = _COLUMNS[table] if record.version > 1 else _COLUMNS[table].replace("violation", "NULL")
            query = (
                f"SELECT rowid, time_us / 1e6, {columns} FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT ?"
            )
            rows[table] = record.database.execute(query, (self.rowids[table], limit)).fetchall()
        return rows

    def add(self, tables: Rows) -> None:
        """Put rows into the index."""
        for table, rows in tables.items():
            for self.rowids[table], time_s, node, *values in rows:
                series = getattr(self.histories[node], table)
                if table == "states" and (state := STATES[values[0]]) not in PRESENT:
                    before = series.at(time_s)
                    if not before or before[1] != values[0]:  # else a trace has moved a lost mote
                        self._departure_counts[state] += 1
                        self.departures.append(Departure(time_s, node, state, self._departure_counts[state]))
                series.append(time_s, [math.nan if value is None else value for value in values])

    def evidence_at(self, times_s: Sequence[float], latest: Evidence, query: Query) -> list[Evidence]:
        """Return the evidence at each of these rising times. From its own time on, it is `latest`."""
        past_s = [time_s for time_s in times_s if time_s < latest.time_us / 1e6]
        if not past_s:
            return [latest] * len(times_s)
        histories = [self.histories[mote.id] for mote in latest.motes]
        measured = _rowids(self.histories[_WHOLE_SWARM].sums, past_s)
        found = self._best_rows(past_s, latest)
        wanted = {
            "sums": measured,
            "estimates": [rowid for history in histories for rowid in _rowids(history.estimates, past_s)],
            "improvements": [int(best[1][3]) for best in found if best],
        }
        rows = query(lambda record: {table: _fetch(record, table, ids) for table, ids in wanted.items()})
        motes = [self._mote_at(past_s, mote, rows["estimates"]) for mote in latest.motes]
        past = []
        for i, time_s in enumerate(past_s):
            best, measurement = None, rows["sums"].get(measured[i]) if measured else None
            if (pair := found[i]) and (row := rows["improvements"].get(int(pair[1][3]))):
                best = pair[0]._replace(x=row["x"], time_us=row["time_us"])
            past.append(
                Evidence(
                    formulation=latest.formulation,
                    goal=latest.goal,
                    time_us=round(time_s * 1e6),
                    motes=[mote for moments in motes if (mote := moments[i])],
                    best=best,
                    measurement=measurement and schema.measurement_of(measurement),
                )
            )
        return past + [latest] * (len(times_s) - len(past))

    def _best_rows(
        self, times_s: list[float], latest: Evidence
    ) -> list[tuple[BestSolution, list[float]] | None]:
        """Return the best of the motes' own finds at each time, without its point, and its row.

        Of two that are equal, the judge keeps the one that it heard of first.
        """
        bests: list[tuple[BestSolution, list[float]] | None] = [None] * len(times_s)
        ranks = [(math.inf, math.inf)] * len(times_s)
        for mote in latest.motes:
            series, count = self.histories[mote.id].improvements, 0
            for i, time_s in enumerate(times_s if series.times_s else ()):
                if count != (count := bisect_right(series.times_s, time_s)):
                    row = series.row(count - 1)
                    best = BestSolution(row[1], b"", mote.id, _number(row[2]))
                    rank = best.score(latest.goal), row[3]
                if count and rank < ranks[i]:
                    bests[i], ranks[i] = (best, row), rank
        return bests

    def _mote_at(
        self, times_s: list[float], latest: MoteEvidence, estimates: dict[int, schema.Columns]
    ) -> list[MoteEvidence | None]:
        """Return a mote's evidence at each time, or None before it joined."""
        history, moments, mote, before = self.histories[latest.id], [], None, None
        tables = [
            each.times_s
            for each in (history.states, history.improvements, history.adoptions, history.estimates)
        ]
        for time_s in times_s:
            counts = [bisect_right(table, time_s) for table in tables]
            if counts != before and (place := history.states.at(time_s)):
                _, fitness, violation, _ = history.best_row(time_s)[0] or [math.nan] * 4
                row = (estimate := history.estimates.at(time_s)) and estimates.get(int(estimate[1]))
                mote = MoteEvidence(
                    id=latest.id,
                    state=STATES[int(place[1])],
                    algorithm=latest.algorithm,
                    fitness=_number(fitness),
                    violation=_number(violation),
                    adopted=counts[2],
                    answer=schema.answer_of(row, row["x"]) if row else None,
                    answer_us=row["time_us"] if row else None,
                )
            moments.append(mote)
            before = counts
        return moments


def curves_of(moments: Iterable[Evidence], selected: int | None = None) -> list[Curves]:
    """Return the view's charts over these moments."""
    over_time = zip(*(view_of(evidence).charts(selected) for evidence in moments), strict=True)
    return [
        Curves(charts[0].label, {name: [chart.values[name] for chart in charts] for name in charts[0].values})
        for charts in over_time
    ]


def _number(value: float) -> float | None:
    return None if math.isnan(value) else value


def _rowids(series: TimeSeries, times_s: list[float]) -> list[int]:
    """Return the rowid in effect at each time, with 0 before the first. An empty series gives none."""
    return [int((series.at(time_s) or [0, 0])[1]) for time_s in times_s] if series.times_s else []


def _fetch(record: Record, table: str, rowids: list[int]) -> dict[int, schema.Columns]:
    ordered, rows = sorted(set(rowids)), dict[int, schema.Columns]()
    for start in range(0, len(ordered), _ROWIDS_AT_ONCE):
        listed = ",".join(map(str, ordered[start : start + _ROWIDS_AT_ONCE]))
        rows |= {row["rowid"]: row for row in record.rows(table, f"WHERE rowid IN ({listed})")}
    return rows
