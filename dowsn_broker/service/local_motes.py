"""The `MoteDriver` for motes that run inside the broker's own process."""

import contextlib
import os
import platform
import time
from collections import deque
from typing import Any

import psutil

from dowsn_broker.service.driver import JoinRequest
from dowsn_broker.simulation.network import Network, OutgoingMessage
from dowsn_broker.simulation.plan import Plan
from dowsn_node.algorithms import spec_of
from dowsn_node.mote import Mote
from dowsn_node.protocol import Assignment, Delivery, Report, Shutdown
from dowsn_node.user import blas
from dowsn_node.user.environment import Environment, SharedProcess
from dowsn_node.user.evaluation import in_one_call
from dowsn_node.user.guards import NO_USER_CODE, Aborted, LoadedCode

SLICE_S = 0.1  # how long evaluations may go on before a session gets to commit and to take commands


def as_in_processes(plan: Plan, loaded_code: LoadedCode) -> contextlib.AbstractContextManager[None]:
    """Return a context in which this process's numpy computes as a mote's would, if the run uses numpy."""
    algorithms = {plan.algorithm, *(event.algorithm for event in plan.events)}
    uses_numpy = loaded_code != NO_USER_CODE or any(
        name and spec_of(name).own_messages for name in algorithms
    )
    return blas.one_thread() if uses_numpy else contextlib.nullcontext()


class LocalMotes:
    """A driver that connects `Mote` objects to the `Network` by plain calls, with no socket."""

    missing = 0

    def __init__(
        self, network: Network, loaded_code: LoadedCode = NO_USER_CODE, *, live: bool = False
    ) -> None:
        """In a `live` run, which a user may watch or interrupt, `deliver` can stop between evaluations."""
        self.evaluating = False
        """Whether the user's objective is being called. Only a live run keeps track of that."""
        self.spoilt = False
        """Whether the evaluation under way must not count, as Ctrl-C has ended a program that it runs."""
        self._network = network
        network.responder = self._respond
        loaded_code = in_one_call(loaded_code)
        self._objective = loaded_code.objective
        self._pause = self._time_to_pause if live and loaded_code.objective else None
        self._loaded_code = loaded_code._replace(objective=self._evaluate) if self._pause else loaded_code
        self._environments: dict[int, Environment] = {}
        self._process = SharedProcess()
        self._motes: dict[int, Mote] = {}
        self._waiting: deque[OutgoingMessage] = deque()
        self._paused_node: int | None = None
        self._halted = False
        self._slice_end_s = 0.0
        self._host = platform.node()
        self._memory_bytes = psutil.Process().memory_info().rss

    @property
    def busy(self) -> bool:
        """Return whether some motes have yet to get their messages or to reach their next ticks."""
        return bool(self._waiting) or self._paused_node is not None

    def deliver(self) -> None:
        """Hand each message in the network's outbox to its mote, and collect the mote's next report.

        Raise Aborted if the user's objective was interrupted.
        """
        self._waiting += self._network.outbox
        self._network.outbox = []
        self._slice_end_s = time.monotonic() + SLICE_S
        try:
            self._run_waiting_motes()
        finally:
            self._process.restore()

    def _run_waiting_motes(self) -> None:
        waiting, has_user_code = self._waiting, self._loaded_code != NO_USER_CODE
        if (node := self._paused_node) is not None and not self._halted:
            self._process.enter(self._environments[node])
            self._work(node)
        while waiting and self._paused_node is None and not self._halted:
            node, message = waiting.popleft()
            if isinstance(message, Shutdown):
                self._motes.pop(node, None)
                self._environments.pop(node, None)
            elif has_user_code:
                self._run_in_environment(node, message)
            else:
                self._hand_over(node, message)
                self._work(node)

    def _respond(self, node: int, frames: list[tuple[int, bytes]]) -> Report | None:
        """Run a mote to its next tick at once, which spares its messages and its promise.

        At the end of a slice it declines once. The clock then waits for that mote within a period, and its
        caller gets a turn.
        """
        if time.monotonic() > self._slice_end_s and not self._network.outbox:
            return None
        mote = self._motes[node]
        mote.hear(frames, mote.reported_us)
        mote.work()
        return mote.report(mote.schedule.next_us)

    def _run_in_environment(self, node: int, message: Delivery | Assignment) -> None:
        if isinstance(message, Assignment):
            self._process.restore()
            self._environments[node] = Environment(message, self._loaded_code.workdir)
        environment = self._environments[node]
        environment.status = message.status or environment.status
        if isinstance(message, Assignment) or self._loaded_code.algorithm:
            self._process.enter(environment)
        mote = self._hand_over(node, message)
        environment.now_us = lambda: mote.clock_us
        if environment.error:
            mote.fail(environment.error)
        if not mote.sleeps_until_tick():  # a tick that calls no code of the user's needs no environment
            self._process.enter(environment)
        self._work(node)

    def _hand_over(self, node: int, message: Delivery | Assignment) -> Mote:
        """Give a mote its frames, or create it from its assignment."""
        if isinstance(message, Delivery):
            mote = self._motes[node]
            if message.status:
                mote.heed(message.status)
            mote.hear(message.frames, mote.reported_us)
            if message.status and message.status.finish:
                mote.finish(message.status.verify)
        else:
            mote = self._motes[node] = Mote(message, self._loaded_code)
            member = self._network.members[node]
            member.pid, member.host, member.process_bytes = os.getpid(), self._host, self._memory_bytes
        return mote

    def _work(self, node: int) -> None:
        """Let a mote work, and give the network its report, or its progress if it stops before its tick."""
        mote, self._paused_node = self._motes[node], node
        try:
            if mote.work(self._pause):
                self._paused_node = None
                self._network.receive_report(node, mote.report(mote.schedule.next_us))
        finally:
            if self._paused_node is not None:
                while mote.telemetry.has_backlog:
                    self._network.receive_progress(node, mote.progress(mote.clock_us))
                self._network.receive_progress(node, mote.progress(mote.clock_us))

    def _time_to_pause(self) -> bool:
        return self._halted or time.monotonic() > self._slice_end_s

    def _evaluate(self, *arguments: Any) -> Any:
        assert self._objective
        try:
            self.evaluating = True
            answer = self._objective(*arguments)
            if self.spoilt:
                raise Aborted
            return answer
        except BaseException as error:
            # Ctrl-C also reaches a program that the objective has started, which then fails.
            if self._halted or isinstance(error, KeyboardInterrupt):
                raise Aborted from None
            raise
        finally:
            self.evaluating = False

    def halt(self) -> None:
        """Let `deliver` return after the evaluation under way, and call no code of the user's again."""
        self._halted = True

    def has_halted(self) -> bool:
        """Return True, as a mote in this process passes on its evaluations whenever it stops."""
        return True

    def receive(self, address: bytes, content: Any, real_s: float) -> None:
        """Ignore a message from the socket, since no mote process is expected."""

    def watch(self, real_s: float) -> None:
        """Do nothing, since there is no mote process that could connect or fail."""

    def start_motes(self, join_request: JoinRequest) -> None:
        """Submit a join event for each requested mote, or refuse a request for another host."""
        if join_request.host:
            join_request.error = "a run that is in process has no motes on other hosts"
            return
        join_request.nodes = [
            self._network.submit(join_request.join).node or 0 for _ in range(join_request.wanted)
        ]

    def dismiss(self) -> None:
        self._motes.clear()
