"""What a launcher tells a spawner about the motes to start."""

import sys
from typing import NamedTuple

from dowsn_node.protocol import Crash
from dowsn_node.runtime.connection import BrokerAccess

PATIENCE_S = 120.0


class SpawnConfig(NamedTuple):
    """The launcher's instructions to a spawner: how many motes to start, and for which broker."""

    access: BrokerAccess
    motes: int
    patience_s: float = PATIENCE_S
    """How long a mote waits for a message from its broker before it exits."""
    fork: bool = sys.platform == "linux"
    """Whether to fork the motes. That is unsafe outside Linux, where system libraries may start threads."""
    connect_timeout_s: float | None = None
    """How long to wait for a remote or late broker before starting any mote, or None to skip the check."""
    replaceable: bool = False
    """Whether the launcher starts these motes again if their host or Dask worker goes away."""
    replaces: bool = False
    """Whether the processes take over motes that are out of reach. Any that are left over stay idle."""
    readings: list[tuple[str, str]] = []  # noqa: RUF012 - never changed
    """For motes whose readings stay on this host: the name of each, and the file that holds its readings."""
    flash: tuple[int, int] | None = None
    """From a spawner to a mote with a user's objective: the descriptor and the slot of its `Flash`."""
    crash: Crash | None = None
    """From a spawner to a mote: what ended the process before it."""

    def for_mote(self, index: int) -> "SpawnConfig":
        """Return the instructions to one of the motes, which name no readings but its own."""
        return self._replace(readings=self.readings[index : index + 1]) if self.readings else self
