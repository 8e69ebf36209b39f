import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.system.harness import MARK, Shell

SHARED_REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"
NO_SHARED_REFERENCE = "this needs third-party data in ../shared/reference, which a clone does not include"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure():
    """Let SIGINT through to the tests and to the processes that they start.

    A shell script starts a background job with SIGINT ignored. Every descendant inherits that, and Python
    then raises no KeyboardInterrupt. A handler is not inherited, so with one each child starts afresh.
    """
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def reference():
    """Return the folder of third-party data beside the repository, or skip the test if it is absent."""
    if not SHARED_REFERENCE.is_dir():
        pytest.skip(NO_SHARED_REFERENCE)
    return SHARED_REFERENCE


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Run the test in an empty folder, and fail it if it leaks a process."""
    shell = Shell(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(MARK, shell.env[MARK])
    yield shell
    shell.close()


def fail_skip_in_ci(report):
    """Turn a skip into a failure if CI is set, unless the test lacks only the data in ../shared.

    CI installs everything else that a test needs, so any other skip there hides a fault. An expected
    failure is no skip, although pytest reports it as one.
    """
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI"):
        _, _, reason = report.longrepr
        if reason != f"Skipped: {NO_SHARED_REFERENCE}":
            report.outcome = "failed"
            report.longrepr = f"skipped in CI: {reason}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    """Apply the same rule to a module that skips itself while it is imported."""
    return fail_skip_in_ci((yield))
