"""Every setting, declared once. Its flag, its TOML key and its line in the reference derive from this."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, located
from dowsn.scenario import rows
from dowsn.scenario.events import ALGORITHM, EVENT_KEYS, Event, Events
from dowsn.scenario.kinds import (
    LONGEST_S,
    Address,
    Choice,
    ColumnRoles,
    File,
    Kind,
    Number,
    Place,
    Speed,
    Switch,
    Whole,
    normal_key,
    normal_keys,
)
from dowsn.scenario.space import MAX_VARIABLES, Box, Flags, Start
from dowsn.scenario.user_code import Reference
from dowsn.text import parse_toml, read_text
from dowsn_broker.mac import ACCESS
from dowsn_broker.plan import MAX_MOTES
from dowsn_broker.radio import MODELS
from dowsn_broker.record.events import toml_value
from dowsn_node.arithmetic import ARITHMETICS
from dowsn_node.problems import PROBLEMS
from dowsn_node.sending import POLICIES

FORMAT = 1

_PROBLEM = Choice(PROBLEMS, {f"f{number}": name for number, name in enumerate(PROBLEMS, 1)})
_SPAN = Number(1e-6, LONGEST_S)
_SHARE = Number(0, 1)
_PERIOD = Number(1e-3, 1e6)
_DBM = Number(-200, 100)
_SWITCH = Switch()

_DISK = ("range", "success_ratio_tx", "interference_range", "success_ratio_rx")
RADIO_SETTINGS = {  # those that each model takes
    "udgm": _DISK,
    "constant": _DISK,
    "logistic": (*_DISK[:2], "path_loss_exponent", "rx_sensitivity", "rssi_inflection_point", "awgn_sigma"),
    "sinr": (*_DISK[:3], "path_loss_exponent"),
    "links": (*_DISK[:2], "links"),  # the range still spaces a generated layout
}
OF_ANY_RADIO = sorted({name for names in RADIO_SETTINGS.values() for name in names})


class _Algorithm(Reference):
    def __init__(self) -> None:
        super().__init__(f"{ALGORITHM.allowed} or FILE.py:CLASS")

    def check(self, name: str, value: Any) -> Any:
        built_in = isinstance(value, str) and ":" not in value and not value.endswith(".py")
        return ALGORITHM.check(name, value) if built_in else super().check(name, value)


@dataclass(frozen=True)
class Setting:
    kind: Kind
    metavar: str | None
    help: str
    usual: str
    """The default, in words where it depends on other settings."""
    recorded: bool = True
    """Whether a scenario file holds it."""


def _setting(
    default: Any, kind: Kind, metavar: str | None, help: str, usual: str = "", *, recorded: bool = True
) -> Any:
    if not usual and default and default is not True:
        usual = default if isinstance(default, str) else f"{default:g}"
    setting = Setting(kind, metavar, help, usual, recorded)
    return dataclasses.field(default=default, metadata={"setting": setting})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A run's settings, named as the flags are. The defaults are the paper's DOWSN-SA.

    Times are in seconds. None leaves a setting to follow from the others. A bad value raises `InputError`.
    """

    problem: str | None = _setting(
        None, _PROBLEM, "NAME", "A test problem, by name or as f1 to f15.", "rastrigin"
    )
    dim: int | None = _setting(
        None, Whole(1, MAX_VARIABLES), "N", "The number of variables.", "15, or as the bounds"
    )
    objective: str | Callable[..., Any] | None = _setting(
        None,
        Reference("FILE.py:FUNC or MODULE:FUNC"),
        "FILE.py:FUNC",
        "Your own function, in place of a test problem.",
    )
    bounds: Any = _setting(
        None, Box(), "LO:HI[,LO:HI...]", "The objective's bounds. One pair holds for all --dim variables."
    )
    x0: Any = _setting(None, Start(), "X[,X...]", "A point for the first mote to start from.")
    integrality: Any = _setting(None, Flags(), "0|1[,0|1...]", "The variables that take whole values only.")
    on_error: str = _setting(
        "stop",
        Choice(["stop", "worst"]),
        None,
        "When the objective raises: end the run, or rank the point worst.",
    )
    eval_timeout: float | None = _setting(
        None,
        Number(1e-3, 1e6),
        "SECONDS",
        "Break off an evaluation after this long, and rank it worst.",
        "none",
    )
    arithmetic: str | None = _setting(
        None,
        Choice(ARITHMETICS),
        None,
        "Fixed point as on a mote, or floating point.",
        "q16, or float64 for an objective",
    )

    nodes: int | None = _setting(
        None, Whole(1, MAX_MOTES), "N", "Motes at the start.", "5, or as the layout or hosts"
    )
    sink: bool = _setting(False, _SWITCH, None, "Add a mote that only listens, and report the best it heard.")
    algorithm: str | Callable[..., Any] | None = _setting(
        None,
        _Algorithm(),
        "NAME|FILE.py:CLASS",
        f"What each mote runs: {', '.join(ALGORITHM.names)} (one of the paper's four for each), or your own.",
        "3some, or scout for an objective",
    )
    imitation_rate: float = _setting(0.9, _SHARE, "Q", "The chance of adopting a better solution.")
    period: float | None = _setting(
        None,
        _PERIOD,
        "SECONDS",
        "The time between a mote's broadcasts.",
        "0.25, longer for fragmented solutions",
    )
    send: str = _setting("periodic", Choice(POLICIES), None, "At which ticks a mote broadcasts.")
    standalone: bool = _setting(False, _SWITCH, None, "Keep the radios off.")

    evaluations: int | None = _setting(
        None, Whole(1, 10**12), "N", "Each mote's budget. Given alone, it is the only limit.", "1000"
    )
    duration: float | None = _setting(
        None,
        _SPAN,
        "SECONDS",
        "The run's length. Given alone, it is the only limit.",
        "60, or none for an objective",
    )
    target: float | None = _setting(None, Number(), "FITNESS", "End once a mote reaches this fitness.")
    forever: bool = _setting(False, _SWITCH, None, "Drop the default limits, and stay up until stopped.")
    seed: int | None = _setting(
        None, Whole(0, 2**32 - 1), "N", "The same seed gives the same result.", "drawn and printed"
    )
    eval_cost: float | None = _setting(
        None,
        Number(1e-6, 1e6),
        "SECONDS",
        "Mote time for one evaluation.",
        "8.15 ms + 2.51 ms a variable, or 25 ms for an objective",
    )
    battery: float | None = _setting(
        None, Number(1e-6, 1e12), "JOULES", "The energy that each mote starts with.", "unlimited"
    )

    layout: Any = _setting(
        None,
        rows.Layout(),
        "NAME|FILE",
        f"Where the motes stand: {', '.join(rows.NAMED_LAYOUTS.names)}, a table, or a Cooja file.",
        "random, or clique for an objective",
    )
    columns: str | None = _setting(
        None, ColumnRoles(), "id,x,y,z", "The columns of that table, with - for one to skip.", "found out"
    )
    mobility: Any = _setting(None, rows.MOBILITY, "FILE|none", "A trace with lines of index, time, x and y.")
    cluster_size: int | None = _setting(
        None, Whole(2, MAX_MOTES), "N", "Motes in a cluster, with its head.", "5"
    )
    head_period: float | None = _setting(
        None, _PERIOD, "SECONDS", "The period of the clusters' heads.", "4 periods"
    )

    radio: str | None = _setting(None, Choice(MODELS), None, "The radio model.", "udgm, or the Cooja file's")
    range: float | None = _setting(
        None, Number(1e-2, 1e6), "METRES", "How far a frame is heard.", "50, or 20 for logistic"
    )
    interference_range: float | None = _setting(
        None, Number(0, 1e9), "METRES", "How far a frame disturbs.", "twice the range"
    )
    success_ratio_rx: float | None = _setting(
        None, _SHARE, "P", "The chance of reception at the range (udgm), or within it (constant).", "0.9"
    )
    success_ratio_tx: float | None = _setting(
        None, _SHARE, "P", "The chance that a frame goes out intact.", "1"
    )
    path_loss_exponent: float | None = _setting(None, Number(0, 10), "A", "For logistic and sinr.", "3")
    rx_sensitivity: float | None = _setting(None, _DBM, "DBM", "For logistic: the RSSI at the range.", "-100")
    rssi_inflection_point: float | None = _setting(
        None, _DBM, "DBM", "For logistic: the RSSI at which half the frames arrive.", "-92"
    )
    awgn_sigma: float | None = _setting(None, Number(0, 100), "DB", "For logistic: the RSSI's noise.", "3")
    links: Any = _setting(
        None, rows.LINK_LIST, "FILE", "Directed links: lines of source, destination and ratio."
    )
    mac: str = _setting("csma", Choice(ACCESS), None, "Medium access.")
    loss: float = _setting(0.0, _SHARE, "P", "The chance of losing a frame, on top of the radio's own.", "0")

    clock: str = _setting(
        "virtual",
        Choice(["virtual", "wall"]),
        None,
        "The virtual clock repeats bit for bit; on the wall clock no mote waits for another.",
    )
    speed: float | str | None = _setting(
        None,
        Speed(),
        "X|max",
        "Hold the virtual clock to X times real time.",
        "max, or 1 with --forever or --dashboard",
    )
    dashboard: bool = _setting(False, _SWITCH, None, "Watch and steer the run in a browser.", recorded=False)
    in_process: bool = _setting(False, _SWITCH, None, "Run all motes in one process, to the same result.")
    failure_timeout: float = _setting(
        3.0, Number(0.2, 3600), "SECONDS", "How long a mote may be out of reach before it is lost."
    )
    hosts: str | os.PathLike[str] | None = _setting(
        None, File(), "FILE", "Start the motes on these hosts, through ssh.", recorded=False
    )
    dask: str | None = _setting(
        None, Address(), "ADDRESS", "Start the motes on this Dask scheduler's workers.", recorded=False
    )
    bind: str | None = _setting(
        None, Address(), "tcp://HOST:PORT", "Where other hosts reach the broker.", "found out", recorded=False
    )
    patience: float = _setting(
        120.0, Number(1, 1e6), "SECONDS", "How long a broker waits for its motes, and a mote for its broker."
    )
    out: str | os.PathLike[str] | None = _setting(
        None, Place(), "DIR", "The run's folder, new or empty.", "runs/<time>", recorded=False
    )
    events: Sequence[Event | Mapping[str, Any]] = _setting((), Events(), None, "Scripted changes.")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, SETTINGS[field.name].kind.check(field.name, value))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scenario":
        """The scenario in a TOML file."""
        with located(path):
            if not (text := read_text(Path(path))).strip():
                raise InputError("is empty")
            if text.lstrip().startswith("<") or Path(path).suffix.lower() in (".csv", ".tsv", ".tsp"):
                raise InputError("is not a scenario: give a Cooja file or a table of positions as --layout")
            table = parse_toml(text)
            if {"vary", "seeds", "configurations"} & set(map(normal_key, table)):
                raise InputError("is a study, not a scenario: `dowsn study` runs it")
            return beside(from_table(table), Path(path).parent)


SETTINGS: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in dataclasses.fields(Scenario)
}


def check_format(table: Mapping[str, Any], newest: int) -> None:
    """Comes before the keys, since those of a later format may be unknown here."""
    version = next((value for key, value in table.items() if normal_key(key) == "format"), newest)
    if isinstance(version, int) and version > newest:
        raise InputError(f"has format {version} and this release reads up to {newest}: upgrade DOWSN")
    Whole(1, newest).check("format", version)


def from_table(table: Mapping[str, Any]) -> Scenario:
    check_format(table, FORMAT)
    values = normal_keys(table, ["format", *SETTINGS])
    values.pop("format", None)
    _check_order(values.get("events"))
    return Scenario(**values)


def beside(scenario: Scenario, folder: Path) -> Scenario:
    """The files that a scenario file names are found from its own folder."""
    moved = {
        name: setting.kind.beside(value, folder)
        for name, setting in SETTINGS.items()
        if isinstance(setting.kind, File) and (value := getattr(scenario, name)) is not None
    }
    return dataclasses.replace(scenario, **moved)


def _check_order(events: Any) -> None:
    """TOML gives a setting that is added at the end of a file to its last event."""
    for event in events if isinstance(events, list) else ():
        for key in event if isinstance(event, Mapping) else ():
            if normal_key(key) in SETTINGS.keys() - EVENT_KEYS:
                raise InputError(f"the setting `{key}` must stand above the first [[events]]")


def to_toml(scenario: Scenario) -> str:
    """All but the events, which the record appends as they happen."""
    values = {name: getattr(scenario, name) for name, setting in SETTINGS.items() if setting.recorded}
    del values["events"]
    lines, tables = [], []
    for name, value in values.items():
        if isinstance(SETTINGS[name].kind, rows.Rows) and isinstance(value, tuple):
            tables += [f"{name} = [", *(f"  {toml_value(row)}," for row in value), "]"]
        elif value is not None:
            lines.append(f"{name} = {toml_value(value)}")
    return "\n".join([f"format = {FORMAT}", *lines, *tables, ""])
