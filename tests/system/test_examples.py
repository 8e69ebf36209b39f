"""Every example, and the Python in the README, as a user would run it."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from dowsn import InputError
from dowsn.cli import dowsn
from dowsn.importers.hosts import read_hosts

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "deploy" / "examples"
COMMAND = re.compile(r"^[# ]*((?:dowsn|python) .*)$", re.MULTILINE)
CUT_DOWN = {"localization.py": ["--motes", "5", "--evaluations", "600"]}


def python_in(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "example",
    sorted(set(EXAMPLES.iterdir()) - {EXAMPLES / name for name in ("hosts.txt", "beam", "__pycache__")}),
    ids=lambda path: path.name,
)
def test_the_commands_at_the_top_of_an_example_work(shell, example):
    dowsn.main(["examples", "."], standalone_mode=False)
    example = shell.cwd / example.name
    if example.name.startswith("energy_study"):
        text = example.read_text().replace("nodes = 100", "nodes = 10\nduration = 1")
        short = text if "[scenario]" in text else f"{text}\n[scenario]\nduration = 1"
        example.write_text(short)
    if example.name == "lifetime_study.toml":
        short = example.read_text().replace('"1mAh"', '"0.01mAh"')
        example.write_text(short)
    commands = COMMAND.findall(example.read_text().replace("\\\n", ""))
    assert commands
    for command in commands:
        program, *arguments = shlex.split(command)
        cut_down = ["--seeds", "2"] if command.startswith("dowsn study") else CUT_DOWN.get(example.name, ())
        shell.start(Path(sys.executable).with_name(program), *arguments, *cut_down).finish()


def test_copying_the_examples_again_restores_missing_files_and_overwrites_none(shell):
    dowsn.main(["examples", "new/folder"], standalone_mode=False)
    missing, edited = (shell.cwd / "new" / "folder" / name for name in ("carrier.toml", "spring.py"))
    missing.unlink()
    edited.write_text("mine")

    with pytest.raises(InputError, match=r"spring\.py exists and differs"):
        dowsn.main(["examples", "new/folder"], standalone_mode=False)
    assert edited.read_text() == "mine"
    assert not missing.exists()
    with pytest.raises(InputError, match="a file is in the way"):
        dowsn.main(["examples", str(edited)], standalone_mode=False)
    edited.unlink()
    dowsn.main(["examples", "new/folder"], standalone_mode=False)
    assert missing.exists()


def test_the_example_hosts_file_is_read():
    assert [host.count for host in read_hosts(EXAMPLES / "hosts.txt")] == [4, 2, 3]


def test_localization_reports_metres_and_draws(shell):
    job = shell.start(sys.executable, EXAMPLES / "localization.py").finish()
    assert float(re.search(r"mean error (\S+) m", job.stdout)[1]) < 5
    assert (shell.cwd / "localization.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", ["README.md", "docs/minimize.md", "docs/sums.md", "docs/live.md"])
def test_a_pages_python_runs_as_a_plain_script(shell, page):
    (shell.cwd / "script.py").write_text("\n".join(python_in(page)))
    assert shell.start(sys.executable, "script.py").finish().stdout
