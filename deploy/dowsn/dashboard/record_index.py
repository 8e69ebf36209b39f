"""The dashboard's index of a run's record, which follows the run as it goes on.

The record is read only when a page makes a request, and only from the last rowid read. The transactions
are short, because with a rollback journal the broker cannot commit while one is open.
"""

import math
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy

from dowsn.records import folders
from dowsn.records.replay import Replay, Rows
from dowsn.records.time_series import Floats
from dowsn.support.text import parse_toml
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.record.reader import Record
from dowsn_broker.simulation.checkpoint import Checkpoint, MoteState
from dowsn_node.formulations.evidence import Evidence

BATCH_ROWS = 4000  # rows read from each table in one transaction, which takes a few milliseconds
READ_LIMIT_S = 0.5  # how long a request reads before it reports its progress to the page


class _Batch(NamedTuple):
    """What one transaction reads from the record."""

    started: float
    scenario: str | None
    """The scenario as TOML, if the rows are the first of a run."""
    tables: Rows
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

    def evidence_at(self, times_s: Sequence[float]) -> list[Evidence]:
        """Return the run's evidence at each of these rising times."""
        return self.replay.evidence_at(
            times_s, self.checkpoint.evidence(), partial(folders.query, self.folder)
        )

    def energy_mj(self, mote: MoteState, times_s: Floats) -> Floats:
        """Return the energy that a mote has used up to each time, with a row for each energy state.

        The values are interpolated between the recorded totals and those of the checkpoint.
        """
        history, hardware = self.replay.histories[mote.id], self.checkpoint.hardware
        known_s = numpy.concatenate(
            [history.states.times_s[:1] or [0.0], history.energy.times_s, [self.end_s]]
        )
        mj_per_us = [hardware.energy_mj(**{state: 1}) for state in StateTimes._fields]
        totals = numpy.vstack([StateTimes(), history.energy.table(), mote.times]) * mj_per_us
        return numpy.array([numpy.interp(times_s, known_s, column) for column in totals.T])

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
        self.replay = Replay(with_energy=True)
        self.extent_m = [math.inf, math.inf, -math.inf, -math.inf]
        """The bounding box of all positions that motes have had: [min x, min y, max x, max y]."""
        self._started = started

    def _next_batch(self, record: Record) -> _Batch:
        """Return the next rows of each table, from its start if the run was resumed or is another."""
        started = record.started()
        is_new = started != self._started
        tables = (Replay(with_energy=True) if is_new else self.replay).next_rows(record, BATCH_ROWS)
        total = sum(
            record.database.execute(f"SELECT max(rowid) FROM {table}").fetchone()[0] or 0 for table in tables
        )
        is_last = all(len(rows) < BATCH_ROWS for rows in tables.values())
        scenario = record.scenario() if is_new else None
        return _Batch(started, scenario, tables, total, record.checkpoint() if is_last else None)

    def _read_batch(self) -> float:
        """Read one batch of new rows from each table, and return the share of the record read so far."""
        started, scenario, batches, total, checkpoint = folders.query(self.folder, self._next_batch)
        if scenario is not None:
            self.settings = parse_toml(scenario)
            self._reset(started)
        self.checkpoint = checkpoint or self.checkpoint
        self.replay.add(batches)
        for axis in (0, 1):
            if coordinates := [row[4 + axis] for row in batches["states"]]:
                self.extent_m[axis] = min(self.extent_m[axis], *coordinates)
                self.extent_m[axis + 2] = max(self.extent_m[axis + 2], *coordinates)
        return 1 if checkpoint else sum(self.replay.rowids.values()) / (total + 1)
