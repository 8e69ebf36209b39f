"""How a session reaches its motes, and the way that needs no processes."""

import os
import platform
from dataclasses import dataclass, field
from typing import Any, Protocol

import psutil

from dowsn_broker.network import Network
from dowsn_broker.plan import Event
from dowsn_node.mote import Mote
from dowsn_node.protocol import Answer, Assignment, Farewell
from dowsn_node.user.guards import NOTHING, Supplied
from dowsn_node.user.surroundings import Generators


@dataclass
class Ticket:
    """A request for more motes."""

    join: Event
    wanted: int
    host: str | None = None
    nodes: list[int] = field(default_factory=list)
    error: str | None = None


class Motes(Protocol):
    @property
    def missing(self) -> int:
        """Processes that the run still needs before it can start."""

    def deliver(self) -> None:
        """Empties the network's outbox."""

    def receive(self, address: bytes, content: Any, real_s: float) -> None:
        """A message from the socket."""

    def watch(self, real_s: float) -> None:
        """Looks for newcomers and failures."""

    def recruit(self, ticket: Ticket) -> None:
        """Sets about filling a ticket."""

    def dismiss(self) -> None:
        """The run is over."""


class LocalMotes:
    """Motes in this process: the same two cores, joined by plain calls."""

    missing = 0

    def __init__(self, network: Network, supplied: Supplied = NOTHING) -> None:
        self._network = network
        self._supplied = supplied
        self._generators: dict[int, Generators] = {}
        self._motes: dict[int, Mote] = {}
        self._host = platform.node()
        self._memory_bytes = psutil.Process().memory_info().rss

    def deliver(self) -> None:
        letters, self._network.outbox = self._network.outbox, []
        for node, message in letters:
            if isinstance(message, Farewell):
                self._motes.pop(node, None)
                self._generators.pop(node, None)
            elif self._supplied == NOTHING:
                self._turn(node, message)
            else:
                if isinstance(message, Assignment):
                    self._generators[node] = Generators(message)
                with self._generators[node].in_place():
                    self._turn(node, message)

    def _turn(self, node: int, message: Answer | Assignment) -> None:
        if isinstance(message, Answer):
            mote = self._motes[node]
            mote.hear(message.frames, mote.reported_us)
        else:
            mote = self._motes[node] = Mote(message, self._supplied)
            member = self._network.members[node]
            member.pid, member.host, member.process_bytes = os.getpid(), self._host, self._memory_bytes
        mote.work()
        self._network.hand_over(node, mote.report(mote.schedule.next_us))

    def receive(self, address: bytes, content: Any, real_s: float) -> None:
        """No process is expected."""

    def watch(self, real_s: float) -> None:
        """No process can fail."""

    def recruit(self, ticket: Ticket) -> None:
        if ticket.host:
            ticket.error = "a run that is in process has no motes on other hosts"
            return
        ticket.nodes = [self._network.submit(ticket.join).node or 0 for _ in range(ticket.wanted)]

    def dismiss(self) -> None:
        self._motes.clear()
