"""A copy of the packages, for tests that change the source as docs/extending.md says."""

import re
import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def copy_packages(shell):
    """Return a copy from which every process that the shell starts imports."""
    copy = shell.cwd / "copy"
    for package in ("dowsn_node", "dowsn_broker", "deploy/dowsn"):
        shutil.copytree(ROOT / package, copy / Path(package).name)
    shell.env["PYTHONPATH"] = str(copy)
    return copy


def add_line(registry, name, line):
    """Put one line at the top of the dictionary with this name."""
    assert line.count("\n") == 1
    text, count = re.subn(
        rf"^{name}\b.* = \{{.*\n", lambda found: found[0] + line, registry.read_text(), flags=re.M
    )
    assert count == 1
    registry.write_text(text)
