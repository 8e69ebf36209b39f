"""The spawner's entry point, which loads the user's code, reads its config and starts the motes.

Standard input is the parent pipe. It carries a `PackedCode` and then a `SpawnConfig`, and closes when the
launcher exits. The first line of output has the same form in every release: GREETING, the protocol version
and, under ssh, the address that the launcher connected from.
"""

import contextlib
import io
import os
import select
import signal
import sys
from collections.abc import Iterator
from typing import IO

from dowsn_node import protocol, wire
from dowsn_node.algorithms import class_of, spec_of
from dowsn_node.formulations import check_spec, formulation
from dowsn_node.runtime.config import SpawnConfig
from dowsn_node.runtime.process import ERROR_PREFIX, MoteProcess
from dowsn_node.runtime.spawner import GREETING, READY, Spawner
from dowsn_node.user import blas, cleanup
from dowsn_node.user.guards import NO_USER_CODE, LoadedCode, UserError
from dowsn_node.user.packed import PackedCode


def main() -> int:
    """Run this process as a spawner, or as a single mote with `--mote`, and return its exit status."""
    signal.signal(signal.SIGINT, lambda *_: None)  # the launcher decides what Ctrl-C means
    as_mote = sys.argv[1:] == ["--mote"]
    del sys.argv[1:]
    blas.limit_threads()
    parent_pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="replace")
    if not as_mote:
        print(GREETING, protocol.VERSION, *os.environ.get("SSH_CONNECTION", "").split()[:1])
    with contextlib.suppress(EOFError), contextlib.ExitStack() as stack:
        return _serve(parent_pipe, as_mote, stack)
    return 0


def _serve(parent_pipe: IO[bytes], as_mote: bool, stack: contextlib.ExitStack) -> int:
    """Load the code and config from the parent pipe, run the motes, and return an exit status."""
    code, loaded_code = wire.convert(wire.read_message(parent_pipe), PackedCode), NO_USER_CODE
    if as_mote:
        config = wire.convert(wire.read_message(parent_pipe), SpawnConfig)
        return _run_as_mote(config, code, stack)
    if not code.is_empty:
        try:
            with _exit_if_launcher_dies(parent_pipe):
                loaded_code = _load(code, stack)
        except UserError as error:
            print(f"{ERROR_PREFIX}{error}")
            return 1
    print(READY)
    config = wire.convert(wire.read_message(parent_pipe), SpawnConfig)
    if not code.is_empty and _is_unsafe_to_fork():
        config = config._replace(fork=False)
    if config.connect_timeout_s:
        from dowsn_node.runtime.handshake import UnreachableError, wait_for_broker

        try:
            with _exit_if_launcher_dies(parent_pipe):
                access = wait_for_broker(config.access, config.connect_timeout_s, print)
        except UnreachableError as error:
            print(f"{ERROR_PREFIX}{error}")
            return 1
        motes = "1 mote" if config.motes == 1 else f"{config.motes} motes"
        print(f"reached {config.access.endpoint}: starting {motes}")
        config = config._replace(access=access)
    return Spawner(config, code, loaded_code, parent_pipe).run()


def _run_as_mote(config: SpawnConfig, code: PackedCode, stack: contextlib.ExitStack) -> int:
    """Run one mote in this fresh interpreter. Return an exit status only if its code cannot be loaded."""
    process = MoteProcess(config, code)
    if config.crash:  # loading may take longer than the broker waits before it gives a mote up
        process.connect()
    try:
        loaded_code = NO_USER_CODE if code.is_empty else _load(code, stack)
    except UserError as error:
        print(f"{ERROR_PREFIX}{error}")
        return 1
    else:
        process.run(loaded_code)


def _is_unsafe_to_fork() -> bool:
    """Return whether importing the user's code has started threads, or has opened gzip files.

    A fork would lose the first and garble the second.
    """
    import psutil

    return psutil.Process().num_threads() > 1 or cleanup.has_encoded_files()


def _load(code: PackedCode, stack: contextlib.ExitStack) -> LoadedCode:
    """Load the user's code for as long as the stack is open, or raise UserError."""
    from dowsn_node.user import child_processes, loading, log_forwarding

    loading.prepare_process(code)
    rules = formulation(code.formulation).rules  # imported before the fork, so that the motes share it
    if "objective" in code.sources and "algorithm" not in code.sources:
        class_of(rules.algorithm)  # likewise, as they most likely run it
    loaded_code = stack.enter_context(loading.loaded(code))
    if loaded_code.algorithm:
        check_spec(code.formulation, code.sources["algorithm"].label, spec_of(loaded_code.algorithm))
    child_processes.pass_on(code)
    if code.loggers:
        log_forwarding.forward(code.loggers, replace=code.pickled is not None)
    return loaded_code


@contextlib.contextmanager
def _exit_if_launcher_dies(parent_pipe: IO[bytes]) -> Iterator[None]:
    """Exit the process if the parent pipe closes during the `with` block.

    A timer signal polls the pipe, because a thread would make forking unsafe.
    """
    hang_up_poll = select.poll()
    hang_up_poll.register(parent_pipe, select.POLLHUP | getattr(select, "POLLRDHUP", 0))

    def check_pipe(*_: object) -> None:
        if hang_up_poll.poll(0):
            os._exit(0)

    signal.signal(signal.SIGALRM, check_pipe)
    signal.setitimer(signal.ITIMER_REAL, 0.25, 0.25)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def run() -> None:
    """Run `main` and exit the process at once with its status."""
    status = main()
    sys.stdout.flush()
    os._exit(status)  # a normal exit would wait for any thread that the user's module started
