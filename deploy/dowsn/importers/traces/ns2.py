"""The importer of ns-2 movement files, as `setdest`, BonnMotion and SUMO write them. No Tcl is run.

`$node_(0) set X_ 5` places a mote. `$ns_ at 2 "$node_(0) setdest 30 40 1.5"` sends it from wherever it then
is towards (30, 40) at 1.5 m/s, and it stops on arrival.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from dowsn.errors import InputError, counted, short_repr
from dowsn.importers.rows import METRES, SECONDS, Trace
from dowsn.importers.source import Importer, Source, limit_error, lines_of

MAX_COMMANDS = 240_000  # each makes up to two waypoints
_NUMBER = r"([-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?)"
_COMMAND = re.compile(
    rf"""\s*+(?:\$\w++\s++at\s++{_NUMBER}\s++["{{\u201c]\s*+)?\\?\$([a-z_]++)(?:\((\d{{1,9}})\)|(\d{{1,9}}))\s++"""
    rf"""(?:set\s++([xyz])_\s++{_NUMBER}|setdest\s++{_NUMBER}\s++{_NUMBER}\s++{_NUMBER})[\s;"}}\u201d]*+(?:\#.*)?""",
    re.IGNORECASE | re.ASCII,
)
_MOVEMENT = re.compile(r"\bsetdest\b|\bset\s++[xyz]_", re.IGNORECASE)
_SIGN = re.compile(
    r"^[^#\n$]*+\$.{0,200}?(?:\bsetdest\b|\bset[ \t]++[xy]_|\bset-dist\b)", re.IGNORECASE | re.MULTILINE
)
_PLACED_FIRST = -1.0  # the time of a command that is not scheduled, and so runs before all that are

Waypoint = tuple[float, float, float]
"""A time in seconds, and x and y."""


class _Command(NamedTuple):
    """A command to one mote, which sets one of its coordinates or its destination."""

    time_s: float
    axis: str | None
    values: tuple[float, ...]
    """The coordinate, or else x, y and the speed."""


def _read(source: Source) -> Trace:
    commands, names = _commands(source)
    rows = [
        (mote, *waypoint)
        for mote, own in commands.items()
        for waypoint in _waypoints(sorted(own, key=lambda command: command.time_s))
    ]
    source.remark(
        f"read {counted(len(rows), 'waypoint')} of {counted(len(names), 'mote')} from an ns-2 trace"
    )
    unplaced = [
        mote
        for mote, own in commands.items()
        if not {each.axis for each in own if each.time_s <= 0} >= {"x", "y"}
    ]
    if unplaced:
        source.caution(
            f"line {names[unplaced[0]]}: node {unplaced[0]} has no X_ or Y_ at the start, which was "
            f"taken as 0 as in ns-2 ({counted(len(unplaced), 'node')} in all): set both"
        )
    if any(each.axis == "z" and each.values[0] for own in commands.values() for each in own):
        source.caution("its heights were ignored, since a mote keeps its own: give those in a --layout")
    return Trace(rows, names, travels=True)


def _commands(source: Source) -> tuple[dict[str, list[_Command]], dict[str, int]]:
    """Return each node's commands, and the first line that names it. Both are keyed by its index."""
    if source.text.count("setdest") > MAX_COMMANDS:
        raise limit_error(MAX_COMMANDS, "movements")
    commands: dict[str, list[_Command]] = {}
    names: dict[str, int] = {}
    arrays, others, count = set(), [], 0
    for number, line in enumerate(lines_of(source.text), 1):
        if "$god_" in line and "set-dist" in line:  # hop counts, which are most of a file from `setdest`
            continue
        if not (match := _COMMAND.fullmatch(line)):
            if line.strip()[:1] not in "#":
                if _MOVEMENT.search(line.partition("#")[0]):
                    raise InputError(
                        f"line {number}: {short_repr(line.strip())} is no plain movement, and Tcl is not "
                        'run: write numbers, as in $ns_ at 2.0 "$node_(0) setdest 30.0 40.0 1.5"'
                    )
                others.append(number)
            continue
        time, array, index, bare_index, axis, *numbers = match.groups()
        values = tuple(map(float, filter(None, numbers)))
        command = _Command(float(time) if time else _PLACED_FIRST, axis and axis.lower(), values)
        if (
            (time and not 0 <= command.time_s <= SECONDS.high)
            or max(map(abs, command.values)) > METRES.high
            or (not axis and command.values[2] < 0)
        ):
            raise InputError(
                f"line {number}: a time or speed is negative, or a number is too large: correct it"
            )
        arrays.add(array.lower())
        if len(arrays) > 1:
            raise InputError(
                f"line {number}: has nodes named both {' and '.join(sorted(arrays))}: number all in one array"
            )
        if (count := count + 1) > MAX_COMMANDS:
            raise limit_error(MAX_COMMANDS, "movements")
        mote = str(int(index or bare_index))
        names.setdefault(mote, number)
        commands.setdefault(mote, []).append(command)
    if not commands:
        raise InputError(
            "is an ns-2 file that places and moves no node: add lines such as $node_(0) set X_ 5.0"
        )
    if others:
        source.caution(
            f"line {others[0]}: ignored {counted(len(others), 'line')} of other Tcl, and took every movement "
            "as it stands: remove those that a condition or a procedure should keep from running"
        )
    return commands, names


def _waypoints(commands: list[_Command]) -> Iterator[Waypoint]:
    """Yield the corners of a node's path, given its commands in order of time. A jump is two at one time."""
    last: Waypoint = (0.0, 0.0, 0.0)
    arrival: Waypoint | None = None
    for time_s, axis, values in commands:
        if axis == "z":
            continue
        time_s = max(time_s, 0.0)
        if arrival and arrival[0] < time_s:
            if arrival != last:
                yield last
            last, arrival = arrival, None
        if time_s > last[0]:
            yield last
            last = _on_the_way(last, arrival, time_s) if arrival else (time_s, *last[1:])
            if axis:
                yield last
        if axis:
            last = (time_s, values[0], last[2]) if axis == "x" else (time_s, last[1], values[0])
            arrival = None
        else:
            x, y, speed = values
            arrival = _arrival(last, x, y, speed)
    yield last
    if arrival and arrival != last:
        yield arrival


def _arrival(start: Waypoint, x: float, y: float, speed: float) -> Waypoint | None:
    """Return when and where a node stops that sets off towards (x, y), or None if it has no speed."""
    if not speed:
        return None
    across, up = x - start[1], y - start[2]
    arrival = start[0] + math.sqrt(across * across + up * up) / speed, x, y
    return arrival if arrival[0] <= SECONDS.high else _on_the_way(start, arrival, SECONDS.high)


def _on_the_way(start: Waypoint, end: Waypoint, time_s: float) -> Waypoint:
    share = (time_s - start[0]) / (end[0] - start[0])
    return time_s, start[1] + share * (end[1] - start[1]), start[2] + share * (end[2] - start[2])


IMPORTER = Importer("an ns-2 trace", lambda source: _SIGN.search(source.head), _read)
