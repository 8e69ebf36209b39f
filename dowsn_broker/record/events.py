"""Writing events as the `[[events]]` tables of a scenario file."""

import json
from collections.abc import Iterable

from dowsn_broker.simulation.plan import PlannedEvent


def toml_value(value: object) -> str:
    """Return a number, boolean, string, array of them, or table of them with plain keys as TOML.

    For all but tables JSON is valid TOML, except that TOML needs the DEL character escaped.
    """
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(each)}' for key, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def to_toml(events: Iterable[PlannedEvent]) -> str:
    """Return the events as `[[events]]` tables, to be appended to a scenario file."""
    lines = []
    for event in events:
        keys = {
            "time": event.time_us / 1e6,
            "kind": event.kind,
            "id": event.node,
            "at": event.at,
            "algorithm": event.algorithm,
            "until": None if event.until_us is None else event.until_us / 1e6,
            "budget": event.budget,
            "spent": event.spent,
            "x": event.x,
        }
        lines += ["", "[[events]]"]
        lines += [f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None]
    return "".join(f"{line}\n" for line in lines)
