"""A table's configurations in order of a metric, and the sentence that says which lives longest."""

import re
from typing import NamedTuple

from dowsn.study.design import Comparison
from dowsn.study.metrics import METRICS
from dowsn.study.statistics import TOO_FEW, Cell, Observation, cell_of, compare, observations
from dowsn.study.store import Study
from dowsn.study.study_file import NAMED
from dowsn.support.console import format_lifetime

# The values of these settings say what they are without their keys.
_PLAIN_KEYS = re.compile(r"\b(?:algorithm|duty_cycling|hardware|mac|problem|radio|send) = ")


class Ranked(NamedTuple):
    """One cell of a table, with its values of a metric."""

    name: str
    configuration: int
    sample: list[Observation]
    cell: Cell


def ranking(study: Study, table: Comparison, metric: str) -> list[Ranked]:
    """Return the table's cells that have a value of the metric, with the best mean first."""
    ranked = []
    for labels, row in zip(table.rows, table.cells, strict=True):
        pairs = zip(table.row_keys, labels, strict=True)
        words = [label if key == NAMED else f"{key} = {label}" for key, label in pairs]
        for column, configuration in zip(table.columns, row, strict=True):
            if sample := observations(study, configuration, metric):
                name = ", ".join([column] * (len(row) > 1 or not words) + words)
                ranked.append(
                    Ranked(_PLAIN_KEYS.sub("", name), configuration, sample, cell_of(sample, [], metric))
                )
    sign = -1 if METRICS[metric].higher_is_better else 1
    return sorted(ranked, key=lambda each: (sign * (each.cell.mean or 0), -each.cell.censored))


def lifetime_in_words(ranked: Ranked, metric: str) -> str:
    """Return the mean of a measure of lifetime, such as "3.2 h" or "over 60 s"."""
    time_s = (ranked.cell.mean or 0) * (METRICS[metric].life_unit_s or 1)
    return "over " * bool(ranked.cell.censored) + format_lifetime(time_s)


def longest_lived(study: Study, table: Comparison, metric: str) -> str:
    """Return sentences on which configuration lives longest and how sure that is, or "" if none applies."""
    if not METRICS[metric].life_unit_s or len(ranked := ranking(study, table, metric)) < 2:
        return ""
    if all(each.cell.censored == each.cell.runs for each in ranked):
        return "Every run ended before the death that this measures: `until` lets runs go on that long."
    first, second, last = ranked[0], ranked[1], ranked[-1]
    sign, _ = compare(first.sample, second.sample, metric)
    verdicts = {
        "+": "which is significantly shorter",
        TOO_FEW: "but there are too few seeds to tell them apart",
    }
    text = (
        f"Lives longest: {first.name} ({lifetime_in_words(first, metric)}). "
        f"Next: {second.name} ({lifetime_in_words(second, metric)}), "
        f"{verdicts.get(sign, 'but the test cannot tell them apart')}."
    )
    return text + f" Shortest: {last.name} ({lifetime_in_words(last, metric)})." * (last is not second)
