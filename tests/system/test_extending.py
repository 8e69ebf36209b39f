"""The radio model and the algorithm in docs/extending.md, added to a copy of the packages."""

import re
import sys
import tomllib
from random import Random

import pytest

from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.bounds import Bounds
from tests.system.extended import ROOT, add_line, copy_packages
from tests.system.harness import essence

MODEL = "dowsn_broker/radio/models/decay.py"
# Two motes 30 m apart, which send about 1,200 frames.
PAIR = ("--layout", "line", "--nodes", 2, "--duration", 30, "--period", 0.05, "--seed", 1)


@pytest.fixture
def copy(shell):
    """The extended copy. Every process that the shell starts imports from it."""
    copy = copy_packages(shell)
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    for path, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        if path.endswith("__init__.py"):
            add_line(copy / path, "(?:_CLASSES|ALGORITHMS)", code)
        else:
            (copy / path).write_text(code)
    return copy


@pytest.mark.parametrize(
    ("flags", "share"),
    [((), 0.5), (("--half-distance", 15), 0.25), (("--half-distance", 60, "--loss", 0.5), 0.354)],
)
def test_the_flag_sets_the_share_of_frames_that_arrive(shell, copy, flags, share):
    result = shell.json("run", *PAIR, "--radio", "decay", *flags)

    radio = result["radio"]
    assert radio["delivered"] / (radio["delivered"] + radio["lost"]) == pytest.approx(share, abs=0.04)
    assert len({node["pid"] for node in result["nodes"]}) == 2


def test_the_toml_key_and_the_records_rerun_give_the_result_of_the_flag(shell, copy):
    (shell.cwd / "s.toml").write_text('radio = "decay"\nhalf_distance = 15')

    result = essence(shell.json("run", *PAIR, "--radio", "decay", "--half-distance", 15, "--out", "out"))

    assert tomllib.loads((shell.cwd / "out" / "scenario.toml").read_text())["half_distance"] == 15
    assert essence(shell.json("run", "s.toml", *PAIR)) == result
    assert essence(shell.json("run", "out")) == result


def test_both_kinds_of_help_explain_the_setting(shell, copy):
    flags = " ".join(shell.dowsn("run", "--help").stdout.split())
    python = shell.start(sys.executable, "-c", "import dowsn; help(dowsn.Scenario)").finish().stdout

    assert "--half-distance METRES Where half the frames arrive. For decay. [default: 30]" in flags
    assert "half_distance: Where half the frames arrive. For decay." in python


def test_the_setting_is_refused_outside_its_limits_and_with_another_model(shell, copy):
    assert "--half-distance must be" in shell.refused("run", "--radio", "decay", "--half-distance", 0)
    assert "half-distance is for the radio decay" in shell.refused("run", "--half-distance", 15)


@pytest.mark.parametrize("name", ["loss", "awgn_sigma"])  # one of a scenario's own, and another model's
def test_a_name_that_another_setting_has_is_refused(shell, copy, name):
    (copy / MODEL).write_text((copy / MODEL).read_text().replace("half_distance", name))

    last_line = shell.dowsn("run", code=1).stderr.splitlines()[-1]

    assert f"declares the setting {name}, which exists already: choose another name" in last_line


def test_the_new_sum_algorithm_finds_the_best_of_its_points(shell, copy):
    (shell.cwd / "own.csv").write_text("id,value\n1,2\n2,3\n3,10\n")
    (shell.cwd / "fit.py").write_text("def cost(x, own):\n    return abs(x[0] - own['value'][0])\n")
    problem = "--objective", "fit.py:cost", "--bounds", "0:20", "--algorithm", "sampling", "--seed", 4
    rng = Random(4)
    points = [Bounds([0], [20], FLOAT64).uniform(rng)[0] for _ in range(16)]
    total, x = min((abs(x - 2) + abs(x - 3) + abs(x - 10), x) for x in points)

    result = shell.json("run", *problem, "--data", "own.csv")

    assert (result["sum"]["value"], *result["sum"]["x"]) == pytest.approx((total, x))
    assert (result["ended_by"], result["sum"]["counted"], result["sum"]["doubts"]) == ("converged", 3, [])
    assert "sampling minimizes a sum" in shell.refused("run", *problem)
