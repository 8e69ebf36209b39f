import subprocess
from pathlib import Path

import pytest

from dowsn.errors import printable
from dowsn.support import shell


@pytest.mark.parametrize(
    "name", ["a", "my run; b", "it's $HOME *", "a\n'b'\\7", "\x1b[1m é", "\udcff", "-a", "~"]
)
def test_a_shell_reads_a_folders_name_back(tmp_path, name):
    line = shell.command("mkdir", Path(name))
    subprocess.run(["bash", "-c", printable(line)], cwd=tmp_path, check=True)

    assert [each.name for each in tmp_path.iterdir()] == [name]
