"""The `MoteDriver` for mote processes behind the socket, and its exchange of numbered messages with them.

Each request of a mote is acted on exactly once, however often it is repeated. `Liveness` finds out which
processes are in reach, and `Roles` decides which mote each of them runs.
"""

import secrets
from collections.abc import Callable
from typing import Any

from dowsn_broker.service.driver import JoinRequest
from dowsn_broker.service.remote_motes.liveness import Liveness
from dowsn_broker.service.remote_motes.peer import Peer
from dowsn_broker.service.remote_motes.roles import Roles
from dowsn_broker.service.sockets import BrokerSocket
from dowsn_broker.simulation.network import Network
from dowsn_node import protocol, wire
from dowsn_node.protocol import Ack, Assignment, Halt, Hello, Leave, Message, Progress, Report, Shutdown
from dowsn_node.runtime.connection import SLOWEST_BYTES_PER_S

_HALT = protocol.encode(Halt())


class RemoteMotes:
    """A driver that connects mote processes, on this host or on others, to the `Network`."""

    busy = False

    def __init__(
        self,
        network: Network,
        socket: BrokerSocket,
        token: str,
        failure_timeout_s: float,
        patience_s: float,
        spawn: Callable[[str, JoinRequest], None],
        warn: Callable[[str], None],
    ) -> None:
        """Wait for the run's processes. `token` is the one with which the launcher's own motes join.

        `spawn` asks the launcher for more processes, and `warn` shows a message to the user.
        """
        self._network, self._socket, self._spawn, self._warn = network, socket, spawn, warn
        network.responder = None  # a process cannot answer at once, whatever an earlier driver could
        self._liveness = Liveness(network, socket, failure_timeout_s, patience_s, warn)
        self._roles = Roles(network, socket, self._liveness, token, warn)
        self.tokens, self.join_requests = self._roles.tokens, self._roles.join_requests
        self._pack = wire.packer()
        self._real_s = 0.0
        self._halting = False

    @property
    def missing(self) -> int:
        """Return how many more mote processes must connect before the run can start."""
        return self._roles.missing

    def receive(self, address: bytes, content: Any, real_s: float) -> None:
        """Decode and handle a message from a mote process. An unknown sender must say Hello first."""
        try:
            message, sequence = protocol.decode(content)
        except protocol.VersionError as error:
            self._roles.refuse(address, str(error))
            return
        except wire.MalformedError:
            self._socket.malformed += 1
            return
        peer = self._roles.known.get(address)
        if peer is None:
            if isinstance(message, Hello):
                self._roles.admit(Peer(address, message, sequence, real_s))
            elif isinstance(message, Report | Progress):
                self._socket.send(address, protocol.encode(protocol.Rejoin(), sequence))
        elif peer.dismissed:
            self._roles.dismiss(peer)
        else:
            peer.heard_s, peer.missed_probes = real_s, 0
            self._handle_request(peer, message, sequence)

    def deliver(self) -> None:
        """Send the messages in the network's outbox, each as the reply to its mote's request."""
        network = self._network
        if not self._roles.started:
            self._roles.start()
        messages, network.outbox = network.outbox, []
        for node, message in messages:
            peer = self._roles.by_node.get(node)
            if isinstance(message, Assignment):
                peer = self._roles.assign(node, peer)
            if peer is None:
                continue
            if isinstance(message, Shutdown):
                self._roles.dismiss(peer)
            elif peer.reply is None:
                self._reply(peer, message)
            else:
                peer.next_reply = message

    def watch(self, real_s: float) -> None:
        """Let new processes join, ping the silent ones, and mark those that stay disconnected unreachable."""
        self._real_s = real_s
        if not self._halting:
            self._roles.place_waiting(real_s)
        if real_s < self._liveness.probe_due_s:
            return
        for peer in self._liveness.probe(real_s, self._roles.started):
            self._roles.handle_loss(peer)
        if not self._halting:
            awaited = self._roles.by_node.get(self._network.clock.held_by or 0)
            self._liveness.explain_standstill(awaited, real_s)

    def start_motes(self, join_request: JoinRequest) -> None:
        """Ask the launcher for the requested processes, under a new token that identifies them."""
        token = secrets.token_hex(16)
        self.join_requests[token] = join_request
        self._spawn(token, join_request)

    def halt(self) -> None:
        """Make `has_halted` send Halt to the motes that are still at work."""
        self._halting = True

    def has_halted(self) -> bool:
        """Send Halt to each reachable mote that is still at work, and return whether there is none."""
        wall_clock, halted = self._network.plan.task.wall_clock, True
        for member in self._network.roster.running():
            peer = self._roles.by_node.get(member.id)
            if peer is None or peer.address not in self._liveness.watched or peer.missed_probes:
                continue
            if (member.progress and member.progress.halted) or (member.report and not wall_clock):
                continue
            halted = False
            if peer.reply is None:
                self._reply(peer, Halt())
            else:
                self._socket.send(peer.address, _HALT)
        return halted

    def dismiss(self) -> None:
        """Tell every reachable process to shut down."""
        for peer in list(self._liveness.watched.values()):
            self._roles.dismiss(peer)

    def _handle_request(self, peer: Peer, message: Message, sequence: int) -> None:
        """Act on a known process's new request, or repeat the reply to a request that it has repeated."""
        if isinstance(message, Leave):
            self._roles.handle_leave(peer)
        elif sequence == peer.sequence and peer.reply is not None:
            transfer_s = len(peer.reply) // SLOWEST_BYTES_PER_S
            if peer.heard_s - peer.replied_s >= transfer_s:  # else it is on its way
                peer.replied_s = peer.heard_s
                self._socket.send(peer.address, peer.reply)
        elif sequence == peer.sequence:
            self._liveness.mark_reachable(peer)
        elif sequence > peer.sequence and isinstance(message, Report | Progress) and peer.node and peer.reply:
            peer.sequence, peer.reply = sequence, None
            self._liveness.mark_reachable(peer)
            reason = None
            if peer.next_reply is not None:
                self._reply(peer, peer.next_reply)
            elif isinstance(message, Report):
                reason = self._network.receive_report(peer.node, message)
            elif not (reason := self._network.receive_progress(peer.node, message)):
                self._reply(peer, Ack())
            if reason:
                self._warn(f"mote {peer.node} counts as lost: it sent {reason}")
                self._roles.dismiss(peer)

    def _reply(self, peer: Peer, message: Message) -> None:
        """Answer a process's latest request, and keep the reply in case the request is repeated."""
        peer.reply, peer.next_reply = protocol.encode(message, peer.sequence, self._pack), None
        peer.heard_s = peer.replied_s = max(peer.heard_s, self._real_s)
        self._socket.send(peer.address, peer.reply)
