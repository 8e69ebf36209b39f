"""DOWSN as a user gets it. Only the dependencies are borrowed from the environment that runs the tests."""

import os
import re
import shutil
import sys
import sysconfig
import venv
from pathlib import Path
from urllib.request import urlopen

import pytest

from tests.system.harness import wait_for

ROOT = Path(__file__).resolve().parents[2]
PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


@pytest.fixture
def source(shell):
    """A repository of the files as they stand, committed or not."""
    source = shell.cwd / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "runs", "dist"))
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org")
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--no-verify", "-m", "Test"]):
        shell.start(*git, *command).finish()
    return source


def wheel(shell, source):
    shell.start(*PIP, "wheel", "--no-deps", "--wheel-dir", "dist", source).finish()
    (built,) = shell.cwd.glob("dist/*.whl")
    return built


def git_url(shell, source):
    return f"git+{source.as_uri()}"


def link_from_a_cache(site, cache):
    """Replace each installed file with a symbolic link, as `uv pip install --link-mode symlink` does."""
    site.rename(cache)
    shutil.copytree(cache, site, copy_function=os.symlink)


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_install_runs_a_swarm_the_examples_and_the_dashboard_from_another_folder(shell, source, package):
    home = shell.cwd / "environment"
    python = home / "bin" / "python"
    venv.create(home, symlinks=True)
    shell.start(*PIP, "--python", python, "install", "--no-deps", package(shell, source)).finish()
    shutil.rmtree(source)
    (site,) = home.glob("lib/*/site-packages")
    if package is wheel:
        link_from_a_cache(site, shell.cwd / "cache")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    shell.env.pop("PYTHONPATH", None)

    result = shell.start(home / "bin" / "dowsn", "run", "--json", "--out", "run").result()

    assert result["state"] == "finished"
    assert [node["evaluations"] for node in result["nodes"]] == [1000] * 5
    packages = "dowsn, dowsn_broker, dowsn_node"
    origins = shell.start(python, "-c", f"import {packages}\nfor p in {packages}: print(p.__file__)").finish()
    assert [Path(line).parents[1] for line in origins.stdout.splitlines()] == [site] * 3

    shell.start(home / "bin" / "dowsn", "examples", "copied").finish()
    assert {path.name for path in (shell.cwd / "copied").iterdir()} == {
        path.name for path in (ROOT / "deploy" / "examples").iterdir()
    } - {"__pycache__"}
    assert " kg at " in shell.start(python, "copied/external_program.py", 10).finish().stdout

    if package is git_url:  # its files are those of the wheel, and not linked
        return
    server = shell.start(home / "bin" / "dowsn", "dashboard", "run")
    url = wait_for(lambda: re.search(r"(http://\S+/)\n", server.stdout + server.stderr), "the address")[1]
    with urlopen(url) as page, urlopen(f"{url}uplot/uPlot.min.css") as style:
        assert b"<title>DOWSN" in page.read()
        assert b".uplot" in style.read()
