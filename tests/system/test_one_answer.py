"""The summary, the report and the dashboard show the same answer. The two pages are read in Chromium."""

import json
import os
import re
import signal

import numpy as np
import pytest

import dowsn
from tests.system.harness import DOWSN, wait_for
from tests.system.pages import Page, report_text

QUICK = {"seed": 1, "in_process": True, "out": "run", "progress": False}
SLOPES = np.arange(1.0, 13)


def plain(shell):
    shell.dowsn("run", "--seed", 1, "--in-process", "--out", "run")
    return ["Best fitness", "Found at", "Network fitness"], 0


def noisy(shell):
    with pytest.warns(UserWarning, match="did not repeat"):
        dowsn.minimize(lambda x: 10 + x @ x + np.random.normal(), [(-5, 5)] * 2, evaluations=300, **QUICK)
    return ["Best fitness", "Standard error", "Found at", "Network fitness"], 1


def constrained(shell):
    dowsn.minimize(lambda x: x @ x, [(-5, 5)] * 2, constraints=lambda x: 1 - x[0], evaluations=100, **QUICK)
    return ["Best fitness", "Violation", "Found at", "Network fitness"], 0


def infeasible(shell):
    dowsn.minimize(lambda x: x @ x, [(-5, 5)] * 2, constraints=lambda x: 7 - x[0], evaluations=50, **QUICK)
    return ["Least violation", "Found at"], 0


def crashed(shell):
    job = shell.start(DOWSN, "run", "--forever", "--nodes", 6, "--out", "run")
    wait_for(lambda: (shell.cwd / "run/control.json").exists(), "the broker")
    status = wait_for(
        lambda: (now := shell.json("status", "run"))["time_s"] > 1 and now, "a second of the run"
    )
    os.kill(status["live"]["broker_pid"], signal.SIGKILL)
    job.finish(1)
    return ["Best fitness", "Found at", "Network fitness"], 0


def summed(shell, **settings):
    readings = {node: SLOPES + node for node in range(1, 5)}
    dowsn.minimize_sum(
        lambda x, own: ((x - own) ** 4 + (x - own) ** 2).sum(),
        [(-50, 50)] * 12,
        readings,
        **QUICK,
        **settings,
    )
    return ["Sum", "Disagreement", "Counted"], 0


def cut_off_sum(shell):
    return summed(shell, events=[dowsn.Event(0.001, "move", id=4, at=(900, 0))])[0], 1


def flat(text):
    return " ".join(text.split())


def dashboard(shell, browser):
    return Page(browser, shell.start(DOWSN, "dashboard", "run"))


@pytest.mark.parametrize("make", [plain, noisy, constrained, infeasible, crashed, summed, cut_off_sum])
def test_the_three_displays_show_the_answer_of_the_result(shell, browser, make):
    labels, warning_count = make(shell)
    result, summary = shell.json("status", "run"), shell.dowsn("status", "run").stdout
    report = flat(report_text(shell, browser, "run"))
    page = dashboard(shell, browser)
    panel = flat(browser.find_element("tag name", "aside").text)

    figures = {
        label: re.search(rf"^{label} +(.+?)(?: \((.*)\))?$", summary, re.M).groups("") for label in labels
    }
    for label, (text, note) in figures.items():
        assert f"{label} {text}" in report
        assert note in report
        assert f"{label} {text} {note}".strip() in panel
    answer = result["sum"] or result["best"]
    value = (
        answer["value"] if result["sum"] else answer["fitness" if answer["feasible"] else "constr_violation"]
    )
    assert float(figures[labels[0]][0]) == pytest.approx(value, rel=1e-7)
    if result["best"]:
        assert float(figures["Found at"][0].removesuffix(" s")) == pytest.approx(answer["time_s"], abs=1e-3)
        assert f"mote {answer['node']}" in figures[labels[0]][1]
    point = [f"{value:.6g}" for value in answer["x"]]
    assert " ".join(point) in flat(summary)
    assert ", ".join(point) in report
    assert ", ".join(point) in panel
    warnings = re.findall(r"Warning: .*?\.(?= Warning| Saved in)", flat(summary))
    assert len(warnings) == warning_count
    for warning in warnings:
        assert warning in report
        assert warning in panel
    page.check_quiet()


def test_a_crashed_runs_motes_are_stopped_and_each_display_says_how_to_go_on(shell, browser):
    crashed(shell)
    summary, report = shell.dowsn("status", "run").stdout, report_text(shell, browser, "run")
    page = dashboard(shell, browser)

    assert summary.count(" stopped ") == 6
    assert "stopped (6)" in report
    assert flat(page["swarm"].text).endswith("Stopped 6 of 6")
    for text in (summary, report, page["banner"].text):
        assert re.search(r"dowsn resume \S*run", text)


def test_the_dashboard_has_a_key_for_motes_without_a_feasible_point(shell, browser):
    infeasible(shell)
    page = dashboard(shell, browser)

    assert page["best"].text == "No point is feasible."
    assert page["greys"].text == "grey: no feasible point"


def test_the_report_of_a_team_run_says_what_team_did(shell, browser):
    constrained(shell)

    report = report_text(shell, browser, "run")

    assert "team: neighbours share one search" in report
    assert "imitation rate" not in report


def test_a_replayed_sum_shows_the_answer_and_the_whole_estimate_of_that_moment(shell, browser):
    summed(shell)
    run = dowsn.load("run")
    sums, estimates = run.table("sums"), run.table("estimates")
    row = np.flatnonzero(sums["value"] < sums["value"][0])[0]
    time_s = sums["time_s"][row] + 0.01
    own = np.flatnonzero((estimates["node"] == 2) & (estimates["time_s"] <= time_s))[-1]
    page = dashboard(shell, browser)

    page.select(2)
    page.seek(time_s)

    assert float(page["sum"].text) == pytest.approx(sums["value"][row], rel=1e-7)
    assert sums["value"][row] > 1.01 * run.result.sum.value
    assert ", ".join(f"{sums[f'x{i}'][row]:.6g}" for i in range(1, 13)) in page["point"].text
    page.says("details", ", ".join(f"{estimates[f'x{i}'][own]:.6g}" for i in range(1, 13)))


def test_the_legend_agrees_with_the_header_between_the_points_of_a_long_chart(shell, browser):
    shell.dowsn("run", "--seed", 1, "--in-process", "--duration", 800, "--evaluations", 300, "--out", "run")
    found = dowsn.load("run").table("improvements")
    page = dashboard(shell, browser)

    for time_s in (0.7, 1.9, 3.3):
        page.seek(time_s)
        best = found["fitness"][found["time_s"] <= time_s].min()
        assert float(page["best"].text) == pytest.approx(best, rel=1e-7)
        assert float(re.search(r"best\s+(\S+)", page["convergence"].text)[1]) == pytest.approx(best, rel=1e-4)


def test_both_pages_say_when_and_in_which_order_motes_left(shell, browser):
    (shell.cwd / "s.toml").write_text(
        '[[events]]\ntime = 5\nkind = "remove"\nid = 2\n[[events]]\ntime = 9\nkind = "lost"\nid = 4\n'
    )
    flags = "--battery", "400mJ", "--until", "all-dead", "--layout", "line", "--standalone", "--seed", 1
    result = json.loads(shell.dowsn("run", "s.toml", *flags, "--in-process", "--json", "--out", "run").stdout)
    states = dowsn.load("run").table("states")
    left = [
        row
        for row in zip(states["node"], states["state"], states["time_s"], strict=True)
        if row[1] != "running"
    ]
    lines = [f"mote {node} {state} at {round(time_s, 3):g} s" for node, state, time_s in left]
    report = report_text(shell, browser, "run")
    page = dashboard(shell, browser)

    assert [state for _, state, _ in left] == ["removed", "lost", *["depleted"] * 3]
    assert ", ".join(lines) in report
    assert page["departures"].text.splitlines() == lines
    page.select(left[3][0])
    page.says("details", f"at {round(left[3][2], 3):g} s, the 2nd to be depleted")
    assert page["tick-best"].text == f"best {result['best']['fitness']:.4g}"
