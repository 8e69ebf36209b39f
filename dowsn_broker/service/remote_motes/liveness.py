"""Finds out which mote processes are in reach.

Silence proves nothing, since a mote may be deep in an evaluation. A process misses a probe only while a ping
to it cannot be routed: its connection was closed by its death, or by libzmq when heartbeats went unanswered.
It is marked unreachable once the heartbeat and the probes together have taken the failure timeout.

If that would leave no mote, the fault is more likely the broker's own link. The motes are then kept, the
virtual clock waits for them, and after `patience_s` the run fails so that it can be resumed.
"""

import math
import platform
from collections.abc import Callable

import psutil

from dowsn_broker.service.remote_motes.peer import Peer
from dowsn_broker.service.sockets import BrokerSocket
from dowsn_broker.simulation.network import Network
from dowsn_node import protocol
from dowsn_node.formulations.evidence import LOST, RUNNING
from dowsn_node.protocol import Hello, Ping

PROBES = 8  # the least number of missed probes that make a process unreachable
PROBING_SHARE = 2 / 3  # of the failure timeout; a heartbeat that times out has taken at least the rest
PING_S = 0.5  # the longest interval between probes, as pings also tell a busy mote that its broker lives
IDLE_PINGS_PER_SECOND = 700  # the limit over all motes that wait for the broker, as each ping wakes one
STANDSTILL_S = 10.0  # how long the clock waits for one mote before the user is first told
_PING = protocol.encode(Ping())


def _has_died(hello: Hello) -> bool:
    """Return whether a process ran on this machine and has ended, and nothing will take its place."""
    if hello.replaceable or hello.host != platform.node():
        return False
    try:
        return bool(psutil.Process(hello.pid).status() == psutil.STATUS_ZOMBIE)
    except (psutil.Error, OverflowError):
        return True


class Liveness:
    """The processes that are watched, and the probes that find out whether they are still in reach."""

    def __init__(
        self,
        network: Network,
        socket: BrokerSocket,
        failure_timeout_s: float,
        patience_s: float,
        warn: Callable[[str], None],
    ) -> None:
        self.watched: dict[bytes, Peer] = {}  # the processes that are neither unreachable nor shut down
        self.probe_due_s = 0.0
        self._network, self._socket, self._warn = network, socket, warn
        self._probes = max(PROBES, math.ceil(PROBING_SHARE * failure_timeout_s / PING_S))
        self._probe_s = PROBING_SHARE * failure_timeout_s / self._probes
        self._patience_s = patience_s
        self._standstill_s = STANDSTILL_S
        self._cut_off_s: float | None = None  # since when every mote has been out of reach

    def ping(self, peer: Peer) -> bool:
        """Ping a process, and return whether its connection is open."""
        return self._socket.send(peer.address, _PING)

    def is_out_of_reach(self, peer: Peer) -> bool:
        """Return whether a process is unreachable, or will be if it misses the next probe."""
        return peer.address not in self.watched or peer.missed_probes >= self._probes

    def probe(self, real_s: float, started: bool) -> list[Peer]:
        """Ping the silent processes, and return those that have stayed disconnected for too long."""
        self.probe_due_s = real_s + self._probe_s
        busy_s = 2 * self._probe_s
        idle_s = min(max(busy_s, len(self.watched) / IDLE_PINGS_PER_SECOND), self._probes * self._probe_s / 2)
        overdue = []
        for peer in self.watched.values():
            idle = peer.reply is None and idle_s > busy_s  # it waits for the broker, so it delays nobody
            if real_s - peer.heard_s < (idle_s if idle else busy_s) and not peer.missed_probes:
                continue
            # Count probes and not seconds, since nobody could reconnect while the broker itself was stalled.
            peer.missed_probes = 0 if self.ping(peer) else peer.missed_probes + 1
            if idle:
                peer.heard_s = real_s
            if peer.missed_probes > self._probes:
                overdue.append(peer)
        if overdue and started and self._is_cut_off():
            self._wait_for_any_mote(real_s)
            overdue = [peer for peer in overdue if peer.node is None]
        elif self._cut_off_s is not None:  # one mote is back, so the others get their time to follow
            for peer in overdue:
                peer.missed_probes = 1
            self._cut_off_s, overdue = None, []
        return overdue

    def mark_reachable(self, peer: Peer) -> None:
        """Watch a process again, and tell the network, if it had been marked unreachable."""
        if peer.address not in self.watched and peer.node:
            self.watched[peer.address] = peer
            self._network.mark_reachable(peer.node)

    def explain_standstill(self, peer: Peer | None, real_s: float) -> None:
        """Say why the clock waits for this process, once it has waited for long, and ever more rarely."""
        network = self._network
        if peer is None or not peer.node or self._cut_off_s is not None:
            return
        waited_s = real_s - peer.replied_s  # a mote that sends progress is answered, and so never mentioned
        if waited_s >= self._standstill_s:
            self._standstill_s = 3 * waited_s
            if peer.missed_probes:
                cause = "it is out of reach"
            elif network.plan.task.objective:
                cause = "it is in reach, so its evaluation takes that long, or its link is very slow"
            else:
                cause = "it is in reach, so its algorithm, its host or its link is very slow"
            mote = f"mote {peer.node} on {network.members[peer.node].host}"
            silence = f"{mote} has sent nothing for {waited_s:.0f} s"
            self._warn(f"the clock stands at {network.clock.now_us / 1e6:.1f} s: {silence}; {cause}")

    def _is_cut_off(self) -> bool:
        """Return whether every optimizing mote that has work is out of reach, and one may come back."""
        if self._network.plan.forever or self._network.ending:
            return False
        members, may_return = self._network.members, False
        for peer in self.watched.values():
            member = members.get(peer.node or 0)
            if peer.node is None or (member and not (member.optimizes and member.state in (RUNNING, LOST))):
                continue
            if not peer.missed_probes:
                return False
            may_return = may_return or not _has_died(peer.hello)
        return may_return

    def _wait_for_any_mote(self, real_s: float) -> None:
        """Say that every mote is out of reach, and fail the run once that has lasted for the patience."""
        if self._cut_off_s is None:
            self._cut_off_s = real_s
            self._warn(f"every mote is out of reach: waiting up to {self._patience_s:g} s for them")
        elif real_s - self._cut_off_s > self._patience_s:
            self._network.error = f"every mote was out of reach for {self._patience_s:g} s (--patience)"
