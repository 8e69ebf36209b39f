"""The spawner, which starts a host's mote processes and ensures that none is left behind.

The spawner is a fresh interpreter that has imported a mote's code but created no thread or ZeroMQ context, so
it can fork, and the motes share its pages. When its parent pipe closes, however the launcher died, it kills
every mote.

If a process ends during an evaluation, the spawner starts another, which tells the broker of the point.
"""

import contextlib
import ctypes
import os
import select
import signal
import sys
import time
import traceback
from typing import IO, NoReturn

from dowsn_node import wire
from dowsn_node.protocol import Crash
from dowsn_node.runtime import flash, forking
from dowsn_node.runtime.config import SpawnConfig
from dowsn_node.runtime.optimization_thread import EXIT_SIGNAL
from dowsn_node.runtime.process import ERROR_PREFIX, LEAVE_SIGNAL, MoteProcess
from dowsn_node.user import cleanup
from dowsn_node.user.guards import LoadedCode
from dowsn_node.user.packed import PackedCode

COMMAND = (sys.executable, "-P", "-m", "dowsn_node")  # -P stops the user's files from shadowing modules
GREETING = "dowsn-spawner"
READY = f"{GREETING} is ready"
ALIVE = f"{GREETING} is alive in process"
ALIVE_S = 1.0  # how often a spawner of replaceable motes says so
LEAVE_S = 5.0
EXIT_S = 10.0  # how long motes get for the exit handlers of a user's code, once the launcher is done
_PR_SET_PDEATHSIG = 1


class Spawner:
    """The parent of one host's mote processes, which starts, supervises and kills them."""

    def __init__(
        self, config: SpawnConfig, code: PackedCode, loaded_code: LoadedCode, parent_pipe: IO[bytes]
    ) -> None:
        self._code = code
        self._loaded_code = loaded_code
        self._parent_pipe = parent_pipe
        self._config = config
        self._pids: dict[int, int] = {}  # the index of each process's mote
        self._flash = flash.new_file(config.motes) if "objective" in code.sources else None
        self._children: list[object] = []  # kept so that `subprocess` does not reap them
        self._deadline: float | None = None
        self._failed = False
        self._prctl = getattr(ctypes.CDLL(None), "prctl", None)

    def run(self) -> int:
        """Start the motes, wait until they exit or the parent pipe closes, and return an exit status."""
        finalizers = [] if self._code.is_empty else cleanup.prepare_fork()
        try:
            forking.prepare(self._config.motes if self._config.fork else 0)
            for index in range(self._config.motes):
                if select.select([self._parent_pipe], [], [], 0)[0]:
                    return 0
                self._start(index)
            self._supervise()
            if not self._code.is_empty:
                self._wait_for_exit_handlers()
        except OSError as error:
            print(f"{ERROR_PREFIX}cannot start mote {len(self._pids) + 1} of {self._config.motes}: {error}")
            return 1
        finally:
            self._signal_all(signal.SIGKILL)
            for pid in list(self._pids):
                os.waitpid(pid, 0)
                self._clean_up_after(pid)
            for finalizer in finalizers:
                with contextlib.suppress(Exception):
                    finalizer()
        return int(self._failed)

    def _start(self, index: int, crash: Crash | None = None) -> None:
        slot = (self._flash.fileno(), index) if self._flash else None
        config = self._config.for_mote(index)._replace(flash=slot, crash=crash)
        self._pids[self._fork(config) if config.fork else self._spawn(config)] = index

    def _fork(self, config: SpawnConfig) -> int:
        parent = os.getpid()
        if not (pid := os.fork()):
            self._run_mote(config, parent)
        return pid

    def _run_mote(self, config: SpawnConfig, parent: int) -> NoReturn:
        """Run a mote in a newly forked child process."""
        try:
            os.setpgid(0, 0)
            if config.crash:  # the spawner has set its own handlers by now
                signal.set_wakeup_fd(-1)
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if self._prctl:  # works even on a mote that is frozen or holds the GIL
                self._prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if os.getppid() == parent:
                MoteProcess(config, self._code).run(self._loaded_code)
        except BaseException:
            traceback.print_exc()
        os._exit(1)

    def _spawn(self, config: SpawnConfig) -> int:
        """Start a mote in a fresh interpreter instead of forking, and return its pid."""
        import subprocess

        shared = config.flash[:1] if config.flash else ()
        child = subprocess.Popen(
            [*COMMAND, "--mote"], stdin=subprocess.PIPE, process_group=0, pass_fds=shared
        )
        assert child.stdin is not None
        with child.stdin:
            for message in (self._code, config):
                wire.write_message(child.stdin, message)
        self._children.append(child)
        return child.pid

    def _supervise(self) -> None:
        """Reap motes until none is left, the parent pipe closes or the deadline for leaving passes."""
        wakeup_read, wakeup_write = os.pipe()
        os.set_blocking(wakeup_write, False)
        signal.set_wakeup_fd(wakeup_write, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, self._ask_motes_to_leave)
        while True:
            self._reap()
            if not self._pids or (self._deadline and time.monotonic() > self._deadline):
                return
            if self._config.replaceable:
                with contextlib.suppress(OSError):
                    os.write(1, f"{ALIVE} {os.getpid()}\n".encode())
            watched = [self._parent_pipe.fileno(), wakeup_read]
            timeout_s = 0.1 if self._deadline else ALIVE_S if self._config.replaceable else None
            ready, _, _ = select.select(watched, [], [], timeout_s)
            if self._parent_pipe.fileno() in ready:
                return
            if ready:
                os.read(wakeup_read, 4096)

    def _wait_for_exit_handlers(self) -> None:
        """Tell the motes that are left to exit, and give their files and exit handlers `EXIT_S` for it."""
        self._deadline = time.monotonic() + EXIT_S
        self._signal_all(EXIT_SIGNAL)
        while self._pids and time.monotonic() < self._deadline:
            time.sleep(0.005)
            self._reap()

    def _reap(self) -> None:
        """Clean up after the motes that have exited, and start a process for each that was evaluating."""
        while self._pids and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            pid, status = ended
            if (index := self._pids.get(pid)) is None:  # the user's module may have children of its own
                continue
            self._clean_up_after(pid)
            crash = None
            if self._flash and not self._deadline:
                crash = flash.take_crash(self._flash.fileno(), index, pid)
            if not (crash and crash.restarts):
                self._record_exit(pid, status)
            if crash:
                self._start(index, crash)

    def _ask_motes_to_leave(self, *_: object) -> None:
        """Signal each mote to leave the run, and set the deadline at which any that remain are killed."""
        self._deadline = self._deadline or time.monotonic() + LEAVE_S
        # A host that shuts down sends SIGTERM too, and a mote that has left could not be started again.
        self._signal_all(signal.SIGKILL if self._config.replaceable else LEAVE_SIGNAL)

    def _signal_all(self, number: int) -> None:
        for pid in list(self._pids):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, number)

    def _record_exit(self, pid: int, status: int) -> None:
        """Note whether a mote failed, and print a line if a signal killed it unexpectedly."""
        self._failed |= status != 0
        if os.WIFSIGNALED(status) and not self._deadline:
            print(f"the mote in process {pid} was ended by a signal: {signal.strsignal(os.WTERMSIG(status))}")

    def _clean_up_after(self, pid: int) -> None:
        """Forget a mote that has exited, and kill any processes that it started."""
        del self._pids[pid]
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
