"""The entry point of the broker's process.

Standard input is the pipe from the parent, the launcher. It brings the config and later requests, and the run
is interrupted when it closes. Standard output carries the broker's messages to the launcher.
"""

import contextlib
import os
import queue
import signal
import sys
import threading

from dowsn_broker.service.messages import BROKER_MESSAGES, LAUNCHER_MESSAGES, BrokerConfig, BrokerMessage
from dowsn_broker.service.session import Session
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_node import wire
from dowsn_node.formulations.evidence import RUNNING

_messages: queue.SimpleQueue[BrokerMessage | None] = queue.SimpleQueue()


def _notify(message: BrokerMessage) -> None:
    """Queue a message for the launcher. Skip a progress checkpoint if earlier messages are still waiting."""
    progress = isinstance(message, Checkpoint) and message.state == RUNNING
    if not progress or _messages.empty():  # a launcher that does not read must not hold up the swarm
        _messages.put(message)


def _write_messages() -> None:
    """Write the queued messages to standard output, until None is queued or the pipe breaks."""
    with contextlib.suppress(BrokenPipeError):
        while (message := _messages.get()) is not None:
            wire.write_message(sys.stdout.buffer, (BROKER_MESSAGES.index(type(message)), message))


def _read_requests(session: Session) -> None:
    """Pass the launcher's requests to the session, and interrupt the run when the pipe closes."""
    with contextlib.suppress(EOFError):
        while True:
            index, request = wire.read_message(sys.stdin.buffer)
            session.requests.put(wire.convert(request, LAUNCHER_MESSAGES[index]))
    session.interrupt()


def main() -> None:
    """Read the config from standard input, and run one session with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the launcher decides what Ctrl-C means
    try:
        session = Session(wire.convert(wire.read_message(sys.stdin.buffer), BrokerConfig), _notify)
    except EOFError:
        return
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: session.interrupt())
    writer = threading.Thread(target=_write_messages, daemon=True)
    writer.start()
    threading.Thread(target=_read_requests, args=(session,), daemon=True).start()
    session.run()
    _messages.put(None)
    writer.join()


try:
    main()
except BaseException:
    sys.excepthook(*sys.exc_info())
    os._exit(1)
os._exit(0)  # the interpreter's own exit would wait for the thread that reads standard input
