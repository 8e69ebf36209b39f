"""The report of a run."""

import struct
import time
from collections import Counter
from dataclasses import astuple
from pathlib import Path
from typing import cast

from dowsn.errors import InputError
from dowsn.records.folders import opened
from dowsn.records.tables import OUTCOMES
from dowsn.report import batteries, convergence, costs, layout, sums, traffic
from dowsn.report.history import RunHistory, read
from dowsn.report.page import FoldedTable, Page, Section, counted, settings
from dowsn.result import ENDINGS, Result, doubts_of, mean
from dowsn.result.display import answer_columns, fitness_text
from dowsn.scenario.events import Event
from dowsn.scenario.settings import Scenario, to_toml
from dowsn.support.console import format_lifetime
from dowsn.support.text import parse_toml
from dowsn.user_code import naming
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.record import folder
from dowsn_broker.simulation.checkpoint import FAILED, FINISHED, RUNNING
from dowsn_node.protocol import SINK

SHOWN_VARIABLES = 30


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
    return Page(
        title=f"{task} in {counted(scenario.dim or 0, 'variable')}, on {counted(len(motes), 'mote')}",
        subtitle=f"DOWSN run {directory.resolve().name}, seed {result.seed}, started {started}",
        warning=" ".join(f"{doubt[0].upper()}{doubt[1:]}." for doubt in doubts_of(result))
        if result.state == FINISHED
        else f"{_describe_state(result)} This report shows it up to then.",
        headlines=[
            *(sums.headlines(result.sum) if result.sum else _fitness_headlines(result)),
            ("Evaluations", f"{sum(node.evaluations for node in motes):,}"),
            ("Frames sent", f"{result.radio.sent:,}"),
            ("Mean energy", f"{mean([node.energy.energy_mj for node in motes] or [0]):,.1f} mJ"),
        ],
        sections=[_summary(history), *(_figure_sections(history) if result.nodes else [])],
    )


def _fitness_headlines(result: Result) -> list[tuple[str, str]]:
    best = result.best.fitness if result.best and result.best.feasible else None
    return [
        ("Best fitness" + " (highest)" * result.maximize, _format_fitness(best)),
        ("Network fitness", _format_fitness(result.network_fitness)),
    ]


def _figure_sections(history: RunHistory) -> list[Section]:
    """Return a section for each of a run's figures, with a remark in place of one that has no data."""
    result = history.result
    has_frames = result.radio.sent or result.radio.dropped_busy
    had_radio = any(node.energy.duty_cycle for node in result.nodes)
    return [
        Section("Convergence", figures=[(sums if result.sum else convergence).figure_spec(history)])
        if result.sum or (result.best and result.best.feasible)
        else Section("Convergence", ["No mote has found a solution."]),
        Section("Layout and links", figures=[layout.figure_spec(history)]),
        Section("Traffic", figures=[traffic.figure_spec(history)])
        if has_frames
        else Section("Traffic", ["No frame was sent."]),
        Section("Energy", figures=[costs.energy(history)]),
        *[Section("Batteries", figures=[batteries.figure_spec(history)])]
        * any(node.battery for node in result.nodes),
        Section("Duty cycle", figures=[costs.duty_cycle(history)])
        if had_radio
        else Section("Duty cycle", ["No radio was ever on."]),
        Section("Memory", figures=[costs.memory(history)]),
    ]


def _format_fitness(value: float | None) -> str:
    return "none" if value is None else f"{value:.8g}"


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


def _medium_access(scenario: Scenario) -> str:
    """Return a run's way of duty cycling, with its medium access protocol if it has a choice of them."""
    way = scenario.duty_cycling
    return f"{way} duty cycling" + f", {scenario.mac}" * bool(DUTY_CYCLING[way].macs)


def _summary(history: RunHistory) -> Section:
    """Return the summary section: the main facts, and tables of the settings, best solution and motes."""
    result, scenario, best = history.result, history.scenario, history.result.best
    nodes, x = result.nodes, best.x if best else []
    counts = {outcome: getattr(result.radio, outcome) for outcome in OUTCOMES}
    point = "Best solution" if best and best.feasible else "Least infeasible point"
    source = f"mote {best and best.node}"
    sharing = f"{scenario.send} sending, imitation rate {scenario.imitation_rate:g}, " + counted(
        sum(node.adopted for node in nodes), "adoption"
    )
    if result.sum:
        x, point, source, sharing = (
            result.sum.x,
            "Solution",
            "the mean estimate",
            "the algorithm's own messages",
        )
    invalid = sum(node.invalid for node in nodes)
    lives_s = [days * 86_400 for node in nodes if (days := node.battery and node.battery.projected_life_days)]
    facts = {
        "Outcome": _describe_state(result),
        "Motes": _tally([node.state for node in nodes]),
        "Algorithms": _tally([node.algorithm for node in nodes]),
        "Network": (
            f"{scenario.layout} layout, " if isinstance(scenario.layout, str) else "given positions, "
        )
        + "a mobility trace, " * bool(scenario.mobility)
        + (
            "radios off"
            if scenario.standalone
            else f"{scenario.radio} radio, {_medium_access(scenario)}, period {scenario.period} s, {sharing}"
        ),
        "Receptions": ", ".join(
            f"{count:,} {name} ({count / sum(counts.values()):.1%})"
            for name, count in counts.items()
            if count
        ),
        "Events": _tally([event.kind for event in cast(tuple[Event, ...], scenario.events)]),
        "The sink heard": result.sink and _format_fitness(result.sink.fitness),
        "Hardware": scenario.hardware if isinstance(scenario.hardware, str) else "a profile of your own",
        "First empty battery": result.first_death_s and f"at {result.first_death_s:g} s",
        "Projected life": lives_s
        and f"{format_lifetime(min(lives_s))} to {format_lifetime(max(lives_s))}, at each mote's mean power",
        "Ranked worst": invalid and f"{counted(invalid, 'evaluation')} that gave no number",
        "Violation": best
        and best.constr_violation is not None
        and f"{best.constr_violation:.6g} ({'feasible' if best.feasible else 'infeasible'})",
        f"{point} ({source})": ", ".join(
            [f"{value:.6g}" for value in x[:SHOWN_VARIABLES]] + ["…"] * (len(x) > SHOWN_VARIABLES)
        ),
    }
    folded_tables = [
        settings("Settings", parse_toml(to_toml(scenario)), f"{folder.SCENARIO} holds them in full."),
        FoldedTable(
            f"{point} in full", ["variable", "value"], [[f"x{i}", repr(v)] for i, v in enumerate(x, 1)]
        ),
        _mote_table(result),
    ]
    return Section(
        "Summary",
        facts=[(label, str(text)) for label, text in facts.items() if text],
        folded_tables=[table for table in folded_tables if table.rows],
        errors=[("The error in full", result.error)] if result.error and "\n" in result.error else [],
    )


def _mote_table(result: Result) -> FoldedTable:
    """Return the table that has a row of results for each mote."""
    nodes, columns = result.nodes, answer_columns(result)
    if "fitness" in columns:
        columns["fitness"] = lambda node: fitness_text(node, "none", 8)
    (first, first_of), (second, second_of) = columns.items()
    header = f"mote, state, algorithm, {first}, evaluations, {second}, energy (mJ), power (mW), duty cycle"
    rows = [
        [
            *(str(node.id), node.state, node.algorithm, first_of(node)),
            *(f"{node.evaluations:,}", second_of(node), f"{node.energy.energy_mj:,.1f}"),
            *(f"{node.energy.power_mw:.2f}", f"{node.energy.duty_cycle:.2%}"),
        ]
        for node in nodes
    ]
    if any(node.battery for node in nodes):
        header += ", charge left (mAh), death (s), projected life (days)"
        for row, node in zip(rows, nodes, strict=True):
            values = astuple(node.battery)[1:] if node.battery else [None] * 3
            row += ["" if value is None else f"{value:,.6g}" for value in values]
    if any(node.label for node in nodes):
        header = header.replace("mote, ", "mote, label, ", 1)
        rows = [[row[0], node.label or "", *row[1:]] for row, node in zip(rows, nodes, strict=True)]
    return FoldedTable("Motes", header.split(", "), rows)
