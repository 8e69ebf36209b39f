"""Applies command-line flags on top of a scenario."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from dowsn.scenario.declaration import ALL_DUTY_SETTINGS, ALL_RADIO_SETTINGS, DUTY_SETTINGS, RADIO_SETTINGS
from dowsn.scenario.deployment import check_mac
from dowsn.scenario.events import microseconds
from dowsn.scenario.power import hardware_of
from dowsn.scenario.settings import SETTINGS, Scenario
from dowsn.scenario.table_settings import NAMED_LAYOUTS
from dowsn.scenario.task import PAPER_DURATION_S, PAPER_EVALUATIONS
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.models import LINKS
from dowsn_broker.radio.models.base import INTERFERENCE_RANGE
from dowsn_broker.topology.layouts import CLUSTERS, UNIFORM


def with_overrides(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return the scenario with `changes` applied, and the settings that conflict with them reset.

    For example, a new `problem` clears the scenario's `objective` and `bounds`.
    """
    if changes.get("links") == () and "radio" not in changes:  # --links none
        changes = {**changes, "links": None, "radio": None if scenario.radio == LINKS else scenario.radio}
    implied: dict[str, Any] = {}
    if "problem" in changes:
        own = ["objective", "bounds", "data", "jac", "constraints", "constraint_tolerance", "log_scale"]
        implied |= dict.fromkeys(own) | {"maximize": False, "residuals": False}
    if "objective" in changes:
        implied["problem"] = None
    if len(changes.get("bounds", ())) > 1:
        implied["dim"] = None
    if changes.get("forever") or (changes.get("until") and _has_default_limits(scenario)):
        implied |= {"duration": None, "evaluations": None}
    if "duration" in changes:
        implied["forever"] = False
    if changes.get("clock") == "wall":
        implied |= {"speed": None, "in_process": False}
    if changes.keys() & {"hosts", "dask"} or changes.get("in_process"):
        implied |= {"hosts": None, "dask": None, "in_process": False}
        implied["dask_workers"] = scenario.dask_workers if changes.get("dask") else None
    implied |= _implied_energy_changes(scenario, changes)
    return dataclasses.replace(
        scenario, **{**_implied_deployment_changes(scenario, changes), **implied, **changes}
    )


def _has_default_limits(scenario: Scenario) -> bool:
    """Return whether the scenario spells out the limits that it would have anyway, as a record does."""
    limits = scenario.evaluations, scenario.duration
    return not scenario.until and limits == (
        PAPER_EVALUATIONS,
        None if scenario.objective else PAPER_DURATION_S,
    )


def _implied_energy_changes(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings to reset because the duty cycling or the hardware changes."""
    implied: dict[str, Any] = {}
    way = changes.get("duty_cycling", scenario.duty_cycling)
    if "mac" in changes:  # only here can the default be told from a choice
        check_mac(changes["mac"], way)
    if "duty_cycling" in changes:
        implied |= dict.fromkeys(set(ALL_DUTY_SETTINGS) - set(DUTY_SETTINGS[way]))
        if scenario.mac not in DUTY_CYCLING[way].macs:
            implied["mac"] = SETTINGS["mac"].usual
    if "hardware" in changes and scenario.eval_cost and scenario.dim:
        # A record spells out the old hardware's time for an evaluation, which the user never chose.
        usual_us = hardware_of(scenario.hardware).eval_cost_us(None if scenario.objective else scenario.dim)
        if microseconds(scenario.eval_cost) == usual_us:
            implied["eval_cost"] = None
    return implied


def _implied_deployment_changes(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings to reset or rescale because the layout, the radio or the range changes."""
    implied: dict[str, Any] = {}
    without_table = {name for name in ("links", "mobility") if not isinstance(changes.get(name, ""), str)}
    if layout := changes.get("layout"):
        if layout != CLUSTERS:
            implied |= {"cluster_size": None, "head_period": None}
        if layout != UNIFORM:
            implied["degree"] = None
        is_cooja = str(layout).lower().endswith((".csc", ".csc.gz"))
        if layout not in NAMED_LAYOUTS.names:
            implied["nodes"] = None
        if is_cooja or layout in NAMED_LAYOUTS.names:
            without_table.add("layout")
        if scenario.radio and all(
            getattr(scenario, name) is not None for name in RADIO_SETTINGS[scenario.radio]
        ):
            # Every radio setting is given, so this is a recorded scenario. Its trace and links belong to
            # its old layout, and its radio settings may be defaults that the user never chose.
            implied |= {"mobility": None, "motion": None}
            if is_cooja or scenario.radio == LINKS:
                implied |= dict.fromkeys(["radio", *ALL_RADIO_SETTINGS])
    if "mobility" in changes and isinstance(
        scenario.mobility, tuple
    ):  # a stored trace has its format's motion
        implied["motion"] = None
    if scenario.columns and without_table:
        from dowsn.importers.tables.columns import by_file

        kept = [part for name, part in by_file(scenario.columns).items() if name not in without_table]
        implied["columns"] = ";".join(kept) or None
    if radio := changes.get("radio", LINKS if changes.get("links") is not None else None):
        others = set(ALL_RADIO_SETTINGS) - set(RADIO_SETTINGS[radio])
        implied |= dict.fromkeys(others) | {"radio": radio}
    if changes.get("range") and scenario.range and scenario.interference_range:
        scaled_m = scenario.interference_range / scenario.range * changes["range"]
        implied.setdefault("interference_range", min(scaled_m, INTERFERENCE_RANGE.high))
    return implied
