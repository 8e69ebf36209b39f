"""What a person sees: on a terminal of 80 columns, and through a pipe."""

import os
import pty
import re
import select
import subprocess
import sys
import termios

from tests.system.harness import DOWSN, PATIENCE_S

PROGRESS = r"\d s, best [\d.]+, [\d,]+ evaluations, 5 running"
HIDE_CURSOR, SHOW_CURSOR, ERASE_LINE = "\x1b[?25l", "\x1b[?25h", "\x1b[2K"
_ON_ITS_TERMINAL = "import os, sys; os.login_tty(os.dup(0)); os.execv(sys.argv[1], sys.argv[1:])"


def read(terminal):
    assert select.select([terminal], [], [], PATIENCE_S)[0], "the terminal fell silent"
    try:
        return os.read(terminal, 65536)
    except OSError:  # how Linux ends a pty
        return b""


def test_a_terminal_shows_live_progress_and_after_ctrl_c_the_summary(shell):
    terminal, far_end = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    env = {name: value for name, value in shell.env.items() if not re.search("COLOR|COLUMNS|TTY", name)}
    command = [sys.executable, "-c", _ON_ITS_TERMINAL, DOWSN, "run", "--forever", "--seed", "1"]
    process = subprocess.Popen(command, stdin=far_end, env=env | {"TERM": "xterm"})
    os.close(far_end)
    try:
        screen = b""
        while len(set(re.findall(PROGRESS.encode(), screen))) < 2:
            screen += (more := read(terminal))
            assert more, screen
        os.write(terminal, b"\x03")
        while more := read(terminal):
            screen += more
        assert process.wait(PATIENCE_S) == 130
    finally:
        process.kill()
        process.wait()
        os.close(terminal)

    live, summary = screen.decode().rsplit(ERASE_LINE, 1)
    assert live.rindex(SHOW_CURSOR) > live.rindex(HIDE_CURSOR)
    lines = re.sub(r"\x1b\[[\d;]*m", "", summary).splitlines()
    assert lines[0].startswith("Interrupted at")
    assert any(line.startswith("Best fitness") for line in lines)
    assert "dowsn resume runs/" in lines[-1]
    assert max(map(len, lines)) <= 80
    assert len(lines) <= 24


def test_a_pipe_gets_plain_progress_on_stderr_and_the_summary_on_stdout(shell):
    job = shell.dowsn("run", "--duration", 10, "--speed", 10, "--seed", 1)

    assert re.search(PROGRESS, job.stderr)
    assert job.stdout.startswith("Finished at 10 s (seed 1): the duration was up.")
    assert not re.search(PROGRESS, job.stdout)
    assert "\x1b" not in job.stdout + job.stderr
