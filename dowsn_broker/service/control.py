"""The broker's handling of commands to a running swarm.

A request is `["control", version, command]`. The reply is held back until the change has happened and is in
the record, unless a reader blocks that. Meanwhile, empty `Reply` messages show that the broker is alive.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dowsn_broker.radio.models import LINKS
from dowsn_broker.service.admission import lack_of_readings
from dowsn_broker.service.auth import is_among
from dowsn_broker.service.driver import JoinRequest, MoteDriver
from dowsn_broker.service.pacing import Pacer
from dowsn_broker.service.sockets import BrokerSocket
from dowsn_broker.simulation import plan
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import MAX_MOTES, PlannedEvent
from dowsn_broker.topology.positions import Position
from dowsn_node import protocol, wire
from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.formulations.evidence import DEPLETED, FAILED, REMOVED, RUNNING

MARK = "control"
KEEP_ALIVE_S = 1.0
EFFECT_S = 10.0  # how long a reply waits for motes to reach their next tick
JOIN_S = 120.0  # how long a reply waits for new motes to join


class Command(NamedTuple):
    """A command to a running swarm. Its `name` decides which of the later fields are used."""

    secret: str
    name: str
    nodes: list[int] = []  # noqa: RUF012 - never changed
    motes: int = 1
    algorithm: str | None = None
    at: Position | None = None
    speed: float | None = None
    host: str | None = None


class Reply(NamedTuple):
    """The broker's reply to a command. One with neither an error nor a checkpoint is a keep-alive."""

    error: str | None = None
    nodes: list[int] = []  # noqa: RUF012 - never changed
    """The ids of the motes that an `add` command has added."""
    checkpoint: Checkpoint | None = None


class _RefusedError(Exception):
    """The error for a command that is refused. Its message goes back to the client."""


@dataclass
class _PendingReply:
    """A reply that is held back until `done` returns true or the deadline passes."""

    address: bytes
    deadline_s: float
    done: Callable[[], bool]
    join_request: JoinRequest | None = None


class Control:
    """The handler that checks control commands, applies them to the run and replies to them."""

    def __init__(
        self, socket: BrokerSocket, secret: str, network: Network, motes: MoteDriver, pacer: Pacer
    ) -> None:
        self.cancelled = False
        """Whether a stop command arrived before the run had started."""
        self._socket = socket
        self.secrets = [secret]
        self._network = network
        self._motes = motes
        self._pacer = pacer
        self._pending: list[_PendingReply] = []
        self._keep_alive_due_s = 0.0
        self._commands: dict[str, Callable[[Command, _PendingReply, float], None]] = {
            "status": lambda *_: None,
            "add": self._add,
            "remove": self._remove,
            "move": self._move,
            "pause": self._pause,
            "speed": self._speed,
            "stop": self._stop,
        }

    def receive(self, address: bytes, content: Any, real_s: float) -> None:
        """Carry out a command and queue its reply, or refuse it at once."""
        pending = _PendingReply(address, real_s + EFFECT_S, lambda: True)
        try:
            command = self._parse_command(content)
            self._commands[command.name](command, pending, real_s)
        except _RefusedError as refusal:
            self._socket.send(address, wire.pack(Reply(str(refusal))))
        else:
            self._pending.append(pending)

    def has_replies(self, real_s: float) -> bool:
        """Return whether a reply is ready, and send any keep-alives that are due.

        The caller commits to the record before it calls `reply`.
        """
        if self._pending and real_s >= self._keep_alive_due_s:
            self._keep_alive_due_s = real_s + KEEP_ALIVE_S
            for pending in self._pending:
                self._socket.send(pending.address, wire.pack(Reply()))
        return any(pending.done() or real_s > pending.deadline_s for pending in self._pending)

    def reply(self, checkpoint: Checkpoint, real_s: float) -> None:
        """Send the checkpoint to each client whose command is complete or overdue, or to all at the end."""
        for pending in list(self._pending):
            if checkpoint.state != RUNNING or pending.done() or real_s > pending.deadline_s:
                self._pending.remove(pending)
                self._socket.send(
                    pending.address, wire.pack(self._final_reply(pending.join_request, checkpoint))
                )

    def _final_reply(self, join_request: JoinRequest | None, checkpoint: Checkpoint) -> Reply:
        if join_request is None:
            return Reply(checkpoint=checkpoint)
        joined = [node for node in join_request.nodes if node in self._network.members]
        if len(joined) == join_request.wanted:
            return Reply(None, joined, checkpoint)
        cause = join_request.error or (
            "time ran out" if checkpoint.state == RUNNING else "the run ended first"
        )
        return Reply(f"{len(joined)} of {join_request.wanted} motes joined: {cause}", joined, checkpoint)

    def _parse_command(self, content: Any) -> Command:
        """Return the command in a request. Refuse one that is malformed, unauthorized or ill-timed."""
        if content[1:2] != [protocol.VERSION]:
            raise _RefusedError("the broker is of another DOWSN release: control it with that one")
        try:
            command = wire.convert(content[-1], Command)
        except wire.MalformedError as error:
            raise _RefusedError(f"malformed command: {error}") from error
        if not is_among(command.secret, self.secrets):
            raise _RefusedError("only the run's owner can control it")
        if command.name not in self._commands:
            raise _RefusedError("unknown command")
        if command.name not in ("status", "pause", "speed", "stop"):
            if self._motes.missing:
                raise _RefusedError("the run has not started: its first motes are still connecting")
            if self._network.ending:
                raise _RefusedError("the run is ending")
        return command

    def _require_present(self, nodes: list[int]) -> None:
        """Refuse the command unless all these motes exist and none has left the swarm for good."""
        for node in nodes:
            member = self._network.members.get(node)
            if member is None:
                raise _RefusedError(f"there is no mote {node}: `dowsn status` lists them")
            if member.state in (REMOVED, DEPLETED, FAILED):
                raise _RefusedError(f"mote {node} has left already: it is {member.state}")

    def _add(self, command: Command, pending: _PendingReply, real_s: float) -> None:
        if not 1 <= command.motes <= MAX_MOTES - self._network.roster.count(RUNNING):
            raise _RefusedError(f"a swarm holds at most {MAX_MOTES:,} motes at a time")
        if command.algorithm not in (None, *ALGORITHMS):
            raise _RefusedError("unknown algorithm")
        network = self._network
        if refusal := network.plan.refusal_of(command.algorithm) or lack_of_readings(network, command.motes):
            raise _RefusedError(refusal)
        medium, members = self._network.plan.medium, self._network.members
        if medium.radio == LINKS and all(node in members for link in medium.links for node in link[:2]):
            raise _RefusedError("a new mote would have no links: this run's radio is a list of them")
        join_request = JoinRequest(
            PlannedEvent(0, plan.JOIN, None, command.at, command.algorithm), command.motes, command.host
        )
        pending.join_request, pending.deadline_s = join_request, real_s + JOIN_S
        pending.done = lambda: (
            join_request.error is not None
            or (len(join_request.nodes) == join_request.wanted and join_request.nodes[-1] in members)
        )
        self._motes.start_motes(join_request)

    def _remove(self, command: Command, pending: _PendingReply, real_s: float) -> None:
        self._require_present(command.nodes)
        members = [self._network.members[node] for node in dict.fromkeys(command.nodes)]
        for member in members:
            self._network.submit(PlannedEvent(0, plan.REMOVE, member.id))
        pending.done = lambda: all(
            member.state in (REMOVED, DEPLETED) or (self._pacer.paused and member.pending_state)
            for member in members
        )

    def _move(self, command: Command, pending: _PendingReply, real_s: float) -> None:
        self._require_present(command.nodes)
        if len(command.nodes) != 1 or command.at is None:
            raise _RefusedError("a move takes one mote and a position")
        event = self._network.submit(PlannedEvent(0, plan.MOVE, command.nodes[0], command.at))
        pending.done = lambda: self._network.clock.now_us >= event.time_us

    def _pause(self, command: Command, pending: _PendingReply, real_s: float) -> None:
        self._require_virtual_clock()
        self._pacer.paused = True

    def _speed(self, command: Command, pending: _PendingReply, real_s: float) -> None:
        self._require_virtual_clock()
        if command.speed is not None and command.speed <= 0:
            raise _RefusedError("a speed must be above 0")
        self._pacer.speed, self._pacer.paused = command.speed, False
        self._pacer.anchor(real_s, self._network.clock.now_us)

    def _stop(self, command: Command, pending: _PendingReply, real_s: float) -> None:
        pending.done = lambda: False  # the reply is sent when the run ends
        if self._motes.missing:
            self.cancelled = True
            return
        self._network.submit(PlannedEvent(0, plan.STOP))
        if not self._network.plan.task.wall_clock:
            self._pacer.speed, self._pacer.paused = None, False

    def _require_virtual_clock(self) -> None:
        if self._network.plan.task.wall_clock:
            raise _RefusedError("this run is on the wall clock, which cannot be paused or sped up")
