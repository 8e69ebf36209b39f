"""A study's tables as text, ready for Markdown, LaTeX or HTML."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dowsn.errors import counted
from dowsn.study import paper
from dowsn.study.design import Comparison, chosen, needed
from dowsn.study.metrics import FITNESS, METRICS
from dowsn.study.ranking import longest_lived, ranking
from dowsn.study.statistics import ALPHA, TOO_FEW, Cell, cells
from dowsn.study.store import Study
from dowsn_node.numerics.ranking import mean

SIGNS = (
    f"+ the first column is better, - it is worse, = neither (two-sided Wilcoxon rank-sum test at {ALPHA})"
)
MOST_WARNINGS = 3


class TextTable(NamedTuple):
    """A table whose cells are already formatted as text, with a title above it and a note below."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str
    finding: str = ""
    """The table's answer in words, which may hold names that the user chose."""
    key_columns: int = 2
    """How many of the first columns name the row."""


def text_tables(study: Study) -> list[TextTable]:
    """Return the selected tables of a study as text.

    A user's study gets one for each of its metrics, then fitness, then energy and frames. The paper's study
    gets one for each of its tables, and then a summary of the tests if it has any.
    """
    tables = chosen(study.design, study.selection)
    if not study.design.is_paper:
        metrics = dict.fromkeys([*study.selection.metrics, FITNESS])
        texts = []
        for table in tables:
            texts += [_metric_table(study, table, each) for each in metrics]
            if "counted" in study.formulation.verdict.study_measures:
                texts.append(_answer_table(study, table))
            texts.append(_cost_table(study, table))
        return texts
    compared = [table for table in tables if table.number != paper.ENERGY_TABLE]
    energy = [_paper_energy_table(study, table) for table in tables if table not in compared]
    findings = [_paper_summary_table(study, compared)] if compared else []
    return [*(_paper_fitness_table(study, table) for table in compared), *energy, *findings]


def tally(signs: Iterable[str]) -> str:
    """Count the signs of rank-sum tests as "plus / equal / minus", or return "" if there are none."""
    counts = Counter(signs)
    return " / ".join(str(counts[sign]) for sign in "+=-") if counts.keys() & set("+=-") else ""


def _format_statistics(average: float | None, std: float | None, sign: str, digits: int = 3) -> str:
    """Format a mean, a standard deviation and a test's sign as "mean ± std sign"."""
    if average is None:
        return "no run"
    return f"{average:.{digits}e}{'' if std is None else f' ± {std:.2e}'} {sign}".rstrip()


def _format_cell(cell: Cell, seeds: int) -> str:
    """Format one cell of a fitness table, and add its number of runs if some seeds lack a result."""
    digits = 3
    if cell.mean and cell.std and math.isfinite(cell.std):  # enough digits to show the spread
        digits = min(max(digits, math.ceil(math.log10(abs(cell.mean)) - math.log10(cell.std))), 9)
    runs = f" ({cell.runs} runs)" if 0 < cell.runs < seeds else ""
    if cell.infeasible and not cell.runs:
        return f"none feasible {cell.sign}".rstrip()
    if cell.infeasible:
        runs = f" ({cell.runs} feasible, {cell.infeasible} not)"
    return _format_statistics(cell.mean, cell.std, cell.sign, digits) + runs


def _format_measure(cell: Cell, seeds: int) -> str:
    """Format one cell of a table of another metric than fitness, in plain numbers."""
    if cell.mean is None:
        return "no value"
    digits = 4
    if cell.mean and cell.std:  # enough digits to show the spread
        digits = min(max(digits, 1 + math.ceil(math.log10(abs(cell.mean) / cell.std))), 10)
    average, spread = (f"{float(f'{x:.{n}g}'):,.10g}" for x, n in ((cell.mean, digits), (cell.std or 0, 2)))
    text = f"≥ {average}" if cell.censored else average
    if cell.std is not None:
        text += f" ± {spread}"
    text = f"{text} {cell.sign}".rstrip()
    return f"{text} ({cell.runs} runs)" if cell.runs < seeds else text


def _caveat(study: Study, grid: Sequence[Sequence[Cell]] = ()) -> str:
    """Return the sentences, if any, that warn of missing runs or of too few for the test."""
    wanted = len(needed(study.design, study.selection))
    made = len(study.outcomes) - sum(outcome.violation is None for outcome in study.failures)
    lacking = f" Only {made:,} of the {wanted:,} runs have a result." if made < wanted else ""
    marked = any(cell.sign == TOO_FEW for row in grid for cell in row)
    if marked or made * len(study.selection.seeds) < 4 * wanted:
        sign = f" ({TOO_FEW})" if marked else ""
        return f"{lacking} With fewer than 4 seeds there are too few to tell a difference{sign}."
    return lacking


def _note(study: Study, grid: list[list[Cell]], metric: str = FITNESS) -> str:
    """Return the note under a table of tests, which explains its numbers and signs."""
    seeds, described = len(study.selection.seeds), METRICS[metric]
    label = study.fitness_name if metric == FITNESS else described.label
    text = f"{label}: mean ± standard deviation over {counted(seeds, 'seed')}."
    if not metric.endswith("fitness"):
        text += f" {'Higher' if described.higher_is_better else 'Lower'} counts as better."
    if any(cell.censored for row in grid for cell in row):
        text += " ≥ marks a lower bound: some runs ended before that death, and count with their length."
    return f"{text} {SIGNS}.{_caveat(study, grid)}"


def _metric_table(study: Study, table: Comparison, metric: str) -> TextTable:
    """Return the table of a metric, with a last row that counts the signs if there are several."""
    grid, seeds = cells(study, table, metric), len(study.selection.seeds)
    formatted = _format_cell if metric.endswith("fitness") else _format_measure
    rows = [
        [*labels, *(formatted(cell, seeds) for cell in row)]
        for labels, row in zip(table.rows, grid, strict=True)
    ]
    tallies = [tally(cell.sign for cell in column) for column in zip(*grid, strict=True)]
    if len(rows) > 1 and any(tallies):
        rows.append(["+ / = / -", *[""] * (len(table.row_keys) - 1), *tallies])
    title = table.title if study.selection.metrics == [FITNESS] else f"{table.title}: {metric}"
    header, note = [*table.row_keys, *table.columns], _note(study, grid, metric)
    note += _goal_note(study, table) if metric.endswith("fitness") else ""
    finding = _warnings(study, table) if metric == FITNESS else longest_lived(study, table, metric)
    return TextTable(title, header, rows, note, finding, len(table.row_keys))


def _warnings(study: Study, table: Comparison) -> str:
    """Return the first warning of each configuration that has any, for the first few of those."""
    sentences = []
    for each in ranking(study, table, "evaluations"):
        if cautions := [run.caution for run in study.succeeded(each.configuration) if run.caution]:
            sentences.append(f"Warning, in {counted(len(cautions), 'run')} of {each.name}: {cautions[0]}.")
    if (more := len(sentences) - MOST_WARNINGS) > 0:
        sentences[MOST_WARNINGS:] = [f"runs.csv has the warnings of {more:,} more."]
    return " ".join(sentences)


def _goal_note(study: Study, table: Comparison) -> str:
    """Return the sentences, if any, that say how a table with `maximize` or constraints ranks its runs."""
    goals = [study.goal(configuration) for row in table.cells for configuration in row]
    note = ""
    if any(goal.maximize for goal in goals):
        note += f" Higher is better{'' if all(goal.maximize for goal in goals) else ' with maximize'}."
    if any(goal.constrained for goal in goals):
        note += " Only feasible bests enter a mean, and the test ranks a run without any last."
    return note


def _answer_table(study: Study, table: Comparison) -> TextTable:
    """Return the table that says how far each configuration's sums can be trusted."""

    def answer(configuration: int) -> str:
        if not (doubts := study.values(configuration, "doubts")):
            return "no run"
        counted, alive, time_s = (
            mean(study.values(configuration, each)) for each in ("counted", "alive", "time_s")
        )
        apart, doubtful = max(study.values(configuration, "disagreement")), sum(map(bool, doubts))
        text = f"{counted:.4g} of {alive:.4g} counted, {apart:.2g} apart"
        return f"{text}, {time_s:.4g} s" + (f", {doubtful} doubtful" if doubtful else "")

    rows = [[*labels, *map(answer, row)] for labels, row in zip(table.rows, table.cells, strict=True)]
    note = (
        "The mean numbers of motes counted and alive, the largest disagreement, the mean length of a run, "
        "and the runs whose answers may be wrong. Sums over different motes cannot be compared."
    )
    header = [*table.row_keys, *table.columns]
    return TextTable(f"{table.title}: the answers", header, rows, note, key_columns=len(table.row_keys))


def _cost_table(study: Study, table: Comparison) -> TextTable:
    """Return the table of each configuration's mean energy per mote and number of frames sent."""

    def cost(configuration: int) -> str:
        energy, sent = study.values(configuration, "energy_mj"), study.values(configuration, "sent")
        return f"{mean(energy):.1f} mJ, {mean(sent):.0f} frames" if energy else "no run"

    rows = [[*labels, *map(cost, row)] for labels, row in zip(table.rows, table.cells, strict=True)]
    note = f"A mote's mean energy, and the frames that all motes sent.{_caveat(study)}"
    header = [*table.row_keys, *table.columns]
    return TextTable(f"{table.title}: energy and frames", header, rows, note, key_columns=len(table.row_keys))


def _paper_fitness_table(study: Study, table: Comparison) -> TextTable:
    """Return one of the paper's fitness tables, with a row for DOWSN and one for the paper per problem."""
    rows, grid = [], cells(study, table)
    for (function, problem, _), row in zip(table.rows, grid, strict=True):
        theirs = [paper.printed()[table.number, function, column] for column in table.columns]
        ours = [_format_cell(cell, len(study.selection.seeds)) for cell in row]
        rows.append([f"{function} {problem}", "DOWSN", *ours])
        rows.append(["", "paper", *(_format_statistics(*cell[:3]) for cell in theirs)])
    return TextTable(
        f"Table {table.number}. {table.title}", ["problem", "from", *table.columns], rows, _note(study, grid)
    )


def _paper_energy_table(study: Study, table: Comparison) -> TextTable:
    """Return the paper's table of a mote's time and energy, with DOWSN's results beside the paper's."""
    rows = []
    for dim in paper.DIMS:
        used = [row[0] for labels, row in zip(table.rows, table.cells, strict=True) if labels[-1] == str(dim)]
        ours = [
            [value for each in used for value in study.values(each, name)]
            for name in (*paper.ENERGY_COLUMNS, "duty_cycle")
        ]
        figures = [f"{mean(values):.3g}" if values else "no run" for values in ours[:-1]]
        rows.append([str(dim), "DOWSN", *figures, f"{mean(ours[-1]):.1%}" if ours[-1] else "no run"])
        cpu, lpm, tx, rx, *_ = paper.ENERGY[dim]
        duty_cycle = (tx + rx) / (cpu + lpm + tx + rx)
        rows.append(["", "paper", *(f"{value:g}" for value in paper.ENERGY[dim]), f"{duty_cycle:.1%}"])
    times = ["cpu (s)", "lpm (s)", "tx (s)", "rx (s)"]
    header = ["n", "from", *times, "power (mW)", "energy (mJ)", "duty cycle"]
    note = "A DOWSN-SA mote's mean over all problems. The paper's duty cycle is worked out from its times."
    return TextTable(f"Table {table.number}. {table.title}", header, rows, note + _caveat(study))


def _paper_summary_table(study: Study, tables: list[Comparison]) -> TextTable:
    """Return a table that counts the signs of DOWSN's tests and the paper's for each comparison."""
    rows, ratios = [], {}
    for table in tables:
        grid = cells(study, table)
        for index, column in list(enumerate(table.columns))[1:]:
            theirs = tally(paper.printed()[table.number, row[0], column].sign for row in table.rows)
            ours = tally(row[index].sign for row in grid)
            rows.append(
                [str(table.number), table.rows[0][-1], f"{table.columns[0]} against {column}", ours, theirs]
            )
        for (function, problem, dim), (reference, *_) in zip(table.rows, grid, strict=True):
            if reference.mean is not None and (function, dim) not in ratios:
                printed = paper.printed()[table.number, function, table.columns[0]]
                ratios[function, dim] = paper.error_ratio(reference.mean, printed, problem, int(dim))
    misses = [
        f"{function} at n = {dim} ({ratio:.0f}x)" for (function, dim), ratio in ratios.items() if ratio > 10
    ]
    note = (
        f"Problems on which the first is better / neither is / the second is. DOWSN-SA's error is "
        f"within 10x of the paper's, or better, in {len(ratios) - len(misses)} of {len(ratios)} cells"
        f"{'; not in ' + ', '.join(misses) if misses else ''}.{_caveat(study)}"
    )
    header = ["table", "n", "comparison", "DOWSN", "paper"]
    return TextTable("The tests, beside the paper's", header, rows, note, key_columns=3)
