"""The launcher's side of the dashboard: it binds the port, makes the URL, and runs the server process."""

import contextlib
import errno
import os
import secrets
import socket
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple, Self

from dowsn.errors import InputError, RunError
from dowsn.launch.brokers import describe_exit
from dowsn.launch.launcher import Launcher
from dowsn.support import extras
from dowsn.support.console import to_stderr
from dowsn_node import wire

COMMAND = (sys.executable, "-P", "-m", "dowsn.dashboard")
LOOPBACK = "127.0.0.1"
LAST_LOOK_S = 5.0  # the longest wait for an open page to fetch the end of the run


class ServerConfig(NamedTuple):
    """The server's config. It goes through the parent pipe, since any user can read a command line."""

    folder: bytes
    token: str
    listener: int
    launcher_pid: int


class Dashboard:
    """A context manager that owns the dashboard's port and server process.

    The port is bound on construction, so that a port in use is reported before a run starts.
    """

    def __init__(self, port: int | None = None) -> None:
        extras.require("dashboard", "the dashboard")
        try:
            self._listener = socket.create_server((LOOPBACK, port or 0))
        except OSError as error:
            cause = "it is in use" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0)
            raise InputError(
                f"cannot serve the dashboard on port {port or 0}: {cause}; give another --port, or none"
            ) from None
        self._token = secrets.token_hex(16)
        self._process: subprocess.Popen[bytes] | None = None
        self.url = f"http://{LOOPBACK}:{self._listener.getsockname()[1]}/{self._token}/"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.close()
        if process := self._process:
            process.kill()  # safe, because the server writes nothing
            process.wait()
            assert process.stdin
            process.stdin.close()

    def serve(self, folder: Path) -> None:
        """Start the server for the run in `folder`, without waiting for it to be ready.

        A browser that connects before then waits in the socket's backlog.
        """
        with self._listener:
            config = ServerConfig(
                os.fsencode(folder.absolute()), self._token, self._listener.fileno(), os.getpid()
            )
            try:
                self._process = subprocess.Popen(
                    COMMAND,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    pass_fds=(config.listener,),
                    process_group=0,
                )
            except OSError as error:
                raise RunError(f"cannot start the dashboard: {error.strerror}") from None
        self._send(config)

    def attach(self, launcher: Launcher) -> None:
        """Serve the run that the launcher has started, and print the dashboard's URL."""
        assert launcher.locked_run
        self.serve(launcher.locked_run.folder)
        to_stderr(f"dashboard: {self.url}")

    def wait(self) -> None:
        """Block until this process is interrupted. Raise RunError if the server exits first."""
        assert self._process
        raise RunError(f"the dashboard {describe_exit(self._process.wait())}")

    def serve_the_end(self) -> None:
        """Tell the server that the run is over, and wait briefly for open pages to fetch its end."""
        if self._process:
            self._send(None)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(LAST_LOOK_S)

    def _send(self, message: ServerConfig | None) -> None:
        """Send the server its config through the parent pipe, or None to say that the run is over."""
        assert self._process
        assert self._process.stdin
        with contextlib.suppress(OSError):  # the server has exited, and the run goes on without it
            wire.write_message(self._process.stdin, message)
