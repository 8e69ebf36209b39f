"""Runs spawners on other hosts through the system's ssh. Keys are sent on its standard input."""

import concurrent.futures
import math
import random
import shlex
import shutil
import sys
import threading
import time
from collections.abc import Callable, Sequence

from dowsn.errors import InputError, MultipleInputErrors
from dowsn.importers.hosts import Host
from dowsn.launch import addresses
from dowsn.launch.spawners import SpawnerGroup, SpawnerHandle, SpawnerProcess, end_all
from dowsn_node import protocol
from dowsn_node.runtime.spawner import ALIVE_S

CONNECT_S = 10
CHECK_S = 40.0
LOGINS_AT_ONCE = 8  # a stock sshd drops logins beyond ten at a time (MaxStartups), and a jump host sees all
_TURN_S = 5.0  # a login that takes longer lets the next one begin, so that dead hosts do not hold up the rest
_RETRY_S = 20.0  # how long a login is tried again while sshd drops it
_ALIVE_S = 10
_SILENT_S = 3 * ALIVE_S
_QUIET_S = 2.0
_NAMES_SHOWN = 5
_NOT_INSTALLED = "DOWSN is not installed there"
_GONE = "the spawner is gone"
# $1 is the Python to try first. If $2 is set, there is no fallback to dowsn-spawner. The script is a
# single line, because login shells such as csh reject a line break inside quotes.
_SCRIPT = (
    'if "$1" -P -c "import dowsn_node" >/dev/null 2>&1 </dev/null; then exec "$1" -P -m dowsn_node; fi; '
    'PATH="$PATH:$HOME/.local/bin"; '
    'if [ -z "$2" ] && command -v dowsn-spawner >/dev/null; then exec dowsn-spawner; fi; '
    f"echo {_NOT_INSTALLED}; exit 127"
)
_HINTS = {
    _NOT_INSTALLED: "install it, or add python=PATH to the host's line",
    "Permission denied": "ssh must get in without a password: see ssh-copy-id",
    "Host key verification": "connect once with ssh, to check the host's key",
    "Could not resolve": "check the name",
    "administratively prohibited": "the jump host must allow TCP forwarding",
    "open failed": "check that the jump host reaches it",
    "connect to host": "check that ssh reaches it",
}
_DROPPED = ("exchange_identification", "banner exchange", "Connection closed by", "Connection reset by")


class SshHosts:
    """Starts a run's spawners through ssh, and starts them again on hosts that come back."""

    def __init__(self, group: SpawnerGroup, patience_s: float, tell_user: Callable[[str], None]) -> None:
        self._group = group
        self._patience_s = patience_s
        self._tell_user = tell_user
        self._turns = threading.Semaphore(LOGINS_AT_ONCE)
        self._hosts: dict[str | None, Host] = {}

    def connect(self, hosts: Sequence[Host]) -> list[SpawnerHandle]:
        """Start a spawner on every host, and return them once each has answered with the right version.

        If any fails, end them all and raise an InputError that names each host that failed.
        """
        if shutil.which("ssh") is None:
            raise InputError("there is no `ssh` on the PATH: install OpenSSH's client")
        logins = [self._start_in_background(host) for host in hosts]
        waiting = concurrent.futures.wait(logins, _QUIET_S).not_done
        if slow := [str(host) for host, login in zip(hosts, logins, strict=True) if login in waiting]:
            more = f" and {len(slow) - _NAMES_SHOWN} more" if len(slow) > _NAMES_SHOWN else ""
            self._tell_user(f"waiting for ssh to {', '.join(slow[:_NAMES_SHOWN])}{more}")
        spawners = [login.result() for login in logins if not login.exception()]
        if len(spawners) < len(hosts):
            end_all(spawners)
            errors = zip(hosts, [login.exception() for login in logins], strict=True)
            raise MultipleInputErrors(*[f"{host}: {error}" for host, error in errors if error])
        return spawners

    def replacement(self, old: SpawnerHandle, motes: int) -> SpawnerHandle:
        """Return a new spawner on the host of one that is gone, or raise InputError if it is not back."""
        return self._start(self._hosts[old.name])

    def _start_in_background(self, host: Host) -> concurrent.futures.Future[SpawnerHandle]:
        """Call `_start` in a daemon thread. An executor's threads would hold up the exit after Ctrl-C."""
        login: concurrent.futures.Future[SpawnerHandle] = concurrent.futures.Future()

        def start() -> None:
            try:
                login.set_result(self._start(host))
            except Exception as error:
                login.set_exception(error)

        threading.Thread(target=start, daemon=True).start()
        return login

    def _start(self, host: Host) -> SpawnerHandle:
        """Start a spawner on a host and check its greeting, or raise InputError with the cause and cure."""
        python = host.python or sys.executable
        if python.startswith("~/"):  # the command starts in the home folder
            python = f".{python[1:]}"
        spawner = self._log_in(host, _SCRIPT, python, "only" if host.python else "")
        greeting = spawner.greeting(0)
        if greeting is None or greeting[:1] != [str(protocol.VERSION)]:
            error_message = _explain(spawner) if greeting is None else other_version(" ".join(greeting[:1]))
            end_all([spawner])
            raise InputError(error_message)
        spawner.home = addresses.own(greeting[1]) if greeting[1:] else None
        self._hosts[spawner.name] = host
        threading.Thread(target=self._watch_for_reboot, args=(host, spawner), daemon=True).start()
        return spawner

    def _log_in(self, host: Host, script: str, *arguments: str) -> SpawnerProcess:
        """Run a shell script on a host, and return once it has greeted, ended or been silent for too long.

        Logins take turns. One that sshd drops all the same, as when others are logging in, is tried again.
        """
        command = _command(host, self._patience_s, script, *arguments)
        pause_s, tried_s = 0.25, 0.0
        while True:
            with self._turns:
                began_s = time.monotonic()  # waiting for a turn does not count
                process = self._group.add(lambda: SpawnerProcess(self._tell_user, command, str(host)))
                process.greeting(_TURN_S)
            greeted = process.greeting(CHECK_S - _TURN_S) is not None
            if greeted or not _was_dropped(process) or tried_s > _RETRY_S:
                return process
            self._group.closed.wait(pause_s * (0.5 + random.SystemRandom().random()))
            pause_s, tried_s = min(2 * pause_s, 2.0), tried_s + time.monotonic() - began_s

    def _watch_for_reboot(self, host: Host, spawner: SpawnerProcess) -> None:
        """Ask the host of a silent spawner whether the spawner still runs. If not, end its ssh process.

        A host that loses power closes no connection. TCP finds out at its next retransmission, which can be
        as long after the host's return as the host was away.
        """
        while not (self._group.closed.wait(ALIVE_S) or spawner.ended):
            last = spawner.sign_of_life
            if last is None or time.monotonic() < last[0] + _SILENT_S:
                continue
            try:
                answer = self._log_in(host, f'kill -0 "$1" 2>/dev/null || echo {_GONE}', str(last[1]))
            except (InputError, OSError):
                continue
            end_all([answer])
            if _GONE in answer.early_lines and spawner.sign_of_life == last:
                spawner.error_message = "the host has restarted"
                spawner.kill()


def _command(host: Host, patience_s: float, script: str, *arguments: str) -> list[str]:
    """Return the ssh command line that runs a shell script on `host`."""
    options = {
        "BatchMode": "yes",
        "ConnectTimeout": CONNECT_S,
        "RemoteCommand": "none",
        "ServerAliveInterval": _ALIVE_S,
        "ServerAliveCountMax": math.ceil(patience_s / _ALIVE_S) + 1,  # ssh outlasts the motes' patience
        "User": host.user,
        "Port": host.port,
    }
    flags = [f"-o{name}={value}" for name, value in options.items() if value is not None]
    return ["ssh", "-T", *flags, "--", host.name, shlex.join(["exec", "sh", "-c", script, "sh", *arguments])]


def _known_fault(process: SpawnerProcess) -> str | None:
    """Return the line of a failed ssh that names a cause in `_HINTS`, with its cure, or None.

    It need not be the last line: through a jump host, ssh ends every failure with "Connection closed".
    """
    for line in reversed(list(process.early_lines)):
        for symptom, hint in _HINTS.items():
            if symptom in line:
                return f"{line.rstrip('.')}; {hint}"
    return None


def _was_dropped(process: SpawnerProcess) -> bool:
    """Return whether ssh ended because its connection was closed before the login, with no reason given."""
    if not process.ended or _known_fault(process):
        return False
    return any(symptom in line for line in process.early_lines for symptom in _DROPPED)


def _explain(process: SpawnerProcess) -> str:
    """Return the error message for a host whose spawner sent no greeting."""
    silence = "ssh ended without a word" if process.ended else f"no answer within {CHECK_S:g} s"
    reported = process.early_lines[-1].rstrip(".") if process.early_lines else silence
    hint = ""
    if _was_dropped(process):
        hint = ", and that no sshd on the way is turning logins away (MaxStartups)"
    return _known_fault(process) or f"{reported}; check that ssh reaches it{hint}"


def other_version(version: object) -> str:
    """Return the error message for a host whose DOWSN has another protocol version."""
    return (
        f"its DOWSN speaks protocol version {version} and this one {protocol.VERSION}: "
        "install the same release on both"
    )
