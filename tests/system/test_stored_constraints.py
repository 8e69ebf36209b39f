"""A constrained run that release 0.1.0 stored resumes as the same problem, unless a constraint has changed.

In the fixture, `from-python` is the run of problem.py, and `from-files` that of `dowsn run` with model.py.
Each has two motes that have spent 20 evaluations. The host's name was replaced, and the paths made relative.
"""

import runpy
import shutil
import warnings
from pathlib import Path

import pytest

pytestmark = pytest.mark.quick
FIXTURE = Path(__file__).parents[1] / "fixtures" / "constraints-format-2"


@pytest.fixture
def stored(shell):
    return shutil.copytree(FIXTURE, shell.cwd, dirs_exist_ok=True)


def test_a_run_from_python_takes_a_larger_budget_without_a_warning(stored):
    minimize = runpy.run_path("problem.py")["minimize"]
    with warnings.catch_warnings(action="error"):
        result = minimize(evaluations=40, resume=True)
    assert result.success
    assert result.nfev == 80


def test_a_run_from_python_warns_of_a_changed_constraint(stored):
    minimize = runpy.run_path("problem.py")["minimize"]
    with pytest.warns(UserWarning, match="have changed since"):
        minimize(most=0.5, evaluations=40, resume=True)


def test_a_run_from_files_takes_a_larger_budget_without_a_warning(shell, stored):
    job = shell.dowsn("resume", "from-files", "--evaluations", 40, "--json")
    assert "changed" not in job.stderr
    assert [node["evaluations"] for node in job.result()["nodes"]] == [40, 40]


def test_a_run_from_files_warns_of_a_changed_constraint(shell, stored):
    model = stored / "model.py"
    model.write_text(model.read_text().replace("x[1] - 1]", "x[1] - 0.5]"))
    assert "have changed since" in shell.dowsn("resume", "from-files", "--evaluations", 40).stderr
