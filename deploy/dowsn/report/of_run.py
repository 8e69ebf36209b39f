"""The report of a run."""

import struct
import time
from collections import Counter
from pathlib import Path
from typing import cast

import numpy as np

from dowsn.errors import InputError, counted
from dowsn.records.folders import opened, resume_command
from dowsn.records.tables import OUTCOMES
from dowsn.report import batteries, charts, convergence, costs, layout, traffic
from dowsn.report.history import RunHistory, read
from dowsn.report.page import FoldedTable, Page, Section, settings
from dowsn.result import Result, view_of_result
from dowsn.result.outcome import ENDINGS, warnings_of
from dowsn.scenario.events import Event
from dowsn.scenario.settings import Scenario, to_toml
from dowsn.support.console import format_lifetime
from dowsn.support.text import parse_toml
from dowsn.user_code import naming
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.record import folder
from dowsn_node.algorithms import ALGORITHMS, spec_of
from dowsn_node.formulations.evidence import FAILED, FINISHED, RUNNING
from dowsn_node.formulations.view import Point, coordinate_texts, time_text
from dowsn_node.numerics.ranking import mean
from dowsn_node.protocol import SINK

SHOWN_VARIABLES, SHOWN_DEPARTURES = 30, 12
_BATTERY_COLUMNS = {
    "charge left (mAh)": "remaining_mah",
    "death (s)": "death_s",
    "projected life (days)": "projected_life_days",
}


def page_of(directory: Path) -> Page:
    """Read the run in a folder, and return its report. Raise InputError if the record is damaged."""
    with opened(directory, slow=True) as record:
        try:
            history = read(record)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, struct.error):  # SQLite holds anything in any column
            raise InputError(f"{directory / folder.DATABASE} is damaged") from None
    result, scenario = history.result, history.scenario
    task = scenario.problem or naming.label(scenario.objective)
    motes = [node for node in result.nodes if node.algorithm != SINK]
    started = time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(history.started))
    view = view_of_result(result)
    answer = [(fact.label, fact.text) for fact in view.headlines()] or [(view.value_label, "none")]
    warnings = [f"Warning: {warning}." for warning in warnings_of(result)]
    if result.state != FINISHED:
        command = resume_command(result, directory)
        advice = f" To carry on: {command}" if command else ""
        warnings.insert(0, f"{_describe_state(result)} This report shows it up to then.{advice}")
    return Page(
        title=f"{task} in {counted(scenario.dim or 0, 'variable')}, on {counted(len(motes), 'mote')}",
        subtitle=f"DOWSN run {directory.resolve().name}, seed {result.seed}, started {started}",
        warnings=warnings,
        headlines=[
            *answer,
            ("Evaluations", f"{sum(node.evaluations for node in motes):,}"),
            ("Frames sent", f"{result.radio.sent:,}"),
            ("Mean energy", f"{mean([node.energy.energy_mj for node in motes] or [0]):,.1f} mJ"),
        ],
        sections=[_summary(history), *(_figure_sections(history) if result.nodes else [])],
    )


def _convergence_section(history: RunHistory) -> Section:
    """Return the section with the motes' bests if they have any, and else with the view's charts."""
    if np.isfinite(history.progress.fitness).any():
        return Section("Convergence", figures=[convergence.figure_spec(history)])
    if any(value is not None for chart in history.charts for row in chart.values.values() for value in row):
        return Section("Convergence", figures=[charts.figure_spec(history)])
    return Section("Convergence", ["No mote has found a solution."])


def _figure_sections(history: RunHistory) -> list[Section]:
    """Return a section for each of a run's figures, with a remark in place of one that has no data."""
    result = history.result
    has_frames = result.radio.sent or result.radio.dropped_busy
    has_batteries = any(node.battery for node in result.nodes)
    had_radio = any(node.energy.duty_cycle for node in result.nodes)
    return [
        _convergence_section(history),
        Section("Layout and links", figures=[layout.figure_spec(history)]),
        Section("Traffic", figures=[traffic.figure_spec(history)])
        if has_frames
        else Section("Traffic", ["No frame was sent."]),
        Section("Energy", figures=[costs.energy(history)]),
        *([Section("Batteries", figures=[batteries.figure_spec(history)])] if has_batteries else []),
        Section("Duty cycle", figures=[costs.duty_cycle(history)])
        if had_radio
        else Section("Duty cycle", ["No radio was ever on."]),
        Section("Memory", figures=[costs.memory(history)]),
    ]


def _describe_state(result: Result) -> str:
    """Return a sentence that says how and when the run ended, or that it is still going."""
    when = f"{result.time_s:g} s"
    if result.state == FINISHED:
        return f"The run finished at {when}: {ENDINGS.get(result.ended_by or '', 'cause unknown')}."
    if result.state == FAILED:
        cause = (result.error or "cause unknown").partition("\n")[0].rstrip(":")
        return f"The run failed at {when}: {cause}."
    return f"The run {'is still going,' if result.state == RUNNING else 'was interrupted'} at {when}."


def _tally(names: list[str]) -> str:
    """Count how often each name occurs, and format the counts as "done (4), lost (1)"."""
    return ", ".join(f"{name} ({count:,})" for name, count in Counter(names).items())


def _network(scenario: Scenario) -> str:
    """Return a run's layout, radio, way of duty cycling and period in a few words."""
    parts = [f"{scenario.layout} layout" if isinstance(scenario.layout, str) else "given positions"]
    if scenario.mobility:
        parts.append("a mobility trace")
    if scenario.standalone:
        return ", ".join([*parts, "radios off"])
    parts += [f"{scenario.radio} radio", f"{scenario.duty_cycling} duty cycling"]
    if DUTY_CYCLING[scenario.duty_cycling].macs:
        parts.append(scenario.mac)
    return ", ".join([*parts, f"period {scenario.period} s"])


def _sharing(scenario: Scenario, result: Result) -> str:
    """Return what the motes told each other. Of a user's algorithm, only what it did is known."""
    specs = {name: spec_of(name) for name in {node.algorithm for node in result.nodes} & ALGORITHMS.keys()}
    ways = [f"{name}: {spec.description}" for name, spec in sorted(specs.items()) if spec.description]
    adoptions = sum(node.adopted for node in result.nodes)
    if adoptions or any(not spec.own_messages for spec in specs.values()):
        rate = f"imitation rate {scenario.imitation_rate:g}"
        ways.append(f"{scenario.send} sending, {rate}, {counted(adoptions, 'adoption')}")
    elif not ways and any(mote.answer for mote in view_of_result(result).evidence.motes):
        ways.append("the algorithm's own messages")
    return "" if scenario.standalone else "; ".join(ways)


def _listed(texts: list[str], most: int) -> str:
    return ", ".join(texts if len(texts) <= most else [*texts[:most], "…"])


def _summary(history: RunHistory) -> Section:
    """Return the summary section: the main facts, and tables of the settings, the answer and the motes."""
    result, scenario, view = history.result, history.scenario, view_of_result(history.result)
    nodes, point = result.nodes, view.point() or Point("", [])
    counts = {outcome: getattr(result.radio, outcome) for outcome in OUTCOMES}
    lives_s = [days * 86_400 for node in nodes if (days := node.battery and node.battery.projected_life_days)]
    facts = {
        "Outcome": _describe_state(result),
        **{fact.label: f"{fact.text} ({fact.note})" for fact in view.headlines() if fact.note},
        point.label: _listed(coordinate_texts(point.x), SHOWN_VARIABLES),
        "Motes": _tally(list(map(view.state_of, view.evidence.motes))),
        "Left the swarm": _listed(list(map(str, history.departures)), SHOWN_DEPARTURES),
        "Algorithms": _tally([node.algorithm for node in nodes]),
        "Sharing": _sharing(scenario, result),
        "Network": _network(scenario),
        "Receptions": ", ".join(
            f"{count:,} {name} ({count / sum(counts.values()):.1%})"
            for name, count in counts.items()
            if count
        ),
        "Events": _tally([event.kind for event in cast(tuple[Event, ...], scenario.events)]),
        "Hardware": scenario.hardware if isinstance(scenario.hardware, str) else "a profile of your own",
        "First empty battery": result.first_death_s and f"at {result.first_death_s:g} s",
        "Projected life": lives_s
        and f"{format_lifetime(min(lives_s))} to {format_lifetime(max(lives_s))}, at each mote's mean power",
    }
    folded_tables = [
        settings("Settings", parse_toml(to_toml(scenario)), f"{folder.SCENARIO} holds them in full."),
        FoldedTable(
            f"{point.label} in full",
            ["variable", "value"],
            [[f"x{i}", repr(v)] for i, v in enumerate(point.x, 1)],
        ),
        _mote_table(history),
    ]
    return Section(
        "Summary",
        facts=[(label, str(text)) for label, text in facts.items() if text],
        folded_tables=[table for table in folded_tables if table.rows],
        errors=[("The error in full", result.error)] if result.error and "\n" in result.error else [],
    )


def _mote_table(history: RunHistory) -> FoldedTable:
    """Return the table that has a row of results for each mote."""
    nodes, view = history.result.nodes, view_of_result(history.result)
    motes, columns = view.evidence.motes, {"mote": [str(node.id) for node in nodes]}
    if any(node.label for node in nodes):
        columns["label"] = [node.label or "" for node in nodes]
    columns["state"] = list(map(view.state_of, motes))
    if left_s := history.left_s:
        columns["left at"] = [time_text(left_s[node.id]) if node.id in left_s else "" for node in nodes]
    columns["algorithm"] = [node.algorithm for node in nodes]
    columns |= {title: list(map(cell, motes)) for title, cell in view.columns().items()}
    columns |= {
        "evaluations": [f"{node.evaluations:,}" for node in nodes],
        "energy (mJ)": [f"{node.energy.energy_mj:,.1f}" for node in nodes],
        "power (mW)": [f"{node.energy.power_mw:.2f}" for node in nodes],
        "duty cycle": [f"{node.energy.duty_cycle:.2%}" for node in nodes],
    }
    if any(node.battery for node in nodes):
        for title, name in _BATTERY_COLUMNS.items():
            values = [node.battery and getattr(node.battery, name) for node in nodes]
            columns[title] = ["" if value is None else f"{value:,.6g}" for value in values]
    return FoldedTable("Motes", list(columns), list(zip(*columns.values(), strict=True)))
