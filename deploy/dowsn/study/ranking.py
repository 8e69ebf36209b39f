"""A table's configurations in order of a metric, and whether one of them is clearly the best."""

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
_MOST_NAMED = 4  # level configurations in one sentence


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
                name = ", ".join([column, *words] if len(row) > 1 or not words else words)
                ranked.append(
                    Ranked(_PLAIN_KEYS.sub("", name), configuration, sample, cell_of(sample, [], metric))
                )
    sign = -1 if study.is_higher_better(table, metric) else 1
    return sorted(
        ranked, key=lambda each: (each.cell.mean is None, sign * (each.cell.mean or 0), -each.cell.censored)
    )


class Verdict(NamedTuple):
    """Whether the first of a ranking is clearly the best."""

    leaders: list[Ranked]
    """The winner alone, or else the first and those that cannot be told from it."""
    has_too_few_seeds: bool = False
    """Whether the first two differ, but have so few runs that no difference could be significant."""

    @property
    def winner(self) -> Ranked | None:
        return self.leaders[0] if len(self.leaders) == 1 else None


def verdict(ranked: list[Ranked], metric: str) -> Verdict:
    """Judge a ranking of two or more. The first wins only if it is significantly better than the second."""
    first, second = ranked[:2]
    sign, _ = compare(first.sample, second.sample, metric)
    equals = [each for each in ranked if each.cell.mean == first.cell.mean]
    if sign == TOO_FEW:  # the test says nothing, so only equal means show which are level
        return Verdict(equals) if len(equals) > 1 else Verdict([first, second], has_too_few_seeds=True)
    if sign == "+" and len(equals) == 1:
        return Verdict([first])
    others = [each for each in ranked[2:] if compare(first.sample, each.sample, metric)[0] != "+"]
    return Verdict([first, second, *others])


def lifetime_in_words(ranked: Ranked, metric: str) -> str:
    """Return the mean of a measure of lifetime, such as "3.2 h" or "over 60 s"."""
    time_s = (ranked.cell.mean or 0) * (METRICS[metric].life_unit_s or 1)
    return f"over {format_lifetime(time_s)}" if ranked.cell.censored else format_lifetime(time_s)


def lifetime_headline(study: Study, table: Comparison, metric: str) -> tuple[str, str] | None:
    """Return the label and the text of a headline on which configuration lives longest, if one applies."""
    ranked = ranking(study, table, metric) if METRICS[metric].life_unit_s else []
    if len(ranked) < 2 or _saw_no_death(ranked):
        return None
    if winner := (judged := verdict(ranked, metric)).winner:
        return "Lives longest", f"{winner.name}: {lifetime_in_words(winner, metric)}"
    reason = "too few seeds" if judged.has_too_few_seeds else f"{len(judged.leaders):,} are level"
    return "Lifetime", f"No clear winner: {reason}"


def longest_lived(study: Study, table: Comparison, metric: str) -> str:
    """Return sentences on which configuration lives longest and how sure that is, or "" if none applies."""
    if not METRICS[metric].life_unit_s or len(ranked := ranking(study, table, metric)) < 2:
        return ""
    if _saw_no_death(ranked):
        return "Every run ended before the death that this measures: `until` lets runs go on that long."
    judged = verdict(ranked, metric)
    names = [_with_lifetime(each, metric) for each in judged.leaders]
    if judged.winner:
        text = f"Lives longest: {names[0]}. Next: {_with_lifetime(ranked[1], metric)}, "
        text += "which is significantly shorter."
    elif judged.has_too_few_seeds:
        text = f"No clear winner: there are too few seeds to tell {names[0]} from {names[1]}."
    else:
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1:,} more"]
        text = f"No clear winner: {', '.join(names[:-1])} and {names[-1]} are level."
    if len(ranked) > 2 and ranked[-1] not in judged.leaders:
        text += f" Shortest: {_with_lifetime(ranked[-1], metric)}."
    return text


def _with_lifetime(ranked: Ranked, metric: str) -> str:
    return f"{ranked.name} ({lifetime_in_words(ranked, metric)})"


def _saw_no_death(ranked: list[Ranked]) -> bool:
    return all(each.cell.censored == each.cell.runs for each in ranked)
