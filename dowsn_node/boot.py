"""A spawner's start: it greets, loads the user's code, takes its order and reaches its broker.

Standard input brings a `Code` and then an `Order`, and is the lifeline. The first line of output is the same
in every release: GREETING, the protocol version and, under ssh, the address that the launcher came from.
"""

import contextlib
import io
import os
import select
import signal
import sys
from collections.abc import Iterator
from typing import IO

import psutil

from dowsn_node import protocol, wire
from dowsn_node.process import COMPLAINT, MoteProcess
from dowsn_node.spawner import GREETING, READY, Order, Spawner
from dowsn_node.user import code as user_code
from dowsn_node.user.code import Code
from dowsn_node.user.guards import NOTHING, UserError


def main() -> int:
    signal.signal(signal.SIGINT, lambda *_: None)  # the launcher decides what Ctrl-C means
    as_mote = sys.argv[1:] == ["--mote"]
    del sys.argv[1:]
    lifeline = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="replace")
    if not as_mote:
        print(GREETING, protocol.VERSION, *os.environ.get("SSH_CONNECTION", "").split()[:1])
    with contextlib.suppress(EOFError), contextlib.ExitStack() as stack:
        return _serve(lifeline, as_mote, stack)
    return 0


def _serve(lifeline: IO[bytes], as_mote: bool, stack: contextlib.ExitStack) -> int:
    def scratch() -> str:
        import tempfile

        return stack.enter_context(tempfile.TemporaryDirectory(prefix="dowsn-"))

    code, supplied = wire.convert(wire.read_message(lifeline), Code), NOTHING
    if not code.is_empty:
        user_code.settle(code)
        try:
            with contextlib.nullcontext() if as_mote else _minding(lifeline):
                code = user_code.unpacked(code, scratch)
                supplied = user_code.load(code)
        except UserError as error:
            print(f"{COMPLAINT}{error}")
            return 1
    if not as_mote:
        print(READY)
    order = wire.convert(wire.read_message(lifeline), Order)
    if as_mote:
        MoteProcess(order.access, order.patience_s, supplied, code.labels).run()
    if (
        not code.is_empty and psutil.Process().num_threads() > 1
    ):  # the import made threads, which a fork loses
        order = order._replace(fork=False)
    if order.reach_s:
        from dowsn_node.reach import UnreachableError, reach

        try:
            with _minding(lifeline):
                access = reach(order.access, order.reach_s, print)
        except UnreachableError as error:
            print(f"{COMPLAINT}{error}")
            return 1
        print(f"reached {order.access.endpoint}: starting {order.motes} mote{'s' * (order.motes != 1)}")
        order = order._replace(access=access)
    return Spawner(order, code, supplied, lifeline).run()


@contextlib.contextmanager
def _minding(lifeline: IO[bytes]) -> Iterator[None]:
    """Ends the process if the launcher goes meanwhile. A thread would rule out forking."""
    hung_up = select.poll()
    hung_up.register(lifeline, select.POLLHUP | getattr(select, "POLLRDHUP", 0))

    def look(*_: object) -> None:
        if hung_up.poll(0):
            os._exit(0)

    signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, 0.25, 0.25)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def run() -> None:
    code = main()
    sys.stdout.flush()
    os._exit(code)  # the interpreter's own exit would wait for any thread of the user's module
