"""The launcher's end of a spawner: its lifeline, its output and its end."""

import contextlib
import subprocess
import threading
from collections.abc import Callable

from dowsn.launch.brokers import ending
from dowsn_node import spawner, wire
from dowsn_node.spawner import Order

END_S = 10.0
_LINE_BYTES = 2**16


class Spawner:
    """Started before its order is known, so that it boots while the broker does."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._last_line = ""
        self._thread: threading.Thread | None = None
        self._process = subprocess.Popen(
            spawner.COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            process_group=0,
        )

    @property
    def ended(self) -> bool:
        return self._thread is not None and not self._thread.is_alive()

    def start(self, order: Order, on_end: Callable[[str], None]) -> None:
        """`on_end` is told why the spawner ended, whether or not that is too early."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            wire.write_message(self._process.stdin, order)
        self._thread = threading.Thread(target=self._follow, args=(on_end,), daemon=True)
        self._thread.start()

    def release(self) -> None:
        """Lets go of the lifeline, which ends every mote."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()

    def join(self) -> None:
        assert self._process.stdout
        self.release()
        try:
            self._process.wait(END_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        if self._thread:
            self._thread.join(END_S)
        else:
            self._process.stdout.close()

    def _follow(self, on_end: Callable[[str], None]) -> None:
        output = self._process.stdout
        assert output
        with output:
            while line := output.readline(_LINE_BYTES):
                self._last_line = line.decode(errors="replace").rstrip()
                self._say(self._last_line)
        code = self._process.wait()
        on_end(self._last_line or f"the motes' spawner {ending(code)}")
