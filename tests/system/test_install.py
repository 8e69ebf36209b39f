"""DOWSN as a user gets it. Only the dependencies are borrowed from the environment that runs the tests."""

import shutil
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_install_runs_a_swarm_from_another_folder(shell, source, package):
    home = shell.cwd / "environment"
    python = home / "bin" / "python"
    venv.create(home, symlinks=True)
    shell.start(*PIP, "--python", python, "install", "--no-deps", package(shell, source)).finish()
    shutil.rmtree(source)
    (site,) = home.glob("lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    shell.env.pop("PYTHONPATH", None)

    result = shell.start(home / "bin" / "dowsn", "run", "--json").result()

    assert result["state"] == "finished"
    assert [node["evaluations"] for node in result["nodes"]] == [1000] * 5
    packages = "dowsn, dowsn_broker, dowsn_node"
    origins = shell.start(python, "-c", f"import {packages}\nfor p in {packages}: print(p.__file__)").finish()
    assert [Path(line).parents[1] for line in origins.stdout.splitlines()] == [site] * 3
