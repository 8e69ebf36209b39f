"""A formulation and an algorithm, each added to a copy of the packages as one folder or file and one line."""

import csv
import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.system.extended import ROOT, add_line, copy_packages
from tests.system.harness import DOWSN, essence, wait_for
from tests.system.pages import Page, report_text

READINGS = {1: [1, 2, 6], 2: [10, 14], 3: [-7, -7, -4, -2]}
MEANS = {1: 3, 2: 12, 3: -5}
TOTAL = 14 + 8 + 18
PROBLEM = ("--apart", "--objective", "fit.py:cost", "--bounds", "-20:20", "--data", "own.csv", "--seed", 1)


@pytest.fixture(autouse=True)
def _toys(shell):
    node = copy_packages(shell) / "dowsn_node"
    shutil.copytree(ROOT / "tests/toys/apart", node / "formulations/apart")
    add_line(node / "formulations/__init__.py", "FORMULATIONS", '    "apart": "apart",\n')
    shutil.copy(ROOT / "tests/toys/compass.py", node / "algorithms")
    add_line(node / "algorithms/__init__.py", "ALGORITHMS", '    "compass": "compass:Compass",\n')
    rows = [f"{node},{value}\n" for node, values in READINGS.items() for value in values]
    (shell.cwd / "own.csv").write_text("id,value\n" + "".join(rows))
    (shell.cwd / "fit.py").write_text(
        "def cost(x, own):\n    return float(((x[0] - own['value']) ** 2).sum())\n"
    )


def estimates(result):
    return {node["id"]: node["estimate"][0] for node in result["nodes"]}


def test_it_runs_in_processes_and_its_record_reruns(shell):
    result = shell.json("run", *PROBLEM, "--out", "run")

    assert estimates(result) == pytest.approx(MEANS, abs=1e-5)
    assert (result["ended_by"], result["best"], result["sum"]) == ("converged", None, None)
    assert len({node["pid"] for node in result["nodes"]}) == 3
    assert essence(shell.json("run", "run", "--in-process")) == essence(result)
    assert {"apart = true", "evaluations = 777", "period = 0.125"} <= set(
        (shell.cwd / "run/scenario.toml").read_text().splitlines()
    )


def test_minimize_returns_a_point_for_each_mote(shell):
    script = f"""import dowsn, json
def cost(x, own):
    return sum((x[0] - each) ** 2 for each in own)
result = dowsn.minimize(cost, [(-20, 20)], data={READINGS}, apart=True, in_process=True)
points = [[node, x[0]] for node, x in result.x.items()]
print(json.dumps([points, result.fun, result.success, repr(result.run)]))
"""
    x, fun, success, text = json.loads(shell.start(sys.executable, "-c", script).finish().stdout)

    assert dict(x) == pytest.approx(MEANS, abs=1e-5)
    assert (fun, success) == (pytest.approx(TOTAL), True)
    assert f"total cost={TOTAL}," in text


def test_it_resumes_after_its_budget_and_after_a_crash(shell):
    cut_short = shell.dowsn("run", *PROBLEM, "--evaluations", 10, "--out", "short").stdout
    job = shell.launch(*PROBLEM, "--speed", 0.05)
    wait_for(lambda: job.time_s() > 0.15, "the first ticks")
    os.kill(shell.json("status", job.folder)["live"]["broker_pid"], signal.SIGKILL)
    job.finish(1)

    assert "Warning: 3 motes have not settled." in cut_short
    for arguments in (("short", "--evaluations", 500), (job.folder, "--speed", "max")):
        assert estimates(shell.json("resume", *arguments)) == pytest.approx(MEANS, abs=1e-5)


def test_the_summary_the_report_and_the_dashboard_show_its_view(shell, browser):
    summary = shell.dowsn("run", *PROBLEM, "--in-process", "--out", "run").stdout
    report = report_text(shell, browser, "run")
    page = Page(browser, shell.start(DOWSN, "dashboard", "run"))

    assert re.search(rf"Total cost +{TOTAL}\n", summary)
    assert re.search(r"2 .* compass +12 ", summary)
    assert f"Total cost\n{TOTAL}\n" in report
    assert "compass: each mote searches alone" in report
    assert Path(shell.cwd / "run/report/convergence.png").is_file()
    assert page["value"].text == str(TOTAL)
    page.select(2)
    page.says("details", "Point\n12\n")
    page.check_quiet()


def test_a_study_compares_its_value(shell):
    (shell.cwd / "s.toml").write_text(
        'seeds = 2\n[scenario]\napart = true\nobjective = "fit.py:cost"\nbounds = "-20:20"\n'
        'data = "own.csv"\n[vary]\nevaluations = [500, 5]\n'
    )

    printed = shell.dowsn("study", "s.toml", "--out", "study", "--jobs", 1).stdout

    with (shell.cwd / "study/runs.csv").open(newline="") as file:
        values = sorted(float(row["network_fitness"]) for row in csv.DictReader(file))
    assert values[:2] == pytest.approx([TOTAL] * 2)
    assert values[2] > TOTAL + 1
    assert "Total cost: mean" in printed
    assert Path(shell.dowsn("report", "study").stdout.strip()).is_file()


@pytest.mark.parametrize(
    ("flags", "refusal"),
    [
        (("--x0", 1), "compass starts at the centre: leave out x0"),
        (("--algorithm", "scout"), "use compass, or a class with send and receive"),
        (("--algorithm", "tally"), "tally minimizes a sum over the motes' readings: leave out apart"),
        (("--sink",), "sink is for motes that share their bests, not for a set of separate problems"),
    ],
)
def test_its_rules_and_the_spec_refuse_what_they_cannot_do(shell, flags, refusal):
    assert refusal in shell.refused("run", *PROBLEM, *flags)
