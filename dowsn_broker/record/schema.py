"""The tables of `run.db`, which docs/record.md describes, and conversions to and from their rows.

In the `motes` table, `life` is a mote's incarnation and `fate` is its pending state.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from dowsn_broker.radio.delivery import FrameCounts
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.radio.hardware import TELOSB, Hardware
from dowsn_broker.simulation.checkpoint import Checkpoint, LiveState, MoteState
from dowsn_broker.simulation.plan import PlannedEvent
from dowsn_node.formulations.evidence import BestSolution, Measurement
from dowsn_node.numerics.ranking import TOLERANCE, Goal
from dowsn_node.protocol import Answer, Observations, ToleratedBreach, Verification

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"DWSN", "big")

_FORMAT_1 = """
CREATE TABLE run (
    started REAL NOT NULL, scenario TEXT NOT NULL,
    seed INTEGER, state TEXT, ended_by TEXT, error TEXT, time_us INTEGER, first_death_us INTEGER,
    frames_numbered INTEGER, best_fitness REAL, best_x BLOB, best_node INTEGER, radio TEXT, live TEXT);
CREATE TABLE motes (
    id INTEGER PRIMARY KEY, pid INTEGER, host TEXT, state TEXT, algorithm TEXT, x_m REAL, y_m REAL, z_m REAL,
    fitness REAL, x BLOB, evaluations INTEGER, adopted INTEGER, invalid INTEGER,
    slot_bytes INTEGER, process_bytes INTEGER, life INTEGER, fate TEXT, label TEXT,
    cpu_us INTEGER, lpm_us INTEGER, tx_us INTEGER, rx_us INTEGER);
CREATE TABLE improvements (time_us INTEGER, node INTEGER, evaluations INTEGER, fitness REAL, x BLOB);
CREATE TABLE adoptions (
    time_us INTEGER, node INTEGER, evaluations INTEGER, fitness REAL, x BLOB, source INTEGER);
CREATE TABLE frames (
    number INTEGER PRIMARY KEY, sender INTEGER, payload BLOB, start_us INTEGER, end_us INTEGER,
    delivered TEXT, collided TEXT, lost TEXT);
CREATE TABLE overflows (frame INTEGER, node INTEGER, PRIMARY KEY (frame, node)) WITHOUT ROWID;
CREATE TABLE drops (time_us INTEGER, node INTEGER, payload_bytes INTEGER);
CREATE TABLE energy (
    time_us INTEGER, node INTEGER, cpu_us INTEGER, lpm_us INTEGER, tx_us INTEGER, rx_us INTEGER);
CREATE TABLE states (time_us INTEGER, node INTEGER, state TEXT, x_m REAL, y_m REAL, z_m REAL);
CREATE TABLE events (
    time_us INTEGER, kind TEXT, node INTEGER, x_m REAL, y_m REAL, z_m REAL, algorithm TEXT, until_us INTEGER);
"""
MIGRATIONS = {
    2: """
ALTER TABLE run ADD COLUMN best_changes INTEGER;
ALTER TABLE run ADD COLUMN counted_ahead INTEGER;
ALTER TABLE run ADD COLUMN best_violation REAL;
ALTER TABLE run ADD COLUMN maximize INTEGER;
ALTER TABLE run ADD COLUMN constrained INTEGER;
ALTER TABLE run ADD COLUMN power TEXT;
ALTER TABLE run ADD COLUMN objective TEXT;
ALTER TABLE motes ADD COLUMN verified_fitness REAL;
ALTER TABLE motes ADD COLUMN repeated_fitness REAL;
ALTER TABLE motes ADD COLUMN search_state BLOB;
ALTER TABLE motes ADD COLUMN estimate BLOB;
ALTER TABLE motes ADD COLUMN converged INTEGER;
ALTER TABLE motes ADD COLUMN counted INTEGER;
ALTER TABLE motes ADD COLUMN doubt TEXT;
ALTER TABLE motes ADD COLUMN estimate_fitness REAL;
ALTER TABLE motes ADD COLUMN estimate_error REAL;
CREATE TABLE estimates (time_us INTEGER, node INTEGER, x BLOB, converged INTEGER, counted INTEGER);
CREATE TABLE sums (
    time_us INTEGER, value REAL, x BLOB, disagreement REAL, agrees INTEGER, counted INTEGER, alive INTEGER);
ALTER TABLE events ADD COLUMN budget INTEGER;
ALTER TABLE events ADD COLUMN spent TEXT;
CREATE TABLE history (time_us INTEGER, node INTEGER, fitness REAL, x BLOB);
CREATE TABLE superseded (
    origin TEXT, time_us INTEGER, node INTEGER, evaluations INTEGER, fitness REAL, x BLOB, source INTEGER);
ALTER TABLE motes ADD COLUMN violation REAL;
ALTER TABLE motes ADD COLUMN repeated_violation REAL;
ALTER TABLE motes ADD COLUMN death_us INTEGER;
ALTER TABLE improvements ADD COLUMN violation REAL;
ALTER TABLE adoptions ADD COLUMN violation REAL;
ALTER TABLE history ADD COLUMN violation REAL;
ALTER TABLE superseded ADD COLUMN violation REAL;
""",
    3: """
ALTER TABLE run ADD COLUMN formulation TEXT;
ALTER TABLE run ADD COLUMN best_time_us INTEGER;
ALTER TABLE run ADD COLUMN tolerance REAL;
ALTER TABLE sums ADD COLUMN stale INTEGER;
ALTER TABLE sums ADD COLUMN follows_readings INTEGER;
ALTER TABLE sums ADD COLUMN lowest REAL;
ALTER TABLE motes ADD COLUMN answer_us INTEGER;
ALTER TABLE motes ADD COLUMN observations TEXT;
ALTER TABLE motes ADD COLUMN crash BLOB;
ALTER TABLE events ADD COLUMN x TEXT;
ALTER TABLE estimates ADD COLUMN doubt TEXT;
ALTER TABLE estimates ADD COLUMN estimate_fitness REAL;
ALTER TABLE estimates ADD COLUMN estimate_error REAL;
ALTER TABLE estimates ADD COLUMN local_minimum BLOB;
ALTER TABLE motes ADD COLUMN local_minimum BLOB;
ALTER TABLE estimates ADD COLUMN covariance BLOB;
ALTER TABLE motes ADD COLUMN covariance BLOB;
ALTER TABLE sums ADD COLUMN costs TEXT;
""",
}
"""For each format, the statements that make it from the one before. They only add, so a reader of an older
record takes what is missing as NULL, and never has to write."""
TABLES = _FORMAT_1 + "".join(MIGRATIONS.values())

Row = tuple[Any, ...]
Columns = Mapping[str, Any]
"""A row by the names of its columns, with None for those that an older format lacks."""

_ANSWER_FIELDS_OF_FORMAT_2 = 6  # the later ones stand at the end of a row
_PLAIN_RUN_COLUMNS = ("seed", "state", "ended_by", "error", "time_us", "first_death_us", "frames_numbered")
_PLAIN_MOTE_COLUMNS = (
    *("id", "pid", "host", "state", "algorithm", "fitness", "x", "evaluations", "adopted", "invalid"),
    *("slot_bytes", "process_bytes", "label", "violation", "death_us", "answer_us", "crash"),
)


class ObjectiveIdentity(NamedTuple):
    """What a record knows of the user's objective, to tell at a resume whether it has changed."""

    fingerprints: list[str]
    """The digests under which it is known. A function that keeps state has another after the run."""
    has_arguments: bool


def run_row(checkpoint: Checkpoint) -> dict[str, Any]:
    """Return a checkpoint's values for the `run` table, by column."""
    best = checkpoint.best
    return {
        **{name: getattr(checkpoint, name) for name in _PLAIN_RUN_COLUMNS},
        **{f"best_{name}": best and getattr(best, name) for name in BestSolution._fields},
        **checkpoint.goal._asdict(),
        "radio": json.dumps(checkpoint.radio._asdict()),
        "live": checkpoint.live and json.dumps(checkpoint.live._asdict()),
        "best_changes": checkpoint.best_changes,
        "counted_ahead": checkpoint.counted_ahead,
        "power": json.dumps({"battery_mj": checkpoint.battery_mj, **checkpoint.hardware._asdict()}),
        "formulation": checkpoint.formulation,
    }


def checkpoint_of(run: Columns, motes: list[Columns]) -> Checkpoint:
    """Build a checkpoint from the row of the `run` table and the rows of `motes`."""
    hardware = json.loads(run["power"]) if run["power"] else _power_of_format_1(run["scenario"])
    battery_mj = hardware.pop("battery_mj")
    best = BestSolution._make(run[f"best_{name}"] for name in BestSolution._fields)
    return Checkpoint(
        **{name: run[name] for name in _PLAIN_RUN_COLUMNS},
        best=None if run["best_fitness"] is None else best,
        radio=FrameCounts(**json.loads(run["radio"])),
        live=run["live"] and LiveState(**json.loads(run["live"])),
        motes=list(map(_mote_of, motes)),
        best_changes=run["best_changes"] or 0,
        counted_ahead=bool(run["counted_ahead"]),
        goal=Goal(bool(run["maximize"]), bool(run["constrained"]), run["tolerance"] or TOLERANCE),
        hardware=Hardware(**hardware),
        battery_mj=battery_mj,
        formulation=run["formulation"] or _formulation_of_format_2(run["scenario"]),
    )


def _formulation_of_format_2(scenario: str) -> str:
    return "sums" if "\ndata = " in scenario else "shared"


def _power_of_format_1(scenario: str) -> dict[str, Any]:
    """Return the column `power` for format 1, which knew one hardware and had the battery in its scenario."""
    found = re.search(r"^battery = ([\d.e+-]+)$", scenario, re.MULTILINE)
    return {"battery_mj": float(found[1]) * 1000 if found else None, **TELOSB._asdict()}


def _mote_of(row: Columns) -> MoteState:
    verification = Verification(row["verified_fitness"], row["repeated_fitness"], row["repeated_violation"])
    answer = answer_of(row, row["estimate"])
    return MoteState(
        **{name: row[name] for name in _PLAIN_MOTE_COLUMNS},
        position=(row["x_m"], row["y_m"], row["z_m"]),
        incarnation=row["life"],
        pending_state=row["fate"],
        verification=None if row["verified_fitness"] is None else verification,
        search_state=row["search_state"] or b"",
        answer=None if answer == Answer() else answer,
        observations=row["observations"] and _observations_of(**json.loads(row["observations"])),
        times=StateTimes._make(row[name] for name in StateTimes._fields),
    )


def _observations_of(breach: list[Any] | None, **others: Any) -> Observations:
    return Observations(breach=ToleratedBreach(*breach) if breach else None, **others)


def answer_of(row: Columns, estimate: bytes | None) -> Answer:
    """Build an algorithm's answer from a row of `motes` or of `estimates`."""
    converged = None if row["converged"] is None else bool(row["converged"])
    return Answer(estimate, converged, *(row[name] for name in Answer._fields[2:]))


def measurement_of(row: Columns) -> Measurement:
    """Build a measurement from a row of the `sums` table."""
    stored = Measurement(
        **{name: row[name] for name in Measurement._fields if row[name] is not None} | {"value": row["value"]}
    )
    costs = [(node, cost) for node, cost in json.loads(row["costs"] or "[]")]
    return stored._replace(
        agrees=bool(stored.agrees), follows_readings=bool(stored.follows_readings), costs=costs
    )


def measurement_row(measurement: Measurement) -> Row:
    """Return a measurement as a row of the `sums` table."""
    return tuple((measurement._asdict() | {"costs": json.dumps(measurement.costs)}).values())


def _padded(row: Row, width: int) -> Row:
    """Return the first `width` values of a row, with None for the columns that an older format lacks."""
    return (*row, *[None] * width)[:width]


def mote_row(mote: MoteState) -> Row:
    """Return a mote's state as a row of the `motes` table."""
    *verified, repeated_violation = mote.verification or [None] * 3
    answer = mote.answer or Answer()
    return (
        *mote[:5],
        *mote.position,
        *mote[6:16],
        *mote.times,
        *verified,
        mote.search_state,
        *answer[:_ANSWER_FIELDS_OF_FORMAT_2],
        mote.violation,
        repeated_violation,
        mote.death_us,
        mote.answer_us,
        mote.observations and json.dumps(mote.observations._asdict()),
        mote.crash,
        *answer[_ANSWER_FIELDS_OF_FORMAT_2:],
    )


def event_row(event: PlannedEvent) -> Row:
    """Return an event as a row of the `events` table."""
    lists = [None if each is None else json.dumps(each) for each in (event.spent, event.x)]
    return (*event[:3], *(event.at or [None] * 3), *event[4:-2], *lists)


def event_of(row: Row) -> PlannedEvent:
    """Build an event from a row of the `events` table."""
    row = _padded(row, 11)
    spent = None if row[9] is None else [tuple(pair) for pair in json.loads(row[9])]
    x = None if row[10] is None else json.loads(row[10])
    return PlannedEvent._make([*row[:3], None if row[3] is None else row[3:6], *row[6:9], spent, x])
