from types import SimpleNamespace

import pytest

from dowsn.report import of_study
from dowsn.study import ranking
from dowsn.study.statistics import Observation

METRIC = "first_death_s"
LONG, CLOSE, SHORT = [50, 52, 54, 56], [49, 51, 53, 55], [10, 10, 10, 10]
LEVEL = ("Lifetime", "No clear winner: 2 are level")


@pytest.mark.parametrize(
    ("deaths_s", "headline", "sentences"),
    [
        (
            [SHORT, LONG],
            ("Lives longest", "b: 53 s"),
            "Lives longest: b (53 s). Next: a (10 s), which is significantly shorter.",
        ),
        ([LONG, LONG], LEVEL, "No clear winner: a (53 s) and b (53 s) are level."),
        (
            [CLOSE, SHORT, LONG],
            LEVEL,
            "No clear winner: c (53 s) and a (52 s) are level. Shortest: b (10 s).",
        ),
        ([[50], [50], [10]], LEVEL, "No clear winner: a (50 s) and b (50 s) are level. Shortest: c (10 s)."),
        (
            [[50], [10]],
            ("Lifetime", "No clear winner: too few seeds"),
            "No clear winner: there are too few seeds to tell a (50 s) from b (10 s).",
        ),
        (
            [SHORT] * 5,
            ("Lifetime", "No clear winner: 5 are level"),
            "No clear winner: a (10 s), b (10 s), c (10 s) and 2 more are level.",
        ),
    ],
)
def test_only_a_significantly_longer_life_wins(monkeypatch, deaths_s, headline, sentences):
    monkeypatch.setattr(ranking, "observations", lambda _, index, __: list(map(Observation, deaths_s[index])))
    count = len(deaths_s)
    table = SimpleNamespace(rows=[[]], row_keys=[], columns="abcde"[:count], cells=[range(count)])
    study = SimpleNamespace(selection=SimpleNamespace(metrics=[METRIC]), is_higher_better=lambda *_: True)
    assert of_study._longest_lived(study, table) == [headline]
    assert ranking.longest_lived(study, table, METRIC) == sentences
