"""Starts a host's mote processes and sees to it that none is left behind.

The spawner is a fresh interpreter that has imported a mote's code and made no thread or ZeroMQ context,
so it can fork: motes then share those pages. Its standard input is its lifeline. It brings one `Order`,
and its end, however the launcher died, ends every mote. Its first line of output is the same in every
release: GREETING, the protocol version and, under ssh, the address that the launcher came from.
"""

import contextlib
import ctypes
import gc
import os
import select
import signal
import subprocess
import sys
import time
import traceback
from typing import NamedTuple, NoReturn

from dowsn_node import protocol, wire
from dowsn_node.link import Access
from dowsn_node.process import COMPLAINT, MoteProcess

COMMAND = (sys.executable, "-P", "-m", "dowsn_node")  # -P: files in the user's folder shadow no module
GREETING = "dowsn-spawner"
PATIENCE_S = 120.0
LEAVE_S = 5.0
_PR_SET_PDEATHSIG = 1


class Order(NamedTuple):
    access: Access
    motes: int
    patience_s: float = PATIENCE_S
    """How long a mote goes on without a word from its broker."""
    fork: bool = sys.platform == "linux"
    """Elsewhere, system libraries may have made threads."""
    reach_s: float | None = None
    """For a broker that is on another host or not up yet: how long to try it before starting any mote."""


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher decides what Ctrl-C means
    as_mote = sys.argv[1:] == ["--mote"]
    if not as_mote:
        print(GREETING, protocol.VERSION, *os.environ.get("SSH_CONNECTION", "").split()[:1], flush=True)
    try:
        order = wire.convert(wire.read_message(sys.stdin.buffer), Order)
    except EOFError:
        return 0
    if as_mote:
        MoteProcess(order.access, order.patience_s).run()
    return _from_afar(order, order.reach_s) if order.reach_s else Spawner(order).run()


def _from_afar(order: Order, reach_s: float) -> int:
    from dowsn_node.reach import UnreachableError, reach

    def look_at_lifeline(*_: object) -> None:
        if select.select([sys.stdin], [], [], 0)[0]:
            os._exit(0)

    signal.signal(signal.SIGALRM, look_at_lifeline)
    signal.setitimer(signal.ITIMER_REAL, 0.25, 0.25)
    try:
        access = reach(order.access, reach_s, lambda line: print(line, flush=True))
    except UnreachableError as error:
        print(f"{COMPLAINT}{error}", flush=True)
        return 1
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    print(
        f"reached {order.access.endpoint}: starting {order.motes} mote{'s' * (order.motes != 1)}", flush=True
    )
    return Spawner(order._replace(access=access)).run()


class Spawner:
    def __init__(self, order: Order) -> None:
        self._order = order
        self._pids: set[int] = set()
        self._children: list[subprocess.Popen[bytes]] = []  # held, or `subprocess` would reap them
        self._deadline: float | None = None
        self._failed = False
        self._prctl = getattr(ctypes.CDLL(None), "prctl", None)

    def run(self) -> int:
        try:
            gc.freeze()  # a collection would write to, and so copy, every shared page
            for _ in range(self._order.motes):
                if select.select([sys.stdin], [], [], 0)[0]:
                    return 0
                self._pids.add(self._fork() if self._order.fork else self._spawn())
            self._watch()
        except OSError as error:
            print(f"{COMPLAINT}cannot start mote {len(self._pids) + 1} of {self._order.motes}: {error}")
            return 1
        finally:
            self._signal_all(signal.SIGKILL)
            while self._pids:
                self._reap(os.wait()[0])
        return int(self._failed)

    def _fork(self) -> int:
        parent = os.getpid()
        if not (pid := os.fork()):
            self._become_mote(parent)
        return pid

    def _become_mote(self, parent: int) -> NoReturn:
        try:
            os.setpgid(0, 0)
            if self._prctl:  # works even on a mote that is frozen or holds the GIL
                self._prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            if os.getppid() == parent:
                MoteProcess(self._order.access, self._order.patience_s).run()
        except BaseException:
            traceback.print_exc()
        os._exit(1)

    def _spawn(self) -> int:
        child = subprocess.Popen([*COMMAND, "--mote"], stdin=subprocess.PIPE, process_group=0)
        assert child.stdin is not None
        with child.stdin:
            wire.write_message(child.stdin, self._order)
        self._children.append(child)
        return child.pid

    def _watch(self) -> None:
        woken, wake = os.pipe()
        os.set_blocking(wake, False)
        signal.set_wakeup_fd(wake, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, self._leave)
        while True:
            while self._pids and (ended := os.waitpid(-1, os.WNOHANG))[0]:
                self._failed |= ended[1] != 0
                self._reap(ended[0])
            if not self._pids or (self._deadline and time.monotonic() > self._deadline):
                return
            ready = select.select([sys.stdin, woken], [], [], self._deadline and 0.1)[0]
            if sys.stdin in ready:
                return
            if ready:
                os.read(woken, 4096)

    def _leave(self, *_: object) -> None:
        """Each mote asks the broker to remove it. One that is still here at the deadline is killed."""
        self._deadline = self._deadline or time.monotonic() + LEAVE_S
        self._signal_all(signal.SIGTERM)

    def _signal_all(self, number: int) -> None:
        for pid in list(self._pids):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def _reap(self, pid: int) -> None:
        self._pids.discard(pid)
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)  # whatever the mote had started
