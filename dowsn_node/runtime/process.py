"""A mote as an OS process, with an optimization thread and a network thread round one `Mote`.

The network thread alone uses the socket, and decides when the process ends.
"""

import os
import platform
import signal
import sys
import threading
import time
import traceback
from typing import NoReturn

from dowsn_node import protocol
from dowsn_node.mote import Mote
from dowsn_node.protocol import Assignment, Hello, Report
from dowsn_node.runtime.config import SpawnConfig
from dowsn_node.runtime.connection import WAIT_S, BrokerConnection, ShutdownError
from dowsn_node.runtime.flash import Flash
from dowsn_node.runtime.optimization_thread import OptimizationThread
from dowsn_node.runtime.ticking import Ticker
from dowsn_node.user import cleanup, readings
from dowsn_node.user.environment import Environment
from dowsn_node.user.evaluation import in_one_call
from dowsn_node.user.guards import NO_USER_CODE, LoadedCode
from dowsn_node.user.packed import PackedCode
from dowsn_node.user.time_limit import time_limited

LEAVE_SIGNAL = signal.SIGUSR1  # not SIGTERM: an objective's child would inherit the handler, and not end
ERROR_PREFIX = "dowsn: "
"""The start of a line of output that says why motes cannot run."""
MEMORY_EVERY_S = 120.0  # reading the memory at every tick would triple a tick's CPU time
ABORT_S = 1.0  # how long an evaluation gets to give way to the exit handlers


def memory_bytes() -> int:
    """Return this process's proportional set size (PSS) on Linux, and elsewhere its resident size."""
    try:  # this saves 0.17 MiB a mote, since psutil would write to more of the spawner's pages
        with open("/proc/self/smaps_rollup", "rb", buffering=0) as file:  # noqa: PTH123
            return int(file.read(400).partition(b"Pss:")[2].split()[0]) * 1024
    except (OSError, IndexError, ValueError):
        import psutil

        return psutil.Process().memory_info().rss


class MoteProcess:
    """The program of a mote's process: it greets the broker, and runs each mote that it is assigned."""

    def __init__(self, config: SpawnConfig, code: PackedCode) -> None:
        self._config = config
        self._code = code
        self._loaded_code = NO_USER_CODE
        self._has_user_code = not code.is_empty or bool(config.readings)
        self._flash = Flash(*config.flash) if config.flash else None
        self._thread = threading.Thread(target=self._network_thread, name="network", daemon=True)
        self._worker = OptimizationThread()
        self._leaving = False
        self._connection: BrokerConnection | None = None
        self._memory_due_s = 0.0
        self._error_message: str | None = None

    def connect(self) -> None:
        """Start the network thread, which greets the broker, unless it has been started."""
        if self._thread.ident is None:
            signal.signal(LEAVE_SIGNAL, self._ask_to_leave)
            self._thread.start()

    def run(self, loaded: LoadedCode) -> NoReturn:
        """Run the mote, with the calling thread as its optimization thread, and exit the process."""
        if own := self._config.readings:
            loaded = loaded._replace(data=lambda _: readings.from_file(own[0][1]))
        self._loaded_code = loaded
        try:
            self.connect()
            self._worker.run()
            if self._has_user_code:
                cleanup.run_exit_handlers()
        except BaseException:
            _exit(traceback.format_exc())
        _exit(self._error_message)

    def _ask_to_leave(self, *_: object) -> None:
        self._leaving = True
        if self._connection:
            self._connection.leaving = True

    def _network_thread(self) -> None:
        try:
            self._serve()
        except ShutdownError as shutdown:
            self._error_message = shutdown.reason and ERROR_PREFIX + shutdown.reason
        except BaseException:
            self._error_message = traceback.format_exc()
        if self._has_user_code:
            self._worker.abort()
            if self._worker.returned.wait(ABORT_S):
                return  # the main thread runs the exit handlers, and then exits
            cleanup.flush_files()
        if self._flash:
            self._flash.erase()
        _exit(self._error_message)

    def _serve(self) -> NoReturn:
        config, code = self._config, self._code
        connection = self._connection = BrokerConnection(config.access, config.patience_s, config.motes)
        connection.leaving = self._leaving
        hello = Hello(
            version=protocol.VERSION,
            token=config.access.token,
            host=platform.node(),
            pid=os.getpid(),
            code={what: source.label for what, source in code.sources.items()},
            has_workdir=code.workdir is not None,
            replaceable=config.replaceable,
            replaces=config.replaces,
            readings=config.readings[0][0] if config.readings else None,
        )
        reply = connection.request(hello._replace(crash=config.crash))
        while True:
            if isinstance(reply, Assignment):
                connection.halted = False  # a mote that was halted may outlive its broker, for a resume
                mote, environment = self._create_mote(reply, connection)
                ticker = Ticker(mote, environment, self._worker, connection, self._with_memory, self._flash)
                reply = ticker.run()
            else:
                reply = connection.request(hello)

    def _create_mote(
        self, assignment: Assignment, connection: BrokerConnection
    ) -> tuple[Mote, Environment | None]:
        if not self._has_user_code:
            return Mote(assignment), None
        made = []

        def make() -> None:  # in the main thread, which alone can set a signal's handler
            code, timeout_s = in_one_call(self._loaded_code), assignment.task.eval_timeout_s
            environment = Environment(assignment, code.workdir)
            environment.enter()
            if code.objective and timeout_s:
                code = code._replace(objective=time_limited(code.objective, timeout_s))
            if code.jac and timeout_s:
                code = code._replace(jac=time_limited(code.jac, timeout_s))
            made.append((mote := Mote(assignment, code), environment))
            if environment.error:
                mote.fail(environment.error)

        self._worker.start(make)
        while self._worker.busy:
            self._worker.wait(WAIT_S)
            connection.poll_messages(WAIT_S if self._worker.busy else 0.0)
        return made[0]

    def _with_memory(self, report: Report) -> Report:
        """Add the process's memory to the first report, the last, and one in every `MEMORY_EVERY_S`."""
        if report.next_us is not None and time.monotonic() < self._memory_due_s:
            return report
        self._memory_due_s = time.monotonic() + MEMORY_EVERY_S
        return report._replace(process_bytes=memory_bytes())


def _exit(error_message: str | None) -> NoReturn:
    try:
        sys.stdout.flush()
        if error_message:  # in one write, as motes share the pipe
            os.write(2, f"{error_message.rstrip()}\n".encode(errors="replace"))
    finally:
        os._exit(1 if error_message else 0)
