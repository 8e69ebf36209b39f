"""Admits mote processes, and decides which mote each of them runs."""

import math
from collections.abc import Callable

from dowsn_broker.service import admission
from dowsn_broker.service.auth import is_among
from dowsn_broker.service.driver import JoinRequest
from dowsn_broker.service.remote_motes.liveness import Liveness
from dowsn_broker.service.remote_motes.peer import Peer
from dowsn_broker.service.sockets import BrokerSocket
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import JOIN, MAX_MOTES, REMOVE, PlannedEvent
from dowsn_node import protocol
from dowsn_node.formulations.evidence import LOST, RUNNING
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.protocol import Assignment, Hello, Shutdown
from dowsn_node.user.units import Units

_SHUTDOWN = protocol.encode(Shutdown())


class Roles:
    """The process of each mote, and the processes that wait to become one."""

    def __init__(
        self,
        network: Network,
        socket: BrokerSocket,
        liveness: Liveness,
        token: str,
        warn: Callable[[str], None],
    ) -> None:
        self.tokens = [token]
        self.join_requests: dict[str, JoinRequest] = {}
        self.started = False
        self.known: dict[bytes, Peer] = {}  # every admitted process, by socket address
        self.by_node: dict[int, Peer] = {}
        self._network, self._socket, self._liveness, self._warn = network, socket, liveness, warn
        self._processes_needed = network.processes_needed
        self._reserved: list[Peer] = []  # processes kept for the first motes and the scripted joiners
        self._newcomers: list[Peer] = []  # further processes, which become live joins
        self._replacements: list[Peer] = []  # processes that wait for a mote to take over
        self._successors: list[tuple[Peer, Peer]] = []  # each crashed process, and the one that follows it

    @property
    def missing(self) -> int:
        """Return how many more mote processes must connect before the run can start."""
        return 0 if self.started else self._processes_needed - len(self._reserved)

    def admit(self, peer: Peer) -> None:
        """Accept a process that has said Hello, unless its token or code is wrong or the swarm is full."""
        if peer.hello.crash and not self.missing:
            self._admit_successor(peer)
            return
        token = peer.hello.token
        requested = token in self.join_requests
        if not (requested or is_among(token, self.tokens)):
            self.refuse(peer.address, "this run takes only the motes that it starts: use `dowsn add`")
            return
        if mismatch := admission.mismatch(peer.hello, self._network.plan) or self._duplicate(peer.hello):
            self.refuse(peer.address, mismatch)
            return
        if len(self._liveness.watched) >= max(MAX_MOTES, self._processes_needed):
            self.refuse(peer.address, f"the swarm is full: it holds {MAX_MOTES:,} motes")
            return
        self.known[peer.address] = self._liveness.watched[peer.address] = peer
        if self.missing and not requested:
            self._reserved.append(peer)
        else:
            (self._replacements if peer.hello.replaces else self._newcomers).append(peer)

    def _admit_successor(self, new: Peer) -> None:
        """Hear of a crash from the process that was started after it, and keep that if the mote restarts."""
        crash, task = new.hello.crash, self._network.plan.task
        assert crash
        old, member = self.by_node.get(crash.node), self._network.members.get(crash.node)
        x = FLOAT64.unpack(crash.x) if len(crash.x) == 8 * len(task.lower) else [math.nan]
        is_known = old and old.hello.pid == crash.pid and is_among(new.hello.token, [old.hello.token])
        if not (old and member and is_known and all(map(math.isfinite, x))) or old.dismissed:
            self.dismiss(new)
        elif task.errors_are_worst and not old.leaving:
            self.known[new.address] = self._liveness.watched[new.address] = new
            self._successors.append((old, new))
        else:
            member.note_crash(x, task)
            self._warn(
                f"the process of mote {member.id} ended while it evaluated x = {Units(task).point(x)}: "
                "--on-error worst ranks such a point worst, and starts the mote again"
            )
            self.dismiss(new)

    def _place_successors(self) -> None:
        """Give each mote that has crashed its new process. One whose loss is under way must be lost first."""
        network, waiting, self._successors = self._network, self._successors, []
        for old, new in waiting:
            assert old.node
            assert new.hello.crash
            member = network.members[old.node]
            if old.dismissed or new.address not in self.known or member.state not in (RUNNING, LOST):
                self.dismiss(new)
            elif member.state == LOST or member.promise_us or network.plan.task.wall_clock:
                self.dismiss(old)
                del self.known[old.address]
                new.node, self.by_node[old.node] = old.node, new
                network.replace_crashed(new.hello.crash)
            else:
                self._successors.append((old, new))

    def _duplicate(self, hello: Hello) -> str | None:
        """Return the refusal of a process whose readings another one in reach has brought already."""
        for peer in self._liveness.watched.values() if hello.readings else ():
            if peer.hello.readings == hello.readings and self._liveness.ping(peer):
                return f"a process on {peer.hello.host} has the readings of mote {hello.readings} already"
        return None

    def start(self) -> None:
        """Give each process that has outlived an earlier broker its own mote, and the sink a local one.

        A process that holds its own readings gets the mote that they name.
        """
        self.started = True
        self._reserved.sort(key=self._assignment_order, reverse=True)
        starting = {node for node, message in self._network.outbox if isinstance(message, Assignment)}
        members = [self._network.members[node] for node in starting]
        owners = {(member.host, member.pid): member.id for member in members}
        sinks = [member.id for member in members if not member.optimizes]
        for peer in self._reserved:
            is_local = peer.hello.token == self.tokens[0]
            node = sinks.pop() if sinks and is_local else owners.get((peer.hello.host, peer.hello.pid))
            node = admission.owner_of(peer.hello.readings, self._network.plan) or node
            if node in starting and node not in self.by_node:
                peer.node, self.by_node[node] = node, peer
        self._reserved = [peer for peer in self._reserved if peer.node is None]

    def _assignment_order(self, peer: Peer) -> tuple[bool, str, int]:
        """Return the sort key that decides which process becomes which mote.

        The launcher's own processes come last, so that in a run with other hosts they become the sink and the
        scripted joiners.
        """
        return peer.hello.token == self.tokens[0], peer.hello.host, peer.hello.pid

    def assign(self, node: int, peer: Peer | None) -> Peer | None:
        """Return the process that is to run a mote, taking a reserved one if the mote has none yet.

        If no reachable process is available, the mote is marked unreachable.
        """
        if peer is None and self._reserved:
            peer = self.by_node[node] = self._reserved.pop()
            peer.node = node
        if peer is None or peer.address not in self._liveness.watched:
            self._network.mark_unreachable(node)
        if peer:
            member = self._network.members[node]
            name = peer.hello.readings
            if name and name not in (str(node), member.label) and not member.incarnation:
                self._warn(
                    f"the readings of {name[:100]!r} on {peer.hello.host[:100]!r} are those of mote {node}"
                )
            member.pid, member.host = peer.hello.pid, peer.hello.host[:255].encode(errors="replace").decode()
        return peer

    def place_waiting(self, real_s: float) -> None:
        """Let new processes join, and let replacements take over the motes that are out of reach."""
        while self.started and self._newcomers:
            self._submit_join(self._newcomers.pop(0))
        if self._successors and not self._network.outbox:
            self._place_successors()
        # Spare processes may wait for good, so they are looked at only when a probe is due.
        if self._replacements and not self._network.outbox and real_s >= self._liveness.probe_due_s:
            self._replace_processes()

    def _submit_join(self, peer: Peer) -> None:
        """Submit a join event for a new process, which gives it its mote id."""
        join_request = self.join_requests.get(peer.hello.token)
        refusal = admission.lack_of_readings(self._network, 1)
        if refusal and not admission.brings_readings(peer.hello):
            self._forget(peer)
            self.refuse(peer.address, refusal)
            if join_request:
                join_request.error = refusal
            return
        peer.node = (
            self._network.submit(join_request.join if join_request else PlannedEvent(0, JOIN)).node or 0
        )
        self.by_node[peer.node] = peer
        if join_request:
            join_request.nodes.append(peer.node)
            if len(join_request.nodes) == join_request.wanted:
                del self.join_requests[peer.hello.token]

    def _replace_processes(self) -> None:
        """Give waiting replacements the motes that are out of reach, each one of its own host if it can.

        It does so just before the probe that would lose those motes, after which the run might end at once.
        """
        orphans = [peer for peer in self.by_node.values() if self._needs_replacing(peer)]
        for new in [peer for peer in self._replacements if not peer.missed_probes][: len(orphans)]:
            self._replacements.remove(new)
            old = min(orphans, key=lambda peer: peer.hello.host != new.hello.host)
            assert old.node
            orphans.remove(old)
            self.dismiss(old)
            new.node, self.by_node[old.node] = old.node, new
            self._network.replace_process(old.node)

    def _needs_replacing(self, peer: Peer) -> bool:
        """Return whether a new process may take over this one's mote now."""
        in_reach = not self._liveness.is_out_of_reach(peer)
        if in_reach or not peer.hello.replaceable or peer.dismissed or peer.leaving:
            return False
        member, clock = self._network.members.get(peer.node or 0), self._network.clock
        if member is None or (clock.held and member.report and member.report.time_us == clock.now_us):
            return False  # a loss cannot be recorded for a microsecond that has begun
        return member.state in (RUNNING, LOST)

    def handle_leave(self, peer: Peer) -> None:
        """Remove the mote of a process that asks to leave, or shut the process down if it has no mote."""
        if peer.node is None:
            self._forget(peer)
            self.dismiss(peer)
        elif not peer.leaving:
            peer.leaving = True
            self._network.submit(PlannedEvent(0, REMOVE, peer.node))

    def handle_loss(self, peer: Peer) -> None:
        """Mark the mote of a disconnected process unreachable, or forget the process if it has no mote."""
        if peer.node is None:
            self._forget(peer)
        else:
            del self._liveness.watched[peer.address]
            self._network.mark_unreachable(peer.node)

    def _forget(self, peer: Peer) -> None:
        """Drop a process that never became a mote. If it comes back, its Hello counts as a new one."""
        del self.known[peer.address], self._liveness.watched[peer.address]
        for waiting in (self._reserved, self._newcomers, self._replacements):
            if peer in waiting:
                waiting.remove(peer)

    def dismiss(self, peer: Peer) -> None:
        """Tell a process to shut down, and stop watching it."""
        peer.dismissed, peer.reply = True, None
        self._liveness.watched.pop(peer.address, None)
        self._socket.send(peer.address, _SHUTDOWN)

    def refuse(self, address: bytes, reason: str) -> None:
        """Tell a process why it cannot take part."""
        self._socket.send(address, protocol.encode(Shutdown(reason)))
