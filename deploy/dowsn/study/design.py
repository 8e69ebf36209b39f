"""A study's design: its distinct configurations, checked in advance, and the tables that compare them."""

import dataclasses
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

import msgspec

from dowsn.errors import InputError, TellUser
from dowsn.scenario import settings
from dowsn.scenario.algorithm import default_algorithm
from dowsn.scenario.deployment import has_tables
from dowsn.scenario.period import depends_on_layout
from dowsn.scenario.resolve import Resolved, resolve
from dowsn.scenario.settings import Scenario
from dowsn.study.metrics import FITNESS, METRICS
from dowsn.support.text import parse_toml
from dowsn.user_code import packing
from dowsn.user_code.fingerprint import folder_digest
from dowsn_broker.record.events import to_toml
from dowsn_node.formulations import FORMULATIONS, chosen_by, formulation

MAX_RUNS = 1_000_000
MAX_CONFIGURATIONS = 20_000
MAX_REMARKS = 40
_GIVEN_KEY = re.compile(r"^(\w+) = (?!false$)", re.MULTILINE)  # in a configuration's text
_UNSUPPORTED_SETTINGS = {
    "seed": "a study takes `seeds`",
    "out": "a study takes --out",
    "hosts": "a study runs in process, on this machine or with --dask",
    "dask": "a study takes --dask",
    "dask_workers": "a study takes --dask-workers",
    "dashboard": "a study has a report",
    "history": "a study keeps no single evaluation; `dowsn run` on one of its configurations does",
    "forever": "each run of a study must end, as it does with `until`",
    "eval_timeout": "a study runs in process, where an evaluation cannot be broken off",
}


class Comparison(msgspec.Struct, frozen=True):
    """A table of configurations in which each column is tested against the first column, the reference."""

    number: int
    title: str
    row_keys: list[str]
    rows: list[list[str]]
    """The labels of each row, one for each of `row_keys`."""
    columns: list[str]
    cells: list[list[int]]
    """The index of each cell's configuration in `Design.configurations`, by row and column."""


class Design(msgspec.Struct, frozen=True):
    """Everything that defines a study except its seeds: the configurations to run, and the tables to make."""

    name: str
    configurations: list[str]
    """The text of each configuration's scenario file, with every default written out but no seed."""
    tables: list[Comparison]
    inputs: dict[str, str]
    """The SHA-256 digest of each file of user code that the runs load, by path."""
    is_paper: bool = False


class Selection(msgspec.Struct, frozen=True):
    """The seeds and table numbers to run. A later, larger selection can be added to the same study folder."""

    seeds: list[int]
    tables: list[int]
    metrics: list[str] = msgspec.field(default_factory=lambda: [FITNESS])
    """The measures to compare by. Every run keeps them all, so a change of these needs no new run."""


class Designer:
    """A builder of a `Design`, which checks each scenario and keeps each distinct configuration once."""

    def __init__(self, tell_user: TellUser = lambda _: None) -> None:
        self._tell_user = tell_user
        self._shown_remarks: set[str] = set()
        self._indexes: dict[str, int] = {}
        self._loaded: set[tuple[object, ...]] = set()
        self._inputs: dict[str, str] = {}

    def add(self, scenario: Scenario) -> int:
        """Check that a study can run the scenario, and return the index of its configuration."""
        for name, cause in _UNSUPPORTED_SETTINGS.items():
            if getattr(scenario, name) is not None and getattr(scenario, name) is not False:
                raise InputError(f"leave out {name}: {cause}")
        if scenario.clock == "wall":
            raise InputError("a study needs the virtual clock, whose results repeat")
        text, resolved = _explicit_toml(scenario)
        for remark in resolved.remarks:
            if remark not in self._shown_remarks and len(self._shown_remarks) < MAX_REMARKS:
                self._shown_remarks.add(remark)
                self._tell_user(remark)
        if resolved.plan.has_readings_on_nodes:
            raise InputError("a study runs in process, so its data must be a table or FILE.py:FUNC")
        self._check_code(resolved.code, resolved.scenario.workdir, resolved.method.formulation)
        if resolved.readings and (path := resolved.readings.path):
            self._inputs[str(path)] = hashlib.sha256(path.read_bytes()).hexdigest()
        return self._indexes.setdefault(text, len(self._indexes))

    def design(self, name: str, tables: list[Comparison], *, is_paper: bool = False) -> Design:
        """Return a design with these tables and all the configurations added so far."""
        return Design(name, list(self._indexes), tables, self._inputs, is_paper)

    def _check_code(self, code: packing.UserCode, workdir: object, kind: str) -> None:
        """Load the user's code to check it, and note the digests of its files."""
        if (*code.items(), workdir, kind) in self._loaded:
            return
        self._loaded.add((*code.items(), workdir, kind))
        with packing.loaded_here(code, workdir, formulation=kind):
            pass
        for file in packing.pack_code(code, remote=True).files:
            self._inputs[file.path] = hashlib.sha256(file.content).hexdigest()
        if workdir:
            self._inputs[str(workdir)] = folder_digest(Path(str(workdir))).hex()


def _explicit_toml(scenario: Scenario) -> tuple[str, Resolved]:
    """Return the scenario as TOML with every default written out and no seed, and its resolved form."""
    if not scenario.algorithm:
        scenario = dataclasses.replace(scenario, algorithm=default_algorithm(scenario, in_study=True))
    resolved = resolve(
        dataclasses.replace(scenario, seed=0, in_process=False, speed=None, verify=bool(scenario.verify))
    )
    # A default period that may be stretched to fit the channel depends on the layout, and so on the seed.
    # It is left for each run to work out.
    varies = depends_on_layout(resolved.plan, resolved.method)
    period = scenario.period if varies else resolved.scenario.period
    explicit = dataclasses.replace(resolved.scenario, seed=None, period=period)
    if resolved.readings and not has_tables(scenario):  # the positions that readings were given do too
        explicit = dataclasses.replace(explicit, layout=scenario.layout or "clique")
    return settings.to_toml(explicit) + to_toml(resolved.plan.events), resolved


def normalized(design: Design) -> Design:
    """Return a stored design as this release would write it, including any settings added since."""
    texts = [_explicit_toml(settings.from_table(parse_toml(text)))[0] for text in design.configurations]
    return msgspec.structs.replace(design, configurations=texts)


def check_metrics(design: Design, metrics: list[str]) -> None:
    """Raise InputError if a metric needs a battery or a kind of problem that no configuration has."""
    for metric in metrics:
        if METRICS[metric].needs_battery and not any(
            "\nbattery = " in text for text in design.configurations
        ):
            raise InputError(f'the metric {metric} needs a battery: add one, such as battery = "2500mAh"')
        takers = [name for name in FORMULATIONS if metric in formulation(name).verdict.study_measures]
        if takers and formulations_in(design).isdisjoint(takers):
            noun, setting = formulation(takers[0]).rules.noun, FORMULATIONS[takers[0]]
            raise InputError(f"the metric {metric} is for a {noun}: give {setting}, or choose another metric")


def formulations_in(design: Design) -> set[str]:
    """Return the names of the kinds of problem that a design's configurations state."""
    return {chosen_by(_GIVEN_KEY.findall(text)) for text in design.configurations}


def needed(design: Design, selection: Selection) -> list[tuple[int, int]]:
    """Return the (configuration index, seed) pair of every run that the selection needs.

    The pairs are ordered by seed first, so that an interrupted study covers its configurations evenly.
    """
    used = sorted({cell for table in chosen(design, selection) for row in table.cells for cell in row})
    if (count := len(used) * len(selection.seeds)) > MAX_RUNS:
        raise InputError(f"the study has {count:,} runs, and the limit is {MAX_RUNS:,}")
    return [(configuration, seed) for seed in selection.seeds for configuration in used]


def chosen(design: Design, selection: Selection) -> Sequence[Comparison]:
    """Return the design's tables that the selection includes."""
    return [table for table in design.tables if table.number in selection.tables]
