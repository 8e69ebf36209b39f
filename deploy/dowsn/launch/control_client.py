"""The client that sends commands to a running broker, from its launcher or from another terminal."""

import difflib
from collections.abc import Callable, Sequence
from typing import Any

import zmq

from dowsn.errors import InputError, RunError, TellUser, short_repr
from dowsn.importers.hosts import parse_host
from dowsn.importers.rows import folded, whole_number
from dowsn.result import Result, result_of
from dowsn.scenario.events import ALGORITHM, MOTE_ID
from dowsn.support.values import Integer, Point, Speed
from dowsn_broker.service import control
from dowsn_broker.service.control import Command, Reply
from dowsn_broker.simulation.plan import MAX_MOTES
from dowsn_node import protocol, wire
from dowsn_node.runtime import connection

SILENCE_S = 15.0
LABEL_PREFIX = "label="  # marks a word as a label, though it is also a mote's id
RUN_OVER_MESSAGE = "the run is over: to change a swarm while it runs, start it with --speed 1 or --forever"


class RunOverError(InputError):
    """The run ended before the broker could accept a command."""


class ControlClient:
    """Sends commands to a running broker.

    Each method checks its arguments, waits for the broker's reply and returns the run's result at that
    moment. A command that the broker refuses raises InputError.
    """

    def __init__(self, access: connection.BrokerAccess, alive: Callable[[], bool] = lambda: True) -> None:
        """Make a client. `access.token` is the control secret, and `alive` says if the broker runs."""
        self._access = access
        self._alive = alive

    def status(self) -> Result:
        return self._command("status")[1]

    def add(self, count: Any, algorithm: Any, at: Any, host: Any = None) -> tuple[list[int], Result]:
        """Start `count` motes, and return their ids and the run's result once they have joined."""
        return self._command(
            "add",
            motes=Integer(1, MAX_MOTES).check("count", count),
            algorithm=None if algorithm is None else ALGORITHM.check("algorithm", algorithm),
            at=None if at is None else Point().check("at", at),
            host=None if host is None else str(parse_host(str(host))),
        )

    def ids_of(self, motes: Sequence[Any], tell_user: TellUser) -> list[int]:
        """Return the id of each of these motes, which is given by its id or, as text, by its label.

        A word that is both the id of one mote and the label of another is the id, and the user is told so.
        """
        nodes = self.status().nodes if any(isinstance(mote, str) for mote in motes) else []
        labels = {node.id: node.label for node in nodes}
        return [_id_of(mote, labels, tell_user) for mote in motes]

    def remove(self, nodes: Sequence[Any]) -> Result:
        return self._command("remove", nodes=[MOTE_ID.check("an id", node) for node in nodes])[1]

    def move(self, node: Any, position: Sequence[Any]) -> Result:
        at = Point().check("a position", position)
        return self._command("move", nodes=[MOTE_ID.check("an id", node)], at=at)[1]

    def pause(self) -> Result:
        return self._command("pause")[1]

    def speed(self, speed: Any) -> Result:
        speed = Speed().check("speed", speed)
        return self._command("speed", speed=None if speed == "max" else speed)[1]

    def stop(self) -> Result:
        return self._command("stop")[1]

    def _command(self, name: str, **details: Any) -> tuple[list[int], Result]:
        """Send one command on a new connection, and return the ids of any new motes and the result."""
        if not self._alive():
            raise RunOverError(RUN_OVER_MESSAGE)
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        with context, connection.connect(context, self._access) as socket:
            socket.send(
                wire.pack((control.MARK, protocol.VERSION, Command(self._access.token, name, **details)))
            )
            reply = self._wait_for_reply(socket)
        if reply.checkpoint is None:
            raise InputError(reply.error)
        if reply.error:
            raise RunError(reply.error, result_of(reply.checkpoint))
        return reply.nodes, result_of(reply.checkpoint)

    def _wait_for_reply(self, socket: "zmq.Socket[bytes]") -> Reply:
        """Return the broker's reply, skipping the empty ones that only show that it is alive."""
        silent_s, alive = 0.0, True
        while silent_s < SILENCE_S:
            try:
                reply = wire.convert(wire.unpack(connection.receive_rest(socket, socket.recv())), Reply)
            except zmq.Again:
                if not alive:
                    raise RunOverError(RUN_OVER_MESSAGE) from None
                # Wait once more after the broker has ended, because its reply may still be in transit.
                silent_s, alive = silent_s + connection.WAIT_S, self._alive()
            except wire.MalformedError:
                raise RunError("the broker is of another DOWSN release: control it with that one") from None
            else:
                if reply.error or reply.checkpoint:
                    return reply
                silent_s = 0.0
        raise RunError(f"the broker at {self._access.endpoint} has not answered for {SILENCE_S:g} s")


def _id_of(mote: Any, labels: dict[int, str | None], tell_user: TellUser) -> int:
    """Return the id that `mote` names, given the label or None of each mote by its id."""
    if not isinstance(mote, str) or not any(labels.values()):
        return MOTE_ID.check("an id", mote)
    word, number = mote.removeprefix(LABEL_PREFIX), whole_number(mote)
    labelled = [node for node, label in labels.items() if label == word] or [
        node for node, label in labels.items() if label and folded(label) == folded(word)
    ]
    if number is not None and (number in labels or not labelled):
        if labelled and number not in labelled:
            tell_user(
                f"{word} is taken as an id: for the label of mote {labelled[0]}, write {LABEL_PREFIX}{word}"
            )
        return MOTE_ID.check("an id", mote)
    if len(labelled) > 1:
        raise InputError(
            f"motes {labelled[0]} and {labelled[1]} both have the label {short_repr(word)}: give an id"
        )
    if not labelled:
        known = [label for label in labels.values() if label]
        nearest = difflib.get_close_matches(word[:100], known, n=1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else "`dowsn status` lists them"
        raise InputError(f"there is no mote with the id or label {short_repr(word)}: {hint}")
    return labelled[0]
