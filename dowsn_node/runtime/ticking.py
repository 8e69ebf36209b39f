"""One incarnation of a mote in a process: its ticks on either clock, as the network thread drives them.

A user's objective can take hours, so its evaluations must not wait for the next tick to be safe. They go to
the broker as Progress whenever `PROGRESS_S` has passed, and once more when the broker sends Halt.
"""

import os
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from dowsn_node.mote import Mote
from dowsn_node.numerics.arithmetic import Vector
from dowsn_node.protocol import GRACE_S, Ack, Delivery, Halt, Message, MoteStatus, Report
from dowsn_node.runtime.connection import WAIT_S, BrokerConnection
from dowsn_node.runtime.flash import Flash
from dowsn_node.runtime.optimization_thread import OptimizationThread
from dowsn_node.user.environment import Environment
from dowsn_node.user.guards import UserError

PROGRESS_S = 0.25
POLL_S = 0.1  # how soon a mote with a user's objective notices Halt
HANDOVER_S = 0.05  # the longest that an evaluation waits for the one before it to be sent


class _RestartError(Exception):
    """The broker has replied with a message that ends this incarnation."""

    def __init__(self, reply: Message) -> None:
        self.reply = reply


class Ticker:
    """The exchange between one `Mote` and its broker.

    The two threads share the mote under a lock. The optimization thread holds it throughout a job, except
    while the objective is being evaluated.
    """

    def __init__(
        self,
        mote: Mote,
        environment: Environment | None,
        worker: OptimizationThread,
        connection: BrokerConnection,
        with_memory: Callable[[Report], Report],
        flash: Flash | None,
    ) -> None:
        self._mote = mote
        self._environment = environment
        self._worker = worker
        self._connection = connection
        self._with_memory = with_memory
        self._sends_progress = mote.task.objective is not None
        self._shared = self._sends_progress or mote.task.wall_clock
        self._lock = threading.Lock()
        self._stopping = False
        self._sent = threading.Event()
        self._sent_evaluations, self._sent_s = mote.evaluations, time.monotonic()
        self._evaluation_began_s = self._sent_s
        self._origin_s = self._sent_s - mote.assignment.start_us / 1e6
        self._objective = mote.objective
        self._flash = flash
        if flash:
            flash.begin(mote.assignment)
        if self._shared:
            mote.objective = self._evaluate
        if environment:
            environment.now_us = self._now_us

    def run(self) -> Message:
        """Tick until the broker restarts the mote or no longer knows it, and return that reply."""
        try:
            (self._on_wall_clock if self._mote.task.wall_clock else self._on_virtual_clock)()
        except _RestartError as restart:
            self._stop_work()
            return restart.reply

    # The network thread

    def _on_virtual_clock(self) -> NoReturn:
        """Let the threads take turns: one works up to the next tick, and the other then makes the tick."""
        mote, worker = self._mote, self._worker
        job = self._work_until_tick if self._shared else mote.work
        while True:
            if not mote.sleeps_until_tick():  # which spares two switches between the threads
                worker.start(job)
            while worker.busy:
                self._wait(WAIT_S)
            if self._connection.halted:
                self._halt()
            while mote.telemetry.has_backlog:
                self._send_progress()
            delivery = self._exchange(mote.report(mote.schedule.next_us))
            mote.hear(delivery.frames, mote.reported_us)
            if delivery.status and delivery.status.finish:
                mote.finish(delivery.status.verify)

    def _on_wall_clock(self) -> NoReturn:
        """Let the threads run side by side, with a tick whenever one is due in real time."""
        mote = self._mote
        reported_cpu_us, status = _cpu_us(), None
        while True:
            if status and status.finish:
                self._finish(status)
            else:
                self._wait_for_tick()
            if self._connection.halted:
                self._halt()
            while mote.telemetry.has_backlog:
                self._send_progress()
            with self._lock:
                report = mote.report(self._now_us())
            cpu_us = _cpu_us()
            delivery = self._exchange(report._replace(cpu_us=max(0, cpu_us - reported_cpu_us)))
            reported_cpu_us, status = cpu_us, delivery.status
            with self._lock:
                mote.hear(delivery.frames, self._now_us())

    def _wait_for_tick(self) -> None:
        """Wait on the wall clock until the next tick, the end of the mote's work, or Halt."""
        mote, schedule, worker = self._mote, self._mote.schedule, self._worker
        while not self._connection.halted:
            rest_s = (mote.next_start_us - self._now_us()) / 1e6
            can_work = mote.has_work and not mote.asleep and rest_s <= 0
            if (can_work or mote.side.probe) and not (worker.busy or self._stopping):
                worker.start(self._work_freely)
            if (wait_s := (schedule.next_us - self._now_us()) / 1e6) <= 0:
                break
            wait_s = min(wait_s, rest_s) if rest_s > 0 else wait_s
            working = worker.busy
            self._wait(min(wait_s, WAIT_S))
            if working and not (worker.busy or mote.has_work):
                break
        if self._sends_progress and schedule.end_us is not None and self._now_us() >= schedule.end_us:
            self._stop_work(GRACE_S)

    def _finish(self, status: MoteStatus) -> None:
        """End the work on the wall clock, after the evaluation under way and any verification or probe."""
        self._stop_work(None if status.verify or status.probe else GRACE_S)
        with self._lock:
            self._mote.finish(status.verify)
        if (status.verify and self._mote.has_work) or self._mote.side.probe:
            self._stopping = False
            self._worker.start(self._work_freely)
            while self._worker.busy:
                self._wait(WAIT_S)

    def _halt(self) -> NoReturn:
        """Send all that the mote has finished, and wait for the broker to shut it down or restart it."""
        if self._worker.busy:  # the evaluation under way may outlast the broker's patience
            self._send_progress()
        self._stop_work()
        while self._mote.telemetry.has_backlog:
            self._send_progress()
        while True:
            self._send_progress(halted=True)  # repeated, so that a broker that resumes hears of the mote
            due_s = time.monotonic() + WAIT_S
            while time.monotonic() < due_s:
                time.sleep(POLL_S / 5)
                self._connection.poll_messages(POLL_S / 5)

    def _stop_work(self, timeout_s: float | None = None) -> None:
        """Let no further evaluation start, and wait for the one under way."""
        self._stopping, waited_s = True, 0.0
        while self._worker.busy and (timeout_s is None or waited_s < timeout_s):
            self._worker.wait(POLL_S)
            self._connection.poll_messages(POLL_S)
            waited_s += POLL_S

    def _wait(self, seconds: float) -> None:
        """Wait for the job for at most this long. If it goes on, heed the broker and send any progress."""
        worker = self._worker
        if self._sends_progress:
            seconds = min(seconds, POLL_S)
        was_busy = worker.busy
        worker.wait(seconds)
        if worker.busy == was_busy:
            self._connection.poll_messages(seconds)
            is_due = self._connection.halted or time.monotonic() - self._sent_s >= PROGRESS_S
            if self._sends_progress and is_due and self._mote.evaluations != self._sent_evaluations:
                self._send_progress()

    def _send_progress(self, *, halted: bool = False) -> None:
        with self._lock:
            progress = self._mote.progress(self._now_us(), halted=halted)
        self._sent_evaluations, self._sent_s = progress.evaluations, time.monotonic()
        self._sent.set()
        if type(reply := self._connection.request(progress)) not in (Ack, Halt):
            raise _RestartError(reply)

    def _exchange(self, report: Report) -> Delivery:
        """Send a report, and return the frames that the broker answers it with."""
        reply = self._connection.request(self._with_memory(report))
        if self._sends_progress:
            self._sent_evaluations, self._sent_s = report.evaluations, time.monotonic()
        if type(reply) is not Delivery:
            if type(reply) is Halt:
                self._halt()
            raise _RestartError(reply)
        if reply.status and self._environment:
            self._environment.status = reply.status
            self._mote.heed(reply.status)
        return reply

    def _now_us(self) -> int:
        if self._mote.task.wall_clock:
            return round((time.monotonic() - self._origin_s) * 1e6)
        return self._mote.clock_us

    # The optimization thread

    def _work_until_tick(self) -> None:
        with self._lock:
            self._evaluation_began_s = time.monotonic()
            self._mote.work(self._pause)

    def _work_freely(self) -> None:
        mote = self._mote
        with self._lock:
            try:
                while (mote.has_work or mote.side.probe) and not self._pause():
                    if mote.side.probe:
                        mote.side.answer_probe(mote.objective)
                        continue
                    if mote.asleep or self._rests() or (trial := mote.ask()) is None:
                        break
                    if mote.task.eval_interval_us:
                        mote.next_start_us = self._now_us() + mote.task.eval_interval_us
                    fitness = mote.objective(trial)
                    if mote.has_work:  # else it was told to finish, and has given up on this evaluation
                        mote.tell(fitness, self._now_us())
            except UserError as error:
                mote.fail(error)

    def _rests(self) -> bool:
        """Return whether the mote is sleeping out the interval between two evaluations."""
        return bool(self._mote.task.eval_interval_us) and self._now_us() < self._mote.next_start_us

    def _pause(self) -> bool:
        """Return whether to stop before the next evaluation. After a slow one, wait until that is sent.

        The next one may hold the GIL for as long as it takes, and the network thread could then send nothing.
        """
        if self._sends_progress and time.monotonic() - self._evaluation_began_s >= PROGRESS_S:
            self._sent.clear()
            self._lock.release()
            try:
                self._worker.wake()
                self._sent.wait(HANDOVER_S)
                time.sleep(0.001)  # for the message to reach libzmq
            finally:
                self._lock.acquire()
        self._evaluation_began_s = time.monotonic()
        return self._stopping or self._connection.halted or self._worker.exiting

    def _evaluate(self, x: Vector) -> float:
        if flash := self._flash:
            telemetry = self._mote.telemetry
            flash.note(x, self._mote.evaluations, telemetry.invalid, telemetry.own_best)
        self._lock.release()
        try:
            return self._objective(x)
        finally:
            if flash:
                flash.erase()
            self._lock.acquire()


def _cpu_us() -> int:
    """Return the CPU time of this process, with that of the children that it has waited for."""
    times = os.times()
    return round((times.user + times.system + times.children_user + times.children_system) * 1e6)
