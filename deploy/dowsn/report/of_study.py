"""The report of a study."""

from collections import defaultdict
from pathlib import Path

from dowsn.errors import InputError, counted
from dowsn.report import comparison, study_lifetime
from dowsn.report.page import FoldedTable, Page, Section, settings
from dowsn.study import paper, store
from dowsn.study.design import Comparison, chosen, needed
from dowsn.study.metrics import FITNESS, METRICS
from dowsn.study.ranking import lifetime_headline, longest_lived
from dowsn.study.single_run import Outcome
from dowsn.study.store import Study
from dowsn.study.text_tables import TextTable, text_tables
from dowsn.support.text import parse_toml

FAILURES_SHOWN = 30
_MORE_ERRORS = "runs.csv gives the errors that do not fit here."


def page_of(directory: Path) -> Page:
    """Read the study in a folder, and return its report. Raise InputError if its database is damaged."""
    try:
        return _page(store.read(directory), directory)
    except (TypeError, LookupError):  # a missing row, or a table that names what the design lacks
        raise InputError(f"{directory / store.DATABASE} is damaged") from None


def _page(study: Study, directory: Path) -> Page:
    tables, runs = chosen(study.design, study.selection), needed(study.design, study.selection)
    configurations = sorted({configuration for configuration, _ in runs})
    failed, missing = len(study.failures), len(runs) - len(study.outcomes)
    gaps = [
        f"{count:,} {what}" for count, what in ((missing, "have yet to be made"), (failed, "failed")) if count
    ]
    # The text tables are in the order of the comparisons. The paper's study has a summary after them.
    texts = text_tables(study)
    per_table = 1 if study.design.is_paper else len(texts) // len(tables)
    errors = _failures(study)
    warning = f"Of {counted(len(runs), 'run')}, {' and '.join(gaps)}. The tables and figures show the rest."
    ranked = [metric for metric in study.selection.metrics if metric != FITNESS]
    return Page(
        title=study.design.name,
        subtitle=f"DOWSN study {directory.resolve().name}",
        warnings=[warning] if gaps else [],
        headlines=[
            *_longest_lived(study, tables[0]),
            ("Configurations", f"{len(configurations):,}"),
            ("Seeds", f"{len(study.selection.seeds):,}"),
            ("Runs done", f"{len(study.outcomes) - failed:,} of {len(runs):,}"),
            ("CPU time", f"{sum(outcome.cost_s for outcome in study.outcomes.values()):,.1f} s"),
        ],
        sections=[
            *(_ranking_section(study, tables[0], metric) for metric in ranked),
            Section(
                "Summary",
                remarks=[_MORE_ERRORS] if len(errors) > FAILURES_SHOWN else [],
                tables=texts[per_table * len(tables) :],
                folded_tables=[_shared_settings(study, configurations)],
                errors=errors[:FAILURES_SHOWN],
            ),
            *(
                _section(study, table, texts[per_table * i : per_table * (i + 1)])
                for i, table in enumerate(tables)
            ),
        ],
    )


def _longest_lived(study: Study, table: Comparison) -> list[tuple[str, str]]:
    """Return the headline on which configuration lives longest, if the study asks that."""
    for metric in study.selection.metrics:
        if headline := lifetime_headline(study, table, metric):
            return [headline]
    return []


def _ranking_section(study: Study, table: Comparison, metric: str) -> Section:
    """Return the section that puts the configurations in order of a metric."""
    figures = study_lifetime.ranking_spec(study, table, metric)
    remark = longest_lived(study, table, metric) if figures else "Fewer than two configurations have a value."
    return Section(f"Ranking: {METRICS[metric].label}", [remark] if remark else [], figures=figures)


def _section(study: Study, table: Comparison, own_texts: list[TextTable]) -> Section:
    """Return the section for one comparison, with its text tables and its figures."""
    if study.design.is_paper and table.number == paper.ENERGY_TABLE:
        return Section(
            own_texts[0].title, tables=own_texts, figures=comparison.energy_beside_paper(study, table)
        )
    figures, is_complete = comparison.figure_specs(study, table)
    remark = "The figures draw only the first of these rows and columns: runs.csv holds them all."
    return Section(own_texts[0].title, [] if is_complete else [remark], tables=own_texts, figures=figures)


def _shared_settings(study: Study, configurations: list[int]) -> FoldedTable:
    """Return a table of the settings that have the same value in all these configurations."""
    shared = parse_toml(study.design.configurations[configurations[0]])
    for configuration in configurations[1:]:
        other = parse_toml(study.design.configurations[configuration])
        shared = {name: value for name, value in shared.items() if other.get(name) == value}
    note = f"{store.CONFIGURATIONS}/ holds each configuration in full."
    return settings("Settings that all runs share", shared, note)


def _failures(study: Study) -> list[tuple[str, str]]:
    """Return a title and the first error for each configuration that has failed runs."""
    failed: defaultdict[int, list[Outcome]] = defaultdict(list)
    for outcome in study.failures:
        failed[outcome.configuration].append(outcome)
    return [
        (
            f"{store.scenario_file(configuration)}: {counted(len(outcomes), 'run')} failed",
            f"With seed {outcomes[0].seed}, {outcomes[0].error}",
        )
        for configuration, outcomes in sorted(failed.items())
    ]
