import os
import shutil

import pytest
from selenium import webdriver

from tests.system import mounts
from tests.system.harness import MARK
from tests.system.lab import SSHD, Lab, lacking


def pytest_itemcollected(item):
    """Mark each test in this folder as slow, unless it is marked quick."""
    if not item.get_closest_marker("quick"):
        item.add_marker(pytest.mark.slow)


@pytest.fixture
def lab(shell):
    if reason := lacking(SSHD, "ssh", "tcpdump"):
        pytest.skip(reason)
    with Lab(shell) as lab:
        yield lab


@pytest.fixture
def machine(shell):
    """Return a function that makes a `mounts.Machine` from its name and its mount."""
    if reason := mounts.lacking():
        pytest.skip(reason)
    made = []
    yield lambda name, mount: made.append(mounts.Machine(shell, name, mount)) or made[-1]
    for each in made:
        each.close()


@pytest.fixture
def browser(tmp_path_factory):
    """Headless Chromium. `get_log("browser")` is its console, and `get_log("performance")` its requests."""
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    for flag in (*flags.split(), "disable-component-update", "window-size=1400,900"):
        options.add_argument(f"--{flag}")
    options.add_argument(f"--user-data-dir={tmp_path_factory.mktemp('profile')}")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Not the shell's environment: the browser is no process of the product's.
    environment = {name: value for name, value in os.environ.items() if name != MARK}
    with webdriver.Chrome(options, webdriver.ChromeService(driver, env=environment)) as browser:
        yield browser
