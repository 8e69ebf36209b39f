"""The tables that `dowsn export` writes, read from a record row by row, with times in seconds."""

import dataclasses
import json
from collections.abc import Callable, Iterator
from typing import Any

from dowsn.records.folders import scenario_of
from dowsn.result import result_of
from dowsn.result.motes import energy_of
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.record.reader import Record
from dowsn_node.numerics.arithmetic import FLOAT64

Row = tuple[Any, ...]
OUTCOMES = ("delivered", "collided", "lost", "overflowed")
_ENERGY = ("cpu_s", "lpm_s", "tx_s", "rx_s", "energy_mj", "power_mw", "duty_cycle")
_BATTERY = ("capacity_mah", "remaining_mah", "death_s", "projected_life_days")
_POSITION = ("x_m", "y_m", "z_m")


@dataclasses.dataclass(frozen=True)
class ExportTable:
    """One exported table: its column names, and the function that yields its rows from a record."""

    columns: tuple[str, ...]
    """The column names. If the last is `x`, it holds a solution as a list of numbers."""
    rows: Callable[[Record], Iterator[Row]]


def _timed_rows(query: str, convert: Callable[[Row], Row] = tuple) -> Callable[[Record], Iterator[Row]]:
    """Return a function that yields a query's rows in order of time, each starting with its time_s.

    `query` is "COLUMNS FROM TABLE", and `convert` is applied to those columns of each row.
    """

    def rows(record: Record) -> Iterator[Row]:
        for row in record.database.execute(f"SELECT time_us, {query} ORDER BY time_us, rowid"):
            yield (row[0] / 1e6, *convert(row[1:]))

    return rows


def _with_solution(row: Row) -> Row:
    """Return the row with its last cell, a packed solution, unpacked to a list of numbers."""
    return (*row[:-1], FLOAT64.unpack(row[-1]))


def outcomes(record: Record) -> Iterator[tuple[Row, list[list[int]]]]:
    """Yield ((number, start_s, end_s, sender, payload), receivers) for each frame.

    `receivers` holds one list of mote ids for each of `OUTCOMES`, in that order.
    """
    for *frame, delivered, collided, lost, pushed_out in record.database.execute(
        "SELECT number, start_us / 1e6, end_us / 1e6, sender, payload, delivered, collided, lost, "
        "(SELECT group_concat(node) FROM overflows WHERE frame = number) FROM frames ORDER BY number"
    ):
        arrived, *failed, overflowed = json.loads(f"[{delivered},{collided},{lost},[{pushed_out or ''}]]")
        if overflowed:
            arrived = sorted(set(arrived) - set(overflowed))
        yield tuple(frame), [arrived, *failed, overflowed]


def _frames(record: Record) -> Iterator[Row]:
    for (*frame, payload), receivers in outcomes(record):
        yield (*frame, len(payload), *map(len, receivers), payload.hex())


def _receptions(record: Record) -> Iterator[Row]:
    for (number, _, end_s, sender, _), receivers in outcomes(record):
        for outcome, nodes in zip(OUTCOMES, receivers, strict=True):
            for node in nodes:
                yield end_s, number, sender, node, outcome


def _history(record: Record) -> Iterator[Row]:
    for node, (time_us, fitness, x, _) in record.history():
        yield time_us / 1e6, node, fitness, FLOAT64.unpack(x)


def _violations(table: str) -> Callable[[Record], Iterator[float | None]]:
    return lambda record: (row[1] for row in _timed_rows(f"violation FROM {table}")(record))


def _energy(record: Record) -> Iterator[Row]:
    hardware = record.checkpoint().hardware
    for time_s, node, *times in _timed_rows("node, cpu_us, lpm_us, tx_us, rx_us FROM energy")(record):
        yield time_s, node, *vars(energy_of(StateTimes(*times), hardware)).values()


def _motes(record: Record) -> Iterator[Row]:
    for node in result_of(record.checkpoint()).nodes:
        yield (
            *(node.id, node.label, node.pid, node.host, node.state, node.algorithm, *node.position),
            *(node.fitness, node.evaluations, node.adopted, node.invalid, node.lifetime_s),
            *dataclasses.astuple(node.memory),
            *dataclasses.astuple(node.energy),
            *(dataclasses.astuple(node.battery) if node.battery else [None] * len(_BATTERY)),
        )


def _estimates(record: Record) -> Iterator[Row]:
    for time_us, node, answer in record.answers():
        yield time_us / 1e6, node, answer.converged, answer.counted, FLOAT64.unpack(answer.estimate or b"")


def _noisy_estimates(record: Record) -> Iterator[Row]:
    for (*row, x), (_, _, answer) in zip(_estimates(record), record.answers(), strict=True):
        yield *row, answer.estimate_fitness, answer.estimate_error, x


def _sums(record: Record) -> Iterator[Row]:
    for each in record.measurements():
        x = FLOAT64.unpack(each.x)
        yield each.time_us / 1e6, each.value, each.disagreement, each.counted, each.alive, x


TABLES = {
    "improvements": ExportTable(
        ("time_s", "node", "evaluations", "fitness", "x"),
        _timed_rows("node, evaluations, fitness, x FROM improvements", _with_solution),
    ),
    "adoptions": ExportTable(
        ("time_s", "node", "source", "evaluations", "fitness", "x"),
        _timed_rows("node, source, evaluations, fitness, x FROM adoptions", _with_solution),
    ),
    "history": ExportTable(("time_s", "node", "fitness", "x"), _history),
    "estimates": ExportTable(("time_s", "node", "converged", "counted", "x"), _estimates),
    "sums": ExportTable(("time_s", "value", "disagreement", "counted", "alive", "x"), _sums),
    "frames": ExportTable(
        ("frame", "start_s", "end_s", "sender", "payload_bytes", *OUTCOMES, "payload_hex"), _frames
    ),
    "receptions": ExportTable(("time_s", "frame", "sender", "receiver", "outcome"), _receptions),
    "drops": ExportTable(("time_s", "node", "payload_bytes"), _timed_rows("node, payload_bytes FROM drops")),
    "energy": ExportTable(("time_s", "node", *_ENERGY), _energy),
    "states": ExportTable(
        ("time_s", "node", "state", *_POSITION), _timed_rows("node, state, x_m, y_m, z_m FROM states")
    ),
    "events": ExportTable(
        ("time_s", "kind", "node", *_POSITION, "algorithm", "until_s"),
        _timed_rows("kind, node, x_m, y_m, z_m, algorithm, until_us / 1e6 FROM events"),
    ),
    "motes": ExportTable(
        (
            *("node", "label", "pid", "host", "state", "algorithm", *_POSITION),
            *("fitness", "evaluations", "adopted", "invalid", "lifetime_s"),
            *("slot_bytes", "process_bytes", *_ENERGY, *_BATTERY),
        ),
        _motes,
    ),
}

_VIOLATIONS: dict[str, Callable[[Record], Iterator[float | None]]] = {
    "improvements": _violations("improvements"),
    "adoptions": _violations("adoptions"),
    "history": lambda record: (evaluation.violation for _, evaluation in record.history()),
    "motes": lambda record: (mote.violation for mote in record.checkpoint().motes),
}
"""For each table that has a fitness, the violations that go with its rows."""


def table_of(record: Record, name: str) -> ExportTable:
    """Return a table as this run has it. Constraints and noise each add two columns."""
    table = TABLES[name]
    if name == "estimates" and any(answer.estimate_fitness is not None for *_, answer in record.answers()):
        return ExportTable((*table.columns[:-1], "fitness", "standard_error", "x"), _noisy_estimates)
    if name not in _VIOLATIONS or not (goal := record.checkpoint().goal).constrained:
        return table
    end = table.columns.index("fitness") + 1

    def rows(record: Record) -> Iterator[Row]:
        for row, violation in zip(table.rows(record), _VIOLATIONS[name](record), strict=True):
            yield *row[:end], violation, violation is not None and goal.is_feasible(violation), *row[end:]

    return ExportTable((*table.columns[:end], "constr_violation", "feasible", *table.columns[end:]), rows)


def flat_table(record: Record, name: str) -> ExportTable:
    """Return the same, with a solution spread over the columns x1, x2 and so on."""
    table = table_of(record, name)
    if table.columns[-1] != "x":
        return table
    width = scenario_of(record).dim or 0
    if name == "estimates":  # outside a sum they may have any length
        width = max((len(row[-1]) for row in table.rows(record)), default=width)
    variables = (f"x{i}" for i in range(1, width + 1))
    return ExportTable(
        (*table.columns[:-1], *variables),
        lambda record: (
            (*row[:-1], *row[-1], *[None] * (width - len(row[-1]))) for row in table.rows(record)
        ),
    )
