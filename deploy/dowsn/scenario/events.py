"""Scripted and recorded changes to a swarm."""

import dataclasses
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dowsn.errors import InputError, prefix_errors
from dowsn.support.values import (
    LONGEST_S,
    Choice,
    Integer,
    Number,
    Point,
    ValueType,
    bad_value_error,
    normal_keys,
)
from dowsn_broker.simulation import plan
from dowsn_node.algorithms import ALGORITHMS

ALGORITHM = Choice(ALGORITHMS)
MOTE_ID = Integer(1, 2**31 - 1)

# The required and the optional keys of each kind of event.
_KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    plan.JOIN: ((), ("id", "at", "algorithm")),
    plan.REMOVE: (("id",), ()),
    plan.MOVE: (("id", "at"), ()),
    plan.OUTAGE: (("until",), ()),
    plan.STOP: ((), ()),
    plan.LOST: (("id",), ()),
    plan.REJOIN: (("id",), ()),
    plan.RESUME: ((), ("budget", "spent")),
    plan.CRASH: (("id", "x"), ("spent",)),
}
_TIME = Number(0, LONGEST_S)
BUDGET = Integer(1, 10**12)


class _Spent:
    """The type of an event's `spent`."""

    allowed = "a list of [id, evaluations] pairs"

    def check(self, name: str, value: Any) -> tuple[tuple[int, int], ...]:
        count = Integer(0, 2**53)
        try:
            return tuple((MOTE_ID.check(name, node), count.check(name, spent)) for node, spent in value)
        except (TypeError, ValueError):
            raise bad_value_error(name, self, value) from None


class _Variables:
    """The type of an event's `x`."""

    allowed = "a list of finite numbers"

    def check(self, name: str, value: Any) -> tuple[float, ...]:
        number = Number(-sys.float_info.max, sys.float_info.max)
        try:
            return tuple(number.check(name, each) for each in value)
        except (TypeError, ValueError):
            raise bad_value_error(name, self, value) from None


_DETAILS: dict[str, ValueType] = {
    "id": MOTE_ID,
    "at": Point(),
    "algorithm": ALGORITHM,
    "until": _TIME,
    "budget": BUDGET,
    "spent": _Spent(),
    "x": _Variables(),
}
EVENT_KEYS = ("time", "kind", *_DETAILS)


def microseconds(seconds: float) -> int:
    """Convert seconds to the nearest whole number of microseconds."""
    return round(seconds * 1e6)


@dataclass(frozen=True)
class Event:
    """A scripted change to a swarm at a set time. Pass a list of them as a scenario's `events`.

    Args:
        time: When the change happens, in seconds on the run's clock.
        kind: What happens, which is one of:
            "join" (or "add") starts a new mote, and may take `id`, `at` and `algorithm`.
            "remove" takes the mote `id` out of the swarm at its next tick.
            "move" puts the mote `id` at the position `at`.
            "outage" loses every frame that is on the air between `time` and `until`.
            "stop" ends the run at the motes' next ticks.
            "lost" makes the mote `id` fail, and "rejoin" brings it back.
            "resume" restarts every running mote from its best, as `dowsn resume` does.
            "crash" restarts the mote `id` at its next tick, as its process ended while it evaluated `x`.
        id: The mote's id. A new mote gets the next free id by default.
        at: A position in metres, as (x, y) or (x, y, z). A new mote is in range of another by default.
        algorithm: The name of the built-in algorithm that a new mote runs. The default is the run's.
        until: When an outage ends, in seconds on the run's clock.
        budget: For "resume", each mote's new budget of evaluations.
        spent: For "resume", the (id, evaluations) pairs at which a recorded run was interrupted. For
            "crash", that pair of its mote.
        x: For "crash", the point. A variable with `log_scale` is given as its natural logarithm.

    Raises:
        InputError: If a value is invalid, or `kind` needs an argument that is missing or does not take one
            that is given.

    Example:
        >>> import dowsn
        >>> events = [dowsn.Event(1, "join", at=(10, -20)), dowsn.Event(2, "remove", id=1)]
        >>> result = dowsn.run(dowsn.Scenario(nodes=2, duration=3, events=events, seed=1, in_process=True))
        >>> [(node.id, node.state) for node in result.nodes]
        [(1, 'removed'), (2, 'done'), (3, 'done')]
    """

    time: float
    kind: str
    _: dataclasses.KW_ONLY
    id: int | None = None
    at: Sequence[float] | None = None
    algorithm: str | None = None
    until: float | None = None
    budget: int | None = None
    spent: Sequence[Sequence[int]] | None = None
    x: Sequence[float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", _TIME.check("time", self.time))
        object.__setattr__(self, "kind", Choice(_KEYS, {"add": plan.JOIN}).check("kind", self.kind))
        needed, optional = _KEYS[self.kind]
        for key, kind in _DETAILS.items():
            value = getattr(self, key)
            if value is None and key in needed:
                raise InputError(f"{self.kind} needs `{key}`")
            if value is not None:
                if key not in needed + optional:
                    raise InputError(f"{self.kind} takes no `{key}`")
                object.__setattr__(self, key, kind.check(key, value))
        if self.until is not None and microseconds(self.until) <= microseconds(self.time):
            raise InputError(f"an outage must end after it begins, but `until` is {self.until:g}")


class Events:
    """The type of the setting `events`: a list of `Event` objects, or of tables with their fields."""

    allowed = "a list of events, each an [[events]] table"

    def check(self, name: str, value: Any) -> tuple[Event, ...]:
        if not isinstance(value, Iterable) or isinstance(value, str | Mapping):
            raise bad_value_error(name, self, value)
        events = []
        for number, entry in enumerate(value, 1):
            with prefix_errors(f"event {number}"):
                events.append(entry if isinstance(entry, Event) else self._from_table(entry))
        return tuple(events)

    def _from_table(self, table: Any) -> Event:
        if not isinstance(table, Mapping):
            raise bad_value_error("events", self, table)
        keys = normal_keys(table, EVENT_KEYS)
        for key in ("time", "kind"):
            if key not in keys:
                raise InputError(f"it needs `{key}`")
        return Event(**keys)


def planned(
    events: Sequence[Event], first_motes: Iterable[int], variables: int = 0
) -> list[plan.PlannedEvent]:
    """Return the events as the broker takes them: sorted by time, with an id for each mote that joins.

    Raise InputError if an event reuses an id, or names a mote that has not joined by its time.
    """
    present = set(first_motes)
    taken = present | {event.id for event in events if event.kind == plan.JOIN and event.id}
    free = max(present)
    result = []
    for number, event in sorted(enumerate(events, 1), key=lambda entry: microseconds(entry[1].time)):
        node = event.id
        if event.kind == plan.JOIN:
            if node is None:
                while free in taken:
                    free += 1
                taken.add(node := free)
            if node in present:
                raise InputError(f"event {number}: the id {node} is taken, and ids are never reused")
            present.add(node)
        elif node is not None and node not in present:
            raise InputError(f"event {number}: there is no mote {node} at {event.time:g} s")
        if event.x is not None and len(event.x) != variables:
            raise InputError(f"event {number}: `x` has {len(event.x)} numbers, and a point has {variables}")
        at = None if event.at is None else Point().check("at", event.at)
        until_us = None if event.until is None else microseconds(event.until)
        spent = None if event.spent is None else list(_Spent().check("spent", event.spent))
        details = node, at, event.algorithm, until_us, event.budget, spent, list(event.x) if event.x else None
        result.append(plan.PlannedEvent(microseconds(event.time), event.kind, *details))
    return result
