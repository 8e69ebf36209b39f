"""The rules that the conftest.py files set. Each test runs pytest in a small project with copies of them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
NEEDS_DATA = "def test(reference): pass"
SKIPS = "def test(): pytest.skip('a tool is missing')"
FAILS_AS_EXPECTED = "@pytest.mark.xfail(strict=True)\ndef test(): assert False"
SKIPS_ON_IMPORT = "pytest.skip('a package is missing', allow_module_level=True)"


@pytest.mark.parametrize(
    ("source", "ci", "has_data", "outcome"),
    [
        (NEEDS_DATA, "true", False, "1 skipped"),
        (NEEDS_DATA, "true", True, "1 passed"),
        (SKIPS, "", False, "1 skipped"),
        (SKIPS, "true", False, "1 failed"),
        (FAILS_AS_EXPECTED, "true", False, "1 xfailed"),
        (SKIPS_ON_IMPORT, "true", False, "1 error"),
    ],
)
def test_ci_passes_over_no_skip_but_that_for_data_beside_the_repository(
    tmp_path, source, ci, has_data, outcome
):
    tests = tmp_path / "clone" / "tests"
    tests.mkdir(parents=True)
    shutil.copy(TESTS / "conftest.py", tests)
    (tests / "test_one.py").write_text(f"import pytest\n{source}\n")
    if has_data:
        (tmp_path / "shared" / "reference").mkdir(parents=True)
    environment = os.environ | {
        "CI": ci,
        "PYTHONPATH": str(TESTS.parent),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    finished = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tests, env=environment, capture_output=True, text=True
    )
    assert finished.stdout.splitlines()[-1].startswith(outcome), finished.stdout + finished.stderr
    assert (finished.returncode == 0) == (outcome in ("1 skipped", "1 passed", "1 xfailed"))


def run_pytest(tests, *arguments, prefix=()):
    environment = os.environ | {"PYTHONPATH": str(TESTS.parent), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [*prefix, sys.executable, "-m", "pytest", "-q", *arguments]
    return subprocess.run(command, cwd=tests, env=environment, capture_output=True, text=True).stdout


def test_sigint_reaches_the_children_of_tests_that_run_as_a_background_job(tmp_path):
    shutil.copy(TESTS / "conftest.py", tmp_path)
    child = [sys.executable, "-c", "import signal; signal.raise_signal(signal.SIGINT)"]
    source = f"import subprocess\ndef test(): assert subprocess.call({child}) == -2"
    (tmp_path / "test_one.py").write_text(source)
    assert "1 passed" in run_pytest(tmp_path, prefix=("sh", "-c", '"$@" & wait', "sh"))


def test_only_system_tests_that_are_not_marked_quick_are_slow(tmp_path):
    (tmp_path / "system").mkdir()
    shutil.copy(TESTS / "system" / "conftest.py", tmp_path / "system")
    source = "import pytest\ndef test_plain(): pass\n@pytest.mark.quick\ndef test_marked(): pass"
    for name in ("test_unit.py", "system/test_whole.py"):
        (tmp_path / name).write_text(source)
    lines = run_pytest(tmp_path, "--collect-only", "-m", "slow", "--disable-warnings").splitlines()
    assert [line for line in lines if "::" in line] == ["system/test_whole.py::test_plain"]
