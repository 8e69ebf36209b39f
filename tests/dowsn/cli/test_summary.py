import os
from dataclasses import replace
from pathlib import Path

import pytest

import dowsn
from dowsn.cli.summary import show
from dowsn.result import Radio, result_of
from tests.dowsn_broker.helpers import make_plan, run


@pytest.fixture(scope="module")
def result():
    return dowsn.run(dowsn.Scenario(seed=1, dim=40, duration=2, sink=True, in_process=True))


@pytest.fixture
def summary(capsys):
    def summary(result):
        show(result, Path("runs/20260101-120000"), as_json=False)
        return capsys.readouterr().out

    return summary


def test_a_busy_interrupted_run_fits_80_columns(result, summary):
    text = summary(replace(result, state="interrupted", radio=Radio(*[123_456_789] * 6, 128)))

    assert max(map(len, text.splitlines())) <= 80
    assert "123,456,789 overflowed (25.0%)" in text
    assert "(--json gives all 40)" in text


@pytest.mark.parametrize("lines", [24, 12])
def test_a_small_terminal_keeps_the_best_fitness_and_whole_numbers(summary, monkeypatch, lines):
    monkeypatch.setattr("dowsn.cli.summary.terminal_size", lambda _: os.terminal_size((80, lines)))
    checkpoint = run(make_plan(nodes=30, evaluations=2))
    motes = [
        mote._replace(fitness=-1.23456e-100, evaluations=123_456_789)._replace(
            label=f"00:12:4b:00:14:b5:d9:{n}", host=f"lab{n}.example.org"
        )
        for n, mote in enumerate(checkpoint.motes)
    ]

    text = summary(result_of(checkpoint._replace(motes=motes)))

    assert max(map(len, text.splitlines())) <= 80
    assert text.count(" -1.23456e-100  ") == 30
    assert "d9:29 " in text
    assert any(line.startswith("Best fitness") for line in text.splitlines()[1 - lines :])


def test_motes_in_one_process_are_not_each_charged_its_memory(result, summary):
    assert summary(result).count(" shared\n") == 6


def test_a_host_name_sends_no_codes_to_the_terminal(result, summary):
    first, *others = result.nodes

    assert "\\x1b[2J" in summary(replace(result, nodes=[replace(first, host="\x1b[2J"), *others]))
