"""The tutorial in a real notebook kernel, and every command that it and the README show."""

import csv
import re
import shlex
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest
from jupyter_client.manager import run_kernel

from tests.system.harness import DOWSN, wait_for
from tests.system.test_study import saved

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.DOTALL)


class Terminal:
    """Runs a page's commands. A run with --forever goes on in the background, as `live`."""

    def __init__(self, shell, *run_flags):
        self.shell, self.run_flags, self.live = shell, run_flags, None

    def enter(self, line):
        words = shlex.split(line, comments=True)
        match [*words, *self.run_flags * (words[:2] == ["dowsn", "run"])]:
            case ["make", "run"]:  # in the environment that runs the tests, which make has set up
                arguments = "-f", ROOT / "Makefile", "-o", ".venv/.all", f"BIN={Path(sys.executable).parent}"
                job = self.shell.start("make", *arguments, "run", "ARGS=--in-process --evaluations 10")
                assert "Best fitness" in job.finish().stdout
            case ["make", "test"]:
                assert "\nmake test\n" in (ROOT / ".ci" / "run").read_text()
            case [".", ".venv/bin/activate"]:
                assert "BIN := .venv/bin\n" in (ROOT / "Makefile").read_text()
            case ["dowsn", *arguments] if "--forever" in arguments:
                self.live = job = self.shell.start(DOWSN, *arguments)
                wait_for(lambda: "evaluations" in job.stderr or job.process.poll() is not None, "progress")
                with urlopen(re.search(r"http://\S+/", job.stderr)[0]) as page:
                    assert b"<title>DOWSN" in page.read()
            case ["dowsn", "study", "paper", *arguments]:  # up to its first run, to save time
                job = self.shell.start(DOWSN, "study", "paper", *arguments, "--jobs", 1)
                wait_for(lambda: saved(self.shell.cwd / arguments[-1]) or job.process.poll(), "the first run")
                job.process.terminate()
                job.finish(130)
            case ["dowsn", *arguments]:
                self.shell.dowsn(*arguments)
            case _:
                pytest.fail(f"no test runs this command: {line}")


def test_every_command_in_the_readme_works(shell):
    page = (ROOT / "README.md").read_text()
    lines = [
        line for language, block in BLOCK.findall(page) if language == "sh" for line in block.splitlines()
    ]
    lines += re.findall(r"`((?:dowsn|make|pip) [^`]+)`", page)
    (shell.cwd / "deploy").symlink_to(ROOT / "deploy")
    terminal = Terminal(shell, "--in-process", "--duration", "1")  # to save time

    for line in dict.fromkeys(line.partition("#")[0].strip() for line in lines):
        terminal.enter(line)

    assert any(shell.cwd.glob("runs/*/report/report.html"))


def test_the_tutorial_runs_in_a_notebook_and_finds_what_it_says(shell):
    terminal, outputs = Terminal(shell), []
    checks = """
        assert len(run.result.nodes) == 10
        assert [mote.state for mote in stopped.nodes] == ["removed", "done", "done", "done"]
        assert cooling.success and np.allclose(cooling.x, [20, 60, 8], atol=0.01), cooling
        _, hours, celsius = np.loadtxt("readings.csv", delimiter=",", skiprows=1).T
        assert line.success and line.counted == 9
        assert np.allclose(line.x[::-1], np.polyfit(hours, celsius, 1), atol=1e-4), line
    """
    with run_kernel(kernel_name="python3") as kernel:
        for language, block in (*BLOCK.findall((ROOT / "docs/tutorial.md").read_text()), ("python", checks)):
            if language == "sh":
                for line in block.splitlines():
                    terminal.enter(line)
            else:
                reply = kernel.execute_interactive(block, timeout=90, output_hook=outputs.append)
                assert reply["content"]["status"] == "ok", reply["content"]

    summary = terminal.live.finish().stdout
    assert re.search(r"^ +2 .* removed", summary, re.MULTILINE)
    assert re.search(r"^ +7 ", summary, re.MULTILINE)
    assert sum("image/png" in each["content"].get("data", ()) for each in outputs) == 2
    with (shell.cwd / "loss" / "summary.csv").open() as table:
        assert "reference better" in list(csv.DictReader(table))[-1].values()
