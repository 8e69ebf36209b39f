"""The paper's statistics: mean, standard deviation, and the two-sided Wilcoxon rank-sum test."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu, permutation_test, rankdata

from dowsn.study.design import Comparison
from dowsn.study.metrics import FITNESS, METRICS
from dowsn.study.store import Study
from dowsn_node.numerics.ranking import mean

ALPHA = 0.05
TOO_FEW = "?"
# With up to this many runs on both sides together, there are at most 12,870 ways to split them.
EXACT_RUNS = 16


class Observation(NamedTuple):
    """One run's value of a metric."""

    value: float
    censored: bool = False
    """Whether the run ended before the death that is measured, so that `value` is only a lower bound."""
    score: float | None = None
    """For a fitness, the number by which the test ranks the run. Lower is better."""
    is_feasible: bool = True
    """If not, the run has no value, and ranks last: to leave it out would favour a lucky configuration."""


class Cell(NamedTuple):
    """The statistics of one configuration's metric, and its test against the reference."""

    runs: int
    mean: float | None
    std: float | None
    sign: str = ""
    """The test's verdict: `+` if the reference is significantly better, `-` if it is worse, else `=`.

    It is `TOO_FEW` if no values could have given a significant result with so few runs.
    """
    p_value: float | None = None
    censored: int = 0
    """How many of the runs give only a lower bound, which makes the mean one too."""
    infeasible: int = 0
    """How many further runs found no feasible point. They have no part in the mean, and rank last."""


def rank_sum(reference: Sequence[float], other: Sequence[float]) -> tuple[str, float]:
    """Test `other` against `reference`, and return the sign (as in `Cell.sign`) and the p-value.

    Lower is better. The p-value is exact for few runs, with ties too. For more it is that of Mann and
    Whitney's form of the test, which corrects for ties, as scipy's `ranksums` does not.
    """
    ranks, count = rankdata([*reference, *other]), len(reference)
    if len(set(ranks)) == 1:
        p_value = 1.0
    elif len(set(ranks)) < len(ranks) <= EXACT_RUNS and min(count, len(other)) > 1:
        p_value = permutation_test(
            (ranks[:count], ranks[count:]), lambda first, _, axis: first.sum(axis), n_resamples=math.inf
        ).pvalue
    else:  # which is exact for few runs without ties
        p_value = mannwhitneyu(reference, other, alternative="two-sided").pvalue
    if 2 / math.comb(len(ranks), count) >= ALPHA:
        return TOO_FEW, float(max(p_value, 2 / math.comb(len(ranks), count)))
    if p_value >= ALPHA:
        return "=", float(p_value)
    return "+" if ranks[:count].mean() < ranks[count:].mean() else "-", float(p_value)


def compare(reference: list[Observation], other: list[Observation], metric: str) -> tuple[str, float]:
    """Test two configurations' values of a metric, and return what `rank_sum` does.

    Where some are censored, each run is ranked by Gehan's score: the number of runs that it is known to have
    outlived, less the number that are known to have outlived it.
    """
    values = np.array([each.value if each.score is None else each.score for each in (*reference, *other)])
    censored = np.array([each.censored for each in (*reference, *other)])
    if censored.any():
        deaths, bounds = np.sort(values[~censored]), np.sort(values[censored])
        earlier, not_later = np.searchsorted(deaths, values), np.searchsorted(deaths, values, "right")
        later = len(deaths) - not_later + len(bounds) - np.searchsorted(bounds, values)
        values = np.where(censored, not_later, earlier - later)
    scores = (-values if METRICS[metric].higher_is_better else values).tolist()
    return rank_sum(scores[: len(reference)], scores[len(reference) :])


def observations(study: Study, configuration: int, metric: str) -> list[Observation]:
    """Return a metric from each successful run of a configuration that has it, or a bound for it."""
    found, goal = [], study.goal(configuration)
    if metric.endswith("fitness"):
        met = 0.0 if goal.constrained else None
        found = [
            Observation(each, score=float(goal.score(each, met)))
            for each in study.values(configuration, metric)
        ]
        scores = [float(goal.score(0.0, each)) for each in study.violations(configuration)]
        return found + [Observation(math.nan, score=score, is_feasible=False) for score in scores]
    for outcome in study.succeeded(configuration):
        measures = outcome.measures
        assert measures
        if (value := getattr(measures, metric)) is not None:
            found.append(Observation(value))
        # An earlier release kept the first death, but not how many motes died.
        elif METRICS[metric].is_death and (measures.depleted is not None or measures.first_death_s is None):
            found.append(Observation(measures.time_s, censored=True))
    return found


def cells(study: Study, table: Comparison, metric: str = FITNESS) -> list[list[Cell]]:
    """Return the statistics of a metric in each cell of a table, by row and column."""
    samples = [[observations(study, configuration, metric) for configuration in row] for row in table.cells]
    return [
        [cell_of(sample, row[0] if column else [], metric) for column, sample in enumerate(row)]
        for row in samples
    ]


def cell_of(sample: list[Observation], reference: list[Observation], metric: str) -> Cell:
    """Return the statistics of `sample`, tested against `reference` unless that is empty."""
    values = [float(each.value) for each in sample if each.is_feasible]
    try:
        std = statistics.stdev(values) if len(values) > 1 else None
    except OverflowError:
        std = math.inf
    sign, p_value = compare(reference, sample, metric) if reference and sample else ("", None)
    censored, infeasible = sum(each.censored for each in sample), len(sample) - len(values)
    return Cell(len(values), mean(values) if values else None, std, sign, p_value, censored, infeasible)
