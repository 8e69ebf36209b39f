"""The reader of STUDY.toml: a base scenario, values to vary, named configurations, seeds and a reference."""

import itertools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dowsn.errors import InputError, TellUser, prefix_errors, short_repr, unknown_name_error
from dowsn.scenario import settings
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.settings import SETTINGS, Scenario
from dowsn.scenario.table_settings import NAMED_LAYOUTS, TableSetting
from dowsn.study.design import MAX_CONFIGURATIONS, MAX_RUNS, Comparison, Design, Designer, Selection
from dowsn.study.metrics import FITNESS, metrics_of
from dowsn.support.text import parse_toml, read_text
from dowsn.support.values import Integer, normal_key, normal_keys
from dowsn_broker.record.events import toml_value

FORMAT = 1
PAPER_SEEDS = 16
NAMED = "configuration"
_KEYS = ("format", "name", "seeds", "metric", "scenario", "vary", "configurations", "reference")
# Runs that differ in one of these settings have fitnesses that cannot be compared.
_ROW_KEYS = ("problem", "objective", "data", "constraints", "maximize", "dim", "bounds")


class _Level(NamedTuple):
    """One value of a varied setting, or one named configuration, with its label in the tables."""

    label: str
    settings: dict[str, Any]


def read_study(path: Path, tell_user: TellUser = lambda _: None) -> tuple[Design, Selection]:
    """Read and check a study file, and return its design, and its seeds and metrics."""
    with prefix_errors(path):
        if not (written := parse_toml(read_text(path))):
            raise InputError("is empty")
        settings.check_format(written, FORMAT)
        for key in written:
            if normal_key(key) in SETTINGS:
                advice = "write `seeds`" if normal_key(key) == "seed" else "put it under [scenario] or [vary]"
                raise InputError(f"`{key}` is a scenario's setting: {advice}")
        study = normal_keys(written, _KEYS)
        seeds = seeds_of("seeds", study.get("seeds", PAPER_SEEDS))
        metrics = metrics_of("metric", study.get("metric", FITNESS))
        name = _checked_name(study.get("name", path.stem))
        with prefix_errors("scenario"):
            base = _base_scenario(study.get("scenario", {}), path.parent)
        axes = _axes(study, path.parent)
        reference = _reference(study.get("reference"), axes, path.parent)
        designer = Designer(tell_user)
        design = designer.design(name, [table := _table(name, base, axes, reference, designer)])
        maximizes = [parse_toml(text).get("maximize") for text in design.configurations]
        if any(len({maximizes[cell] for cell in row}) > 1 for row in table.cells):
            raise InputError(
                "runs that maximize cannot be tested against runs that minimize: put maximize under [vary], "
                "and leave it out of the reference"
            )
        return design, Selection(seeds, [1], metrics)


def seeds_of(name: str, value: Any) -> list[int]:
    """Check a list of seeds or a count of them, and return the list. A count N means the seeds 1 to N."""
    if not isinstance(value, list):
        return list(range(1, Integer(1, MAX_RUNS).check(name, value) + 1))
    seeds = [SETTINGS["seed"].kind.check("a seed", seed) for seed in value]
    if not seeds or len(set(seeds)) < len(seeds):
        raise InputError(f"{name} must be a count, or a list of different seeds")
    return seeds


def _checked_name(value: Any) -> str:
    """Check the name of a study or configuration, and return it with its whitespace collapsed."""
    if not isinstance(value, str) or not value.strip() or len(value) > 200:
        raise InputError(f"a name must be text of up to 200 characters, not {short_repr(value)}")
    return " ".join(value.split())


def _checked_settings(table: Any, folder: Path) -> dict[str, Any]:
    """Check a TOML table of scenario settings, and return its values with paths taken from `folder`."""
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table of settings, not {short_repr(table)}")
    for key in table:
        if normal_key(key) in _KEYS:
            raise InputError(f"`{key}` must stand at the top of the file, above the first table")
    values = normal_keys(table, SETTINGS)
    scenario = settings.with_paths_from(Scenario(**values), folder)
    return {key: getattr(scenario, key) for key in values}


def _base_scenario(value: Any, folder: Path) -> Scenario:
    """Return the base scenario, which is given as a table of settings or as a scenario file's path."""
    if isinstance(value, str):  # a recorded run's file has a seed, which the study's seeds replace
        return with_overrides(Scenario.load(folder / value), {"seed": None})
    return Scenario(**_checked_settings(value, folder))


def _level(key: str, value: Any, folder: Path) -> _Level:
    """Check one value of a varied setting, and choose its label."""
    settings = _checked_settings({key: value}, folder)
    checked = settings[key]
    if isinstance(value, str):  # label a name by its normal form, and a path as it was written
        is_name = isinstance(checked, str) and len(checked) < 24 and "/" not in checked
        return _Level(checked if is_name else value, settings)
    if isinstance(checked, float):
        return _Level(f"{checked:.12g}", settings)
    return _Level(toml_value(value), settings)


def _axes(study: Mapping[str, Any], folder: Path) -> dict[str, list[_Level]]:
    """Return the levels of each varied setting. The named configurations form one more axis, `NAMED`."""
    axes: dict[str, list[_Level]] = {}
    with prefix_errors("vary"):
        vary = study.get("vary", {})
        if not isinstance(vary, Mapping):
            raise InputError("must be a table of lists, such as loss = [0, 0.2]")
        _checked_settings({key: None for key in vary if normal_key(key) in _KEYS}, folder)
        for key, values in normal_keys(vary, SETTINGS).items():
            if not isinstance(values, list) or not values:
                raise InputError(f"{key} must be a list of values, not {short_repr(values)}")
            axes[key] = [_level(key, value, folder) for value in values]
            names = [Path(level.label).name for level in axes[key]]
            if isinstance(SETTINGS[key].kind, TableSetting) and len(set(names)) == len(names):
                axes[key] = [level._replace(label=name) for level, name in zip(axes[key], names, strict=True)]
    named = study.get("configurations", [])
    if not isinstance(named, list) or not all(isinstance(entry, Mapping) for entry in named):
        raise InputError("each configuration must be a [[configurations]] table")
    for number, entry in enumerate(named, 1):
        with prefix_errors(f"configuration {number}"):
            names = [value for key, value in entry.items() if normal_key(key) == "name"]
            if not names:
                raise InputError("it needs a `name`")
            settings = _checked_settings({k: v for k, v in entry.items() if normal_key(k) != "name"}, folder)
            if clash := sorted(settings.keys() & axes.keys()):
                raise InputError(f"{clash[0]} is under [vary] too: keep one")
            axes.setdefault(NAMED, []).append(_Level(_checked_name(names[0]), settings))
    for key, levels in axes.items():
        if len({level.label for level in levels}) < len(levels):
            raise InputError(f"{key} has the same value twice")
    if (count := math.prod(map(len, axes.values()))) > MAX_CONFIGURATIONS:
        raise InputError(f"it has {count:,} configurations, and the limit is {MAX_CONFIGURATIONS:,}")
    return axes


def _reference(value: Any, axes: dict[str, list[_Level]], folder: Path) -> dict[str, _Level]:
    """Return the reference's level on each axis that it names.

    Those axes make the table's columns, and the other axes make its rows.
    """
    if value is None:
        # Layout files can differ in their number of motes, so by default they make rows too.
        layouts = [level.settings["layout"] for level in axes.get("layout", [])]
        has_layout_files = any(layout not in NAMED_LAYOUTS.names for layout in layouts)
        row_keys = (*_ROW_KEYS, "layout") if has_layout_files else _ROW_KEYS
        return {key: levels[0] for key, levels in axes.items() if key not in row_keys}
    with prefix_errors("reference"):
        table = {NAMED: value} if isinstance(value, str) else value
        if not isinstance(table, Mapping):
            raise InputError("must be a configuration's name, or a table of varied values")
        reference = {}
        for key, given in normal_keys(table, [NAMED, *SETTINGS]).items():
            if key not in axes:
                raise InputError(f"{key} is not varied")
            levels = {level.label: level for level in axes[key]}
            label = _checked_name(given) if key == NAMED else _level(key, given, folder).label
            label = label if label in levels or key == NAMED else Path(label).name
            if label not in levels:
                raise unknown_name_error(key, label, levels)
            reference[key] = levels[label]
        return reference


def _table(
    title: str,
    base: Scenario,
    axes: dict[str, list[_Level]],
    reference: dict[str, _Level],
    designer: Designer,
) -> Comparison:
    """Add every combination of levels to the designer, and return the table that compares them."""
    row_keys = [key for key in axes if key not in reference]
    rows = list(itertools.product(*(axes[key] for key in row_keys)))
    columns = list(itertools.product(*(axes[key] for key in reference)))
    columns.sort(key=lambda column: column != tuple(reference.values()))

    def cell(levels: tuple[_Level, ...]) -> int:
        with prefix_errors(_caption([*row_keys, *reference], levels)):
            changes = {key: value for level in levels for key, value in level.settings.items()}
            return designer.add(with_overrides(base, changes))

    return Comparison(
        number=1,
        title=title,
        row_keys=row_keys,
        rows=[[level.label for level in row] for row in rows],
        columns=[_caption(list(reference), column) for column in columns],
        cells=[[cell(row + column) for column in columns] for row in rows],
    )


def _caption(keys: list[str], levels: tuple[_Level, ...]) -> str:
    """Return a label for a combination of levels, such as "loss = 0.2, nodes = 5"."""
    words = [
        level.label if key == NAMED else f"{key} = {level.label}"
        for key, level in zip(keys, levels, strict=True)
    ]
    return ", ".join(words) or "scenario"
