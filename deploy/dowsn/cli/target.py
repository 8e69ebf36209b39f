"""Finds the run that a command acts on, by its folder on this host or by its broker on another."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from dowsn.cli.options import access_to, folder_from, json_option, keys_option, run_option
from dowsn.errors import InputError, RunError
from dowsn.launch.control_client import ControlClient
from dowsn.records import folders
from dowsn.result import Live
from dowsn.support import shell
from dowsn_broker.record.locking import is_alive
from dowsn_broker.record.reader import Record
from dowsn_broker.simulation.checkpoint import LiveState
from dowsn_node.formulations.evidence import FINISHED
from dowsn_node.runtime.connection import BrokerAccess
from dowsn_node.runtime.handshake import UnreachableError, wait_for_broker

START_S = 30.0
CONNECT_TIMEOUT_S = 5.0


@dataclass
class TargetRun:
    """The run that a command acts on, as the flags --run, --broker and --keys name it."""

    run: Path | None
    broker: str | None
    keys: Path | None

    def __post_init__(self) -> None:
        if self.run and self.broker:
            raise InputError("a run's folder and --broker each name a run: give one")
        if self.keys and not self.broker:
            raise InputError("--keys goes with --broker")

    def in_folder(self, directory: Path | None) -> "TargetRun":
        """Return this target with the command's DIR argument as its folder, if one was given."""
        return TargetRun(folder_from(directory, self.run), self.broker, self.keys) if directory else self

    @functools.cached_property
    def folder(self) -> Path | None:
        """The run's folder, by default that of the newest live run. With --broker it is None."""
        return None if self.broker else folders.find(self.run, live_first=True)

    def remote(self, *, begun: bool = True) -> ControlClient:
        """Return a client that sends commands to the run's broker.

        If the run is on this host and still starting, wait for its control socket and, with `begun`, also
        for its first motes.
        """
        if self.folder:
            return _local_client(self.folder, begun)
        try:
            access = access_to(self.broker or "", self.keys, "control")
            return ControlClient(wait_for_broker(access, CONNECT_TIMEOUT_S, lambda _: None))
        except UnreachableError as error:
            raise RunError(str(error)) from None


def targeted(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --json and the flags that name a run, which it receives as `as_json` and `target`."""

    @run_option
    @click.option("--broker", metavar="tcp://HOST:PORT", help="The run's broker, from another host.")
    @keys_option
    @json_option
    @functools.wraps(command)
    def with_target(run: Path | None, broker: str | None, keys: Path | None, **arguments: Any) -> None:
        command(target=TargetRun(run, broker, keys), **arguments)

    return with_target


def _local_client(directory: Path, begun: bool) -> ControlClient:
    """Return a client for the run in `directory`, waiting up to `START_S` seconds for it to start."""
    deadline_s = time.monotonic() + START_S
    while True:
        saved = folders.query(directory, Record.checkpoint)
        if saved.state == FINISHED:
            raise InputError(
                f"the run in {directory} has finished: to change a swarm while it runs, "
                "start it with --speed 1 or --forever"
            )
        if not is_alive(directory):
            resume = shell.command("dowsn", "resume", directory)
            raise InputError(f"the run in {directory} is not running: `{resume}` carries on")
        if access := folders.control_access(directory):
            client = ControlClient(BrokerAccess(*access), lambda: is_alive(directory))
            # The broker is asked too, since a reader may be holding the record back.
            if not begun or _has_begun(saved.live) or _has_begun(client.status().live):
                return client
        if time.monotonic() > deadline_s:
            raise InputError(f"the run in {directory} has not started within {START_S:g} s")
        time.sleep(0.1)


def _has_begun(live: LiveState | Live | None) -> bool:
    return live is not None and not live.waiting_for
