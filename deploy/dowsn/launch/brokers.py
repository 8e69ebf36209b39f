"""Two ways to run a broker behind one interface: in a child process, or in this process."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from types import FrameType

from dowsn_broker.service.messages import (
    BROKER_MESSAGES,
    LAUNCHER_MESSAGES,
    BrokerConfig,
    BrokerMessage,
    LauncherMessage,
)
from dowsn_node import wire
from dowsn_node.user.guards import LoadedCode

COMMAND = (sys.executable, "-P", "-m", "dowsn_broker")


class BrokerProcess:
    """A broker in a child process, which exchanges messages with the launcher on its stdin and stdout."""

    def __init__(self, config: BrokerConfig, lock: int | None) -> None:
        """Start the broker's process.

        It inherits `lock`, the file descriptor that locks the run's folder, so the run counts as alive for
        as long as the broker can write to it.
        """
        self._config = config
        self._write_lock = threading.Lock()
        self._process = subprocess.Popen(
            COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=() if lock is None else (lock,),
            process_group=0,
        )

    def run(self, notify: Callable[[BrokerMessage], None]) -> str:
        """Pass each broker message to `notify` until the broker exits, and describe how it exited."""
        process = self._process
        assert process.stdin
        assert process.stdout
        self._send(self._config)
        with contextlib.suppress(EOFError), process.stdout:
            while True:
                index, message = wire.read_message(process.stdout)
                notify(wire.convert(message, BROKER_MESSAGES[index]))
        with self._write_lock, contextlib.suppress(OSError):
            process.stdin.close()
        return f"the broker {describe_exit(process.wait())}"

    def interrupt(self) -> None:
        """Ask the broker to close its record and exit."""
        self._process.terminate()

    def kill(self) -> None:
        self._process.kill()

    def tell(self, request: LauncherMessage) -> None:
        """Send a message to the broker. Any thread may call this."""
        self._send((LAUNCHER_MESSAGES.index(type(request)), request))

    def _send(self, message: object) -> None:
        assert self._process.stdin
        with self._write_lock, contextlib.suppress(OSError, ValueError):  # if it has ended, `run` reports why
            wire.write_message(self._process.stdin, message)


class LocalBroker:
    """A broker that runs, with all its motes, in the thread that calls `run`."""

    def __init__(self, config: BrokerConfig, loaded_code: LoadedCode) -> None:
        from dowsn_broker.service.session import Session  # a run in processes starts sooner without it

        self._notify: Callable[[BrokerMessage], None] = lambda _: None
        self._session = Session(config, lambda message: self._notify(message), loaded_code)

    def run(self, notify: Callable[[BrokerMessage], None]) -> str:
        """Run the broker to its end, passing each of its messages to `notify`, and describe how it ended."""
        self._notify = notify
        try:
            self._session.run()
        except Exception:
            return f"the broker failed:\n{traceback.format_exc()}"
        return "the broker ended"

    @contextlib.contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let Ctrl-C end the run after the evaluation under way, and raise KeyboardInterrupt after the block.

        A second Ctrl-C abandons that evaluation, and a third takes effect wherever the program is. The
        caller's own signal handlers still run: it is their KeyboardInterrupt that is put off.
        """
        count = 0
        handlers: dict[int, Callable[[int, FrameType | None], object]] = {}

        def handle(number: int, frame: FrameType | None) -> None:
            nonlocal count
            try:
                handlers[number](number, frame)
            except KeyboardInterrupt:
                count += 1
                self._session.interrupt(discard=self._session.is_evaluating and _a_child_has_failed())
                if count > 2 or (count == 2 and self._session.is_evaluating):
                    raise

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[int(number)] = handler
                    signal.signal(number, handle)
        try:
            yield
        finally:
            for each, original in handlers.items():
                if signal.getsignal(each) is handle:  # else the user's code has set its own
                    signal.signal(each, original)
        if count or self._session.aborted:
            raise KeyboardInterrupt

    def interrupt(self) -> None:
        """Ask the broker to close its record and return from `run`."""
        self._session.interrupt()

    kill = interrupt  # a thread cannot be killed

    def tell(self, request: LauncherMessage) -> None:
        """Send a message to the broker. Any thread may call this."""
        self._session.requests.put(request)


def _a_child_has_failed() -> bool:
    """Return whether a child process fails within a moment, as it does if Ctrl-C has reached it too.

    The child is left for its owner to reap, who may not check how it ended and read its partial output.
    """
    for _ in range(10):
        try:
            ended = os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except (ChildProcessError, AttributeError):  # there is none, or the system cannot tell
            return False
        if ended:
            return ended.si_status != 0
        time.sleep(0.01)
    return False


def describe_exit(code: int) -> str:
    """Return a phrase for a process's return code, such as "was killed by signal 9"."""
    return f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
