"""`Scenario`, which declares every setting once, and the reading and writing of scenario files.

Each setting's flag, TOML key and line in the reference are derived from its declaration here.
"""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dowsn.errors import InputError, prefix_errors
from dowsn.scenario import moving, table_settings
from dowsn.scenario.constraints import ConstraintsSetting
from dowsn.scenario.data_setting import Data, Jac
from dowsn.scenario.declaration import (
    Default,
    DefaultNumber,
    DefaultText,
    Setting,
    described,
    setting,
    with_formulation_switches,
    with_radio_settings,
)
from dowsn.scenario.events import ALGORITHM, BUDGET, EVENT_KEYS, Event, Events
from dowsn.scenario.power import DEFAULT_HARDWARE, BatterySetting, HardwareSetting
from dowsn.scenario.search_space import MAX_VARIABLES, Box, Flags, StartPoint
from dowsn.support.text import parse_toml, read_text
from dowsn.support.values import (
    LONGEST_S,
    Address,
    Boolean,
    Choice,
    ColumnRoles,
    DaskScheduler,
    File,
    FilePath,
    Integer,
    Number,
    Speed,
    normal_key,
    normal_keys,
)
from dowsn.user_code.naming import CodeReference
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING, IDEAL
from dowsn_broker.radio.hardware import EVALUATION_US, OBJECTIVE_US, PROFILES, VARIABLE_US, Hardware
from dowsn_broker.radio.mac import MAC_PROTOCOLS
from dowsn_broker.radio.models import MODELS
from dowsn_broker.record.events import toml_value
from dowsn_broker.simulation.plan import MAX_MOTES
from dowsn_node.numerics.arithmetic import ARITHMETICS
from dowsn_node.numerics.problems import PROBLEMS
from dowsn_node.sharing.send_policies import POLICIES

FORMAT = 3

_PROBLEM = Choice(PROBLEMS, {f"f{number}": name for number, name in enumerate(PROBLEMS, 1)})
_DURATION = Number(1e-6, LONGEST_S)
_SHARE = Number(0, 1)
PERIOD = Number(1e-3, 1e6)
_SWITCH = Boolean()


class _Algorithm(CodeReference):
    """The type of the setting `algorithm`: a built-in algorithm's name, or the user's own code."""

    def __init__(self) -> None:
        super().__init__(f"{ALGORITHM.allowed} or FILE.py:CLASS")

    def check(self, name: str, value: Any) -> Any:
        built_in = isinstance(value, str) and ":" not in value and not value.endswith(".py")
        return ALGORITHM.check(name, value) if built_in else super().check(name, value)


@dataclass(frozen=True, kw_only=True)
@with_formulation_switches
@with_radio_settings
class Scenario:
    """The settings of a run. Each is named as its flag is, and the defaults are the paper's DOWSN-SA.

    Times are in seconds. None leaves a setting at its default, which may follow from the others. A bad value
    raises `InputError`. A scenario cannot be changed: `dataclasses.replace` makes a changed copy.

    Example:
        >>> import dowsn
        >>> scenario = dowsn.Scenario(problem="ackley", dim=5, nodes=3, seed=1, in_process=True)
        >>> len(dowsn.run(scenario).nodes)
        3
    """

    problem: str | None = setting(
        None, _PROBLEM, "NAME", "A test problem, by name or as f1 to f15.", "rastrigin"
    )
    dim: int | None = setting(
        None, Integer(1, MAX_VARIABLES), "N", "The number of variables.", "15, or as the bounds"
    )
    objective: str | Callable[..., Any] | None = setting(
        None,
        CodeReference("FILE.py:FUNC or MODULE:FUNC"),
        "FILE.py:FUNC",
        "Your own function, in place of a test problem.",
    )
    bounds: Any = setting(
        None, Box(), "LO:HI[,LO:HI...]", "The objective's bounds. One pair holds for all --dim variables."
    )
    x0: Any = setting(None, StartPoint(), "X[,X...]", "A point for the first mote to start from.")
    integrality: Any = setting(None, Flags(), "0|1[,0|1...]", "The variables that take whole values only.")
    log_scale: Any = setting(
        None,
        Flags(),
        "0|1[,0|1...]",
        "The variables to search by their logarithms. Their bounds must be positive.",
    )
    data: Any = setting(
        None,
        Data(),
        "FILE|FILE.py:FUNC|nodes",
        "Each mote's own readings. The run then minimizes the sum of objective(x, readings) over the motes.",
    )
    jac: Any = setting(
        None, Jac(), "FILE.py:FUNC|true", "The objective's gradient, for tally or your own algorithm."
    )
    constraints: Any = setting(
        None,
        ConstraintsSetting(),
        "FILE.py:FUNC",
        "A function whose values must all be at most 0, or constraints in scipy's forms.",
    )
    constraint_tolerance: float | None = setting(
        None, Number(1e-30, 1e12), "X", "By how much a feasible point may break a constraint.", "1e-6"
    )
    maximize: bool = setting(False, _SWITCH, None, "Seek the objective's highest value.")
    on_error: str = setting(
        "stop",
        Choice(["stop", "worst"]),
        None,
        "When the objective raises: end the run, or rank the point worst, also if it crashes.",
    )
    eval_timeout: float | None = setting(
        None,
        Number(1e-3, 1e6),
        "SECONDS",
        "Break off an evaluation after this long, and rank it worst.",
        "none",
    )
    verify: bool | None = setting(
        None,
        _SWITCH,
        None,
        "Spend each mote's last evaluation on its best point, and warn if the value does not repeat.",
        "on for an objective, if no algorithm is named",
    )
    workdir: str | os.PathLike[str] | None = setting(
        None, File(), "DIR", "Give each mote its own copy of this folder to work in."
    )
    history: bool = setting(False, _SWITCH, None, "Keep every evaluation, in the result and the record.")
    arithmetic: str | None = setting(
        None,
        Choice(ARITHMETICS),
        None,
        "Fixed point as on a mote, or floating point.",
        "q16, or float64 for an objective or team",
    )

    nodes: int | None = setting(
        None, Integer(1, MAX_MOTES), "N", "Motes at the start.", "5, or as the layout, data or hosts"
    )
    sink: bool = setting(False, _SWITCH, None, "Add a mote that only listens, and report the best it heard.")
    algorithm: str | Callable[..., Any] | None = setting(
        None,
        _Algorithm(),
        "NAME|FILE.py:CLASS",
        f"What each mote runs: {', '.join(ALGORITHM.names)} (one of the paper's four for each), or your own.",
        "3some, team for an objective, or tally for a sum",
    )
    imitation_rate: float = setting(
        DefaultNumber(0.9), _SHARE, "Q", "The chance of adopting a better solution."
    )
    period: float | None = setting(
        None,
        PERIOD,
        "SECONDS",
        "The time between a mote's broadcasts.",
        "0.25, longer if the channel cannot carry that, or a round of team",
    )
    send: str = setting(DefaultText("periodic"), Choice(POLICIES), None, "At which ticks a mote broadcasts.")
    standalone: bool = setting(False, _SWITCH, None, "Keep the radios off.")

    evaluations: int | None = setting(
        None, BUDGET, "N", "Each mote's budget. Given alone, it is the only limit.", "1000, more for a sum"
    )
    duration: float | None = setting(
        None,
        _DURATION,
        "SECONDS",
        "The run's length. Given alone, it is the only limit.",
        "60, or none for an objective",
    )
    target: float | None = setting(
        None, Number(), "FITNESS", "End once a feasible point reaches this fitness."
    )
    forever: bool = setting(False, _SWITCH, None, "Drop the default limits, and stay up until stopped.")
    until: str | None = setting(
        None,
        Choice(["first-death", "all-dead"]),
        None,
        "Drop the default limits, and end once one battery is empty, or all are.",
    )
    seed: int | None = setting(
        None, Integer(0, 2**32 - 1), "N", "The same seed gives the same result.", "drawn and printed"
    )
    eval_cost: float | None = setting(
        None,
        Number(1e-6, 1e6),
        "SECONDS",
        "Mote time for one evaluation.",
        f"{EVALUATION_US / 1000:g} ms + {VARIABLE_US / 1000:g} ms a variable, "
        f"or {OBJECTIVE_US / 1000:g} ms for an objective, over the hardware's speed",
    )
    eval_interval: float | None = setting(
        None,
        Number(1e-6, 1e6),
        "SECONDS",
        "Start an evaluation this often, and sleep in between.",
        "no sleep",
    )
    hardware: Any = setting(
        DEFAULT_HARDWARE,
        HardwareSetting(),
        "NAME|FILE.toml",
        f"The motes' currents and speed: {', '.join(PROFILES)}, or your own.",
    )
    battery: float | str | None = setting(
        None,
        BatterySetting(),
        "AMOUNT",
        "What each mote starts with: joules, or such as 2500mAh.",
        "unlimited",
    )

    layout: Any = setting(
        None,
        table_settings.LayoutSetting(),
        "NAME|FILE",
        f"Where the motes stand: {', '.join(table_settings.NAMED_LAYOUTS.names)}, a table, JSON or Cooja.",
        "random, or clique for an objective",
    )
    columns: str | None = setting(
        None,
        ColumnRoles(),
        "id,x,y,z",
        "The columns of a table of positions, links or moves, with - for one to skip.",
        "found out",
    )
    mobility: Any = setting(
        None,
        table_settings.MOBILITY,
        "FILE|none",
        "A trace: lines of index, time, x and y, BonnMotion or ns-2.",
    )
    motion: str | None = setting(
        None,
        table_settings.MOTION,
        None,
        "Whether motes jump to a trace's positions in a loop, or travel between them once.",
        "jump, or travel for BonnMotion and ns-2",
    )
    degree: float | None = setting(
        None, Number(2, 1000), "K", "A mote's mean number of neighbours in the layout uniform.", "8"
    )
    cluster_size: int | None = setting(
        None, Integer(2, MAX_MOTES), "N", "Motes in a cluster, with its head.", "5"
    )
    head_period: float | None = setting(
        None, PERIOD, "SECONDS", "The period of the clusters' heads.", "4 periods"
    )

    radio: str | None = setting(None, Choice(MODELS), None, "The radio model.", "udgm, or the Cooja file's")
    if TYPE_CHECKING:  # the radio models declare these, and `with_radio_settings` makes fields of them
        range: float | None = None
        interference_range: float | None = None
        success_ratio_rx: float | None = None
        success_ratio_tx: float | None = None
        path_loss_exponent: float | None = None
        rx_sensitivity: float | None = None
        rssi_inflection_point: float | None = None
        awgn_sigma: float | None = None
    links: Any = setting(
        None,
        table_settings.LINK_LIST,
        "FILE",
        "Links: lines of source, destination and ratio, a matrix or k7.",
    )
    mac: str = setting("csma", Choice(MAC_PROTOCOLS), None, "Medium access.")
    duty_cycling: str = setting(
        IDEAL,
        Choice(DUTY_CYCLING),
        None,
        "How a radio listens. The default hears everything at almost no cost, as no real radio does.",
    )
    if TYPE_CHECKING:  # the ways of duty cycling declare these
        check_rate: float | None = None
        slotframe: int | None = None
    loss: float = setting(0.0, _SHARE, "P", "The chance of losing a frame, on top of the radio's own.", "0")

    clock: str = setting(
        "virtual",
        Choice(["virtual", "wall"]),
        None,
        "The virtual clock repeats bit for bit; on the wall clock no mote waits for another.",
    )
    speed: float | str | None = setting(
        None,
        Speed(),
        "X|max",
        "Hold the virtual clock to X times real time.",
        "max, or 1 with --forever or --dashboard",
    )
    dashboard: bool = setting(False, _SWITCH, None, "Watch and steer the run in a browser.", recorded=False)
    in_process: bool = setting(False, _SWITCH, None, "Run all motes in one process, to the same result.")
    failure_timeout: float = setting(
        3.0, Number(0.2, 3600), "SECONDS", "How long a mote may be out of reach before it is lost."
    )
    hosts: str | os.PathLike[str] | None = setting(
        None, File(), "FILE", "Start the motes on these hosts, through ssh.", recorded=False
    )
    dask: Any = setting(
        None, DaskScheduler(), "ADDRESS", "Start the motes on this Dask scheduler's workers.", recorded=False
    )
    dask_workers: int | None = setting(
        None, Integer(1, 100_000), "N", "Wait for this many Dask workers at the start.", "1", recorded=False
    )
    bind: str | None = setting(
        None, Address(), "tcp://HOST:PORT", "Where other hosts reach the broker.", "found out", recorded=False
    )
    patience: float = setting(
        120.0, Number(1, 1e6), "SECONDS", "How long a broker waits for its motes, and a mote for its broker."
    )
    out: str | os.PathLike[str] | None = setting(
        None, FilePath(), "DIR", "The run's folder, new or empty.", "runs/<time>", recorded=False
    )
    events: Sequence[Event | Mapping[str, Any]] = setting((), Events(), None, "Scripted changes.")

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if (value is not None or field.default is not None) and not isinstance(value, Default):
                object.__setattr__(self, field.name, SETTINGS[field.name].kind.check(field.name, value))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a scenario from a TOML file.

        The file's keys are the names of `Scenario`'s fields, and each event is an [[events]] table. Input
        files that it names, such as a layout or an objective, are found relative to its own folder.

        Args:
            path: The file to read, such as the `scenario.toml` in a recorded run's folder.

        Raises:
            InputError: If the file cannot be read, is not valid TOML, or has an unknown key or a bad value.

        Example:
            >>> import dowsn, pathlib
            >>> _ = pathlib.Path("small.toml").write_text("nodes = 3")
            >>> dowsn.Scenario.load("small.toml").nodes
            3
        """
        with prefix_errors(path):
            if not (text := read_text(Path(path))).strip():
                raise InputError("is empty")
            if text.lstrip().startswith("<") or Path(path).suffix.lower() in (".csv", ".tsv", ".tsp"):
                raise InputError("is not a scenario: give a Cooja file or a table of positions as --layout")
            table = parse_toml(text)
            if {"vary", "seeds", "configurations"} & set(map(normal_key, table)):
                raise InputError("is a study, not a scenario: `dowsn study` runs it")
            folder = Path(path).parent
            return with_paths_from(with_moved_files(from_table(table), text, folder), folder)


SETTINGS: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in dataclasses.fields(Scenario)
}
Scenario.__doc__ = f"{Scenario.__doc__}\n{described(SETTINGS)}"


def check_format(table: Mapping[str, Any], newest: int) -> None:
    """Raise InputError if a file's `format` is invalid or newer than `newest`.

    Call this before checking the other keys, because a newer format may have keys that are unknown here.
    """
    version = next((value for key, value in table.items() if normal_key(key) == "format"), newest)
    if isinstance(version, int) and version > newest:
        raise InputError(f"has format {version} and this release reads up to {newest}: upgrade DOWSN")
    Integer(1, newest).check("format", version)


def from_table(table: Mapping[str, Any]) -> Scenario:
    """Return the scenario that a parsed TOML table describes."""
    check_format(table, FORMAT)
    values = normal_keys(table, ["format", *SETTINGS])
    values.pop("format", None)
    _check_no_setting_in_events(values.get("events"))
    return Scenario(**values)


def with_paths_from(scenario: Scenario, folder: Path) -> Scenario:
    """Return the scenario with the relative paths of its input files joined to `folder`."""
    moved = {
        name: each.kind.from_folder(value, folder)
        for name, each in SETTINGS.items()
        if isinstance(each.kind, File) and (value := getattr(scenario, name)) is not None
    }
    return dataclasses.replace(scenario, **moved)


def with_moved_files(scenario: Scenario, text: str, folder: Path) -> Scenario:
    """Return the scenario of a record's `text`, naming the files that have moved with it to `folder`."""
    moved: dict[str, Any] = moving.moved_files(_recorded_files(scenario), text, folder)
    return dataclasses.replace(scenario, **moved) if moved else scenario


def _recorded_files(scenario: Scenario) -> dict[str, Any]:
    files = [name for name, each in SETTINGS.items() if each.recorded and isinstance(each.kind, File)]
    return {name: getattr(scenario, name) for name in files}


def _check_no_setting_in_events(events: Any) -> None:
    """Raise InputError if an event's table holds a setting of the scenario.

    In TOML, a setting that is added at the end of a file becomes part of the last [[events]] table.
    """
    for event in events if isinstance(events, list) else ():
        for key in event if isinstance(event, Mapping) else ():
            if normal_key(key) in SETTINGS.keys() - EVENT_KEYS:
                raise InputError(f"the setting `{key}` must stand above the first [[events]]")


def to_toml(scenario: Scenario, folder: Path | None = None) -> str:
    """Return the recorded settings as TOML, without the events, which the record appends as they happen.

    With the run's `folder`, the text says where that is, so that files which move with it can be found.
    """
    values = {name: getattr(scenario, name) for name, each in SETTINGS.items() if each.recorded}
    del values["events"]
    lines, tables = [], []
    for name, value in values.items():
        if isinstance(SETTINGS[name].kind, table_settings.TableSetting) and isinstance(value, tuple):
            tables += [f"{name} = [", *(f"  {table_settings.row_as_toml(row)}," for row in value), "]"]
        elif value is not None:
            lines.append(f"{name} = {toml_value(value._asdict() if isinstance(value, Hardware) else value)}")
    origin = moving.origin_line(_recorded_files(scenario), folder) if folder else ""
    return "\n".join([f"format = {FORMAT}", *lines, *tables, origin])
