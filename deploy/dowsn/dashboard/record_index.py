"""An index of a run's record by mote and time, kept in memory because the record's tables have none.

The record is read only when a page makes a request, and only from the last rowid read. The transactions
are short, because with a rollback journal the broker cannot commit while one is open.
"""

import math
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy

from dowsn.dashboard.time_series import Floats, RunningTotals, TimeSeries
from dowsn.records import folders
from dowsn.support.text import parse_toml
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.radio.hardware import Hardware
from dowsn_broker.record.reader import Record
from dowsn_broker.simulation.checkpoint import (
    DEPLETED,
    DONE,
    FAILED,
    LOST,
    REMOVED,
    RUNNING,
    Checkpoint,
    MoteState,
)

BATCH_ROWS = 4000  # rows read from each table in one transaction, which takes a few milliseconds
READ_LIMIT_S = 0.5  # how long a request reads before it reports its progress to the page
STATES = (RUNNING, DONE, REMOVED, LOST, DEPLETED, FAILED)

_STATE_NUMBER = f"CASE state {' '.join(f'WHEN {state!r} THEN {i}' for i, state in enumerate(STATES))} END"
_COLUMNS = {
    "states": f"{_STATE_NUMBER}, x_m, y_m, z_m",
    "improvements": "fitness, evaluations",
    "adoptions": "fitness, evaluations, source",
    "energy": "cpu_us, lpm_us, tx_us, rx_us",
}
# The tables that a sum has too. The rows of `sums` are filed under `WHOLE_SWARM`, as they belong to no mote.
_SUM_COLUMNS = {
    "estimates": "coalesce(converged, -1), coalesce(counted, -1)",
    "sums": "value, disagreement, counted, alive",
}
WHOLE_SWARM = 0


class MoteHistory:
    """One mote's states, improvements, adoptions and energy totals over time.

    Its node-local best at any time is the better of its last improvement and its last adoption. An
    infeasible one has the fitness NaN.
    """

    def __init__(self) -> None:
        self.states, self.improvements, self.adoptions = TimeSeries(4), TimeSeries(2), TimeSeries(3)
        self.energy = RunningTotals(4)
        self.estimates, self.sums = TimeSeries(2), TimeSeries(4)

    def fitness(self, times_s: Floats, better: numpy.ufunc) -> Floats:
        """Return the mote's node-local best at each time, or NaN before its first feasible solution."""
        best = numpy.full(len(times_s), math.nan)
        for series in (self.improvements, self.adoptions):
            if series.times_s:
                counts = numpy.searchsorted(numpy.frombuffer(series.times_s), times_s, "right")
                best = better(best, numpy.where(counts, series.table()[counts - 1, 0], math.nan))
        return best

    def energy_mj(self, times_s: Floats, latest: MoteState, latest_s: float, hardware: Hardware) -> Floats:
        """Return the energy used up to each time, with one row for each of the four energy states.

        The values are interpolated between the recorded totals and `latest`, the mote's state at `latest_s`.
        """
        known_s = numpy.concatenate([self.states.times_s[:1] or [0.0], self.energy.times_s, [latest_s]])
        mj_per_us = [hardware.energy_mj(**{state: 1}) for state in StateTimes._fields]
        totals = numpy.vstack([StateTimes(), self.energy.table(), latest.times]) * mj_per_us
        return numpy.array([numpy.interp(times_s, known_s, column) for column in totals.T])


class _Batch(NamedTuple):
    """What one transaction reads from the record."""

    started: float
    scenario: str | None
    """The scenario as TOML, if the rows are the first of a run."""
    tables: dict[str, list[Any]]
    total: int
    """How many rows the tables hold in all."""
    checkpoint: Checkpoint | None
    """The latest checkpoint, if no rows are left to read."""


class RecordIndex:
    """A run's latest checkpoint, its settings and each mote's history, as far as they have been read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checkpoint = Checkpoint(0)
        self.settings: dict[str, Any] = {}
        self._reset(None)

    @property
    def end_s(self) -> float:
        return self.checkpoint.time_us / 1e6

    def catch_up(self) -> float:
        """Read new rows for about `READ_LIMIT_S` at most, and return the share of the record read so far.

        The motes' histories agree with `checkpoint` only when the share is 1.
        """
        deadline_s = time.monotonic() + READ_LIMIT_S
        while (share := self._read_batch()) < 1 and time.monotonic() < deadline_s:
            pass
        return share

    def _reset(self, started: float | None) -> None:
        """Forget all rows read so far, and note the start time of the run whose rows come next."""
        self.histories: defaultdict[int, MoteHistory] = defaultdict(MoteHistory)
        self.extent_m = [math.inf, math.inf, -math.inf, -math.inf]
        """The bounding box of all positions that motes have had: [min x, min y, max x, max y]."""
        self._started = started
        self._rowids = dict.fromkeys(_COLUMNS | _SUM_COLUMNS, 0)

    def _next_batch(self, record: Record) -> _Batch:
        """Return the next rows of each table, from its start if the run was resumed or is another."""
        started, tables, total = record.started(), {}, 0
        is_new = started != self._started
        for table, columns in (_COLUMNS | (_SUM_COLUMNS if next(record.sums(), None) else {})).items():
            node = WHOLE_SWARM if table == "sums" else "node"
            total += record.database.execute(f"SELECT max(rowid) FROM {table}").fetchone()[0] or 0
            tables[table] = record.database.execute(
                f"SELECT rowid, {node}, time_us / 1e6, {columns} FROM {table} "
                "WHERE rowid > ? ORDER BY rowid LIMIT ?",
                (0 if is_new else self._rowids[table], BATCH_ROWS),
            ).fetchall()
        is_last = all(len(rows) < BATCH_ROWS for rows in tables.values())
        return _Batch(
            started,
            record.scenario() if is_new else None,
            tables,
            total,
            record.checkpoint() if is_last else None,
        )

    def _read_batch(self) -> float:
        """Read one batch of new rows from each table, and return the share of the record read so far."""
        started, scenario, batches, total, checkpoint = folders.query(self.folder, self._next_batch)
        if scenario is not None:
            self.settings = parse_toml(scenario)
            self._reset(started)
        self.checkpoint = checkpoint or self.checkpoint
        for table, rows in batches.items():
            for row in rows:
                values = row[3:] if row[3] is not None else (math.nan, *row[4:])
                getattr(self.histories[row[1]], table).append(row[2], values)
            if rows:
                self._rowids[table] = rows[-1][0]
        for axis in (0, 1):
            if coordinates := [row[4 + axis] for row in batches["states"]]:
                self.extent_m[axis] = min(self.extent_m[axis], *coordinates)
                self.extent_m[axis + 2] = max(self.extent_m[axis + 2], *coordinates)
        return 1 if checkpoint else sum(self._rowids.values()) / (total + 1)
