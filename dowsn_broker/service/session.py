"""The broker's loop, which connects a `Network` to its motes, paces it and records it.

The loop runs in the broker's process, or in the caller's for an in-process run. Either way it talks to its
launcher through the messages in `messages`.
"""

import contextlib
import os
import queue
import time
from collections.abc import Callable
from pathlib import Path

from dowsn_broker.record import control_file
from dowsn_broker.record.folder import RecordError
from dowsn_broker.record.writer import Writer
from dowsn_broker.service import control, gc_tuning
from dowsn_broker.service.auth import ExternalEndpoint
from dowsn_broker.service.control import Control
from dowsn_broker.service.driver import JoinRequest, MoteDriver
from dowsn_broker.service.local_motes import LocalMotes, as_in_processes
from dowsn_broker.service.messages import (
    BindResult,
    BrokerConfig,
    BrokerMessage,
    HistoryRows,
    LauncherMessage,
    Listening,
    NewBest,
    NewReadings,
    Proceed,
    Remark,
    SpawnFailure,
    SpawnRequest,
    Suspend,
)
from dowsn_broker.service.pacing import Pacer
from dowsn_broker.service.remote_motes import RemoteMotes
from dowsn_broker.service.sockets import BindError, BrokerSocket
from dowsn_broker.simulation.checkpoint import Checkpoint, LiveState
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.network import Network
from dowsn_broker.simulation.plan import STOP, PlannedEvent
from dowsn_node.formulations.evidence import INTERRUPTED, RUNNING
from dowsn_node.protocol import GRACE_S
from dowsn_node.user.guards import NO_USER_CODE, Aborted, LoadedCode

COMMIT_S = 0.25  # the usual interval between commits to the record
COMMIT_SHARE = 0.1  # commits take at most this share of the broker's time, so a huge swarm has fewer
HALT_S = GRACE_S + 0.5  # how long a run that is cut short waits for the evaluations under way
IDLE_S = 0.05  # the longest that one turn of the loop waits


class Session:
    """One run of the broker, from opening the record and the socket to the final checkpoint."""

    def __init__(
        self,
        config: BrokerConfig,
        notify: Callable[[BrokerMessage], None],
        loaded_code: LoadedCode = NO_USER_CODE,
    ) -> None:
        """Prepare a run. `notify` is called with each message for the launcher.

        `loaded_code` is the user's code, which only an in-process run needs.
        """
        self.interrupted = False
        self.aborted = False
        """Whether an evaluation in this process was abandoned, as by a KeyboardInterrupt."""
        self.requests: queue.SimpleQueue[LauncherMessage] = queue.SimpleQueue()
        """The launcher's messages that wait to be handled. Another thread may add to them."""
        self._config = config
        self._notify = notify
        self._journal = Journal() if config.out else None
        self._network = Network(config.plan, self._journal, config.saved)
        self._pacer = Pacer(config.speed, catch_up=config.plan.task.wall_clock)
        self._motes: MoteDriver = LocalMotes(self._network, loaded_code, live=True)
        self._numpy = (
            as_in_processes(config.plan, loaded_code) if config.in_process else contextlib.nullcontext()
        )
        self._reports_bests = config.reports_bests
        self._last_reported_best = self._network.judge.solution
        self._network.pauses_at_bests = config.reports_bests and not config.plan.task.wall_clock
        self._socket: BrokerSocket | None = None
        self._control: Control | None = None
        self._writer: Writer | None = None
        self._started = self._suspended = False
        self._all_dead = False
        self._missing, self._last_arrival_s = -1, 0.0
        self._commit_due_s = 0.0

    @property
    def is_evaluating(self) -> bool:
        """Whether this process is inside a call of the user's objective."""
        return isinstance(self._motes, LocalMotes) and self._motes.evaluating

    def interrupt(self, *, discard: bool = False) -> None:
        """End the run as interrupted. Another thread or a signal handler may call this.

        With `discard`, an evaluation that is under way in this process does not count when it returns.
        """
        if discard and isinstance(self._motes, LocalMotes):
            self._motes.spoilt = True
        self.interrupted = True
        self._motes.halt()

    def run(self) -> None:
        """Run until the swarm ends, fails or is interrupted, and send the final checkpoint last."""
        try:
            failure = None
            try:
                self._open()
                with self._numpy, gc_tuning.raised_threshold(self._network.processes_needed):
                    self._loop()
                self._report_best()  # a judge's last measurement comes after the last tick
            except Aborted:
                self.interrupted = self.aborted = True
            except (RecordError, BindError) as error:
                failure = self._network.error = str(error)
            self._wind_up()
            final = self._checkpoint(last=True)
            try:
                self._write(final, to_record=failure is None)
            except RecordError as error:
                self._network.error = str(error)
                final = self._checkpoint(last=True)
            if not (self._suspended and final.state == INTERRUPTED):
                self._motes.dismiss()
        finally:
            self._close_files()
        if self._control:
            self._control.reply(final, time.monotonic())
        if self._socket:
            if self._socket.malformed:
                self._notify(Remark(f"the broker ignored {self._socket.malformed} malformed messages"))
            self._socket.close()
        self._notify(final)

    def _open(self) -> None:
        """Open the record and the socket, where the config asks for them, and tell the launcher."""
        config = self._config
        if config.out:
            self._writer = Writer(Path(config.out), config.lock_id, self._remark)
        if config.secret is None:
            return
        socket = self._socket = BrokerSocket(
            config.failure_timeout_s, self._network.processes_needed, self._remark
        )
        if not config.in_process:
            self._motes = RemoteMotes(
                self._network,
                socket,
                config.token,
                config.failure_timeout_s,
                config.patience_s,
                self._request_spawn,
                self._remark,
            )
        self._control = Control(socket, config.secret, self._network, self._motes, self._pacer)
        if config.out:
            control_file.write(Path(config.out), config.lock_id, socket.endpoint, config.secret)
        self._notify(Listening(socket.endpoint, self._motes.missing))

    def _loop(self) -> None:
        network, motes = self._network, self._motes
        while not (network.over or network.error or self.interrupted):
            real_s = time.monotonic()
            while not self.requests.empty():
                self._handle_request(self.requests.get())
            if not (self._started or network.error):
                self._try_to_start(real_s)
            if self._started:
                network.advance(self._pacer.limit_us(real_s, network.clock.now_us))
                self._report_best()  # before the motes work on, which takes long in process
                if not network.error:
                    motes.deliver()
            replies = self._control is not None and self._control.has_replies(real_s)
            if (replies or real_s >= self._commit_due_s) and not network.over:
                self._commit(awaited=replies)
            self._receive_messages(0.0 if network.over else self._wait_s())
            motes.watch(time.monotonic())

    def _wind_up(self) -> None:
        """Count what a user's objective has finished since the motes' last ticks, if the run is cut short."""
        network = self._network
        if not (self._started and network.plan.task.objective and network.roster.count(RUNNING)):
            return
        self._motes.halt()
        self._started = False  # which keeps the clock where it is
        deadline_s = time.monotonic() + HALT_S
        while not self._motes.has_halted() and time.monotonic() < deadline_s:
            resend_s = time.monotonic() + IDLE_S
            while time.monotonic() < resend_s:
                self._receive_messages(IDLE_S / 5)
            self._motes.watch(time.monotonic())
        network.resumes.wind_up()

    def _report_best(self) -> None:
        """Send a new best solution to the launcher and, if the clock is held, wait a little for a reply."""
        network = self._network
        if self.interrupted:
            return
        if self._reports_bests and (best := network.judge.solution) and best != self._last_reported_best:
            self._last_reported_best = best
            evaluations = sum(member.evaluations for member in network.members.values())
            self._notify(NewBest(best, evaluations, network.judge.improvements))
        if network.clock.held and not network.over and not self.interrupted:
            with contextlib.suppress(queue.Empty):
                self._handle_request(self.requests.get(timeout=IDLE_S))

    def _proceed(self, stop: bool) -> None:
        """Release the clock that a new best solution held, and stop the run if the launcher says so."""
        self._network.clock.held = False
        if stop:
            self._reports_bests = self._network.pauses_at_bests = False
            self._network.submit(PlannedEvent(0, STOP))

    def _handle_request(self, request: LauncherMessage) -> None:
        """Act on one message from the launcher."""
        if isinstance(request, Proceed):
            self._proceed(request.stop)
            return
        if isinstance(request, NewReadings):
            self._network.roster.change_readings(request.readings)
            return
        remote_motes = self._motes
        assert isinstance(remote_motes, RemoteMotes)
        assert self._socket
        assert self._control
        match request:
            case SpawnFailure(token, cause) if token in remote_motes.join_requests:
                remote_motes.join_requests.pop(token).error = cause
            case SpawnFailure(self._config.token, cause) if not self._started:
                self._network.error = f"the motes did not start: {cause}"
            case Suspend():
                self._suspended = True
                self.interrupt()
            case ExternalEndpoint():
                try:
                    self._notify(BindResult(self._socket.open(request)))
                except BindError as error:
                    self._notify(BindResult(None, str(error)))
                    return
                remote_motes.tokens.append(request.token)
                if request.secret is not None:
                    self._control.secrets.append(request.secret)

    def _try_to_start(self, real_s: float) -> None:
        """Start the run once all its processes have connected, or fail it if they stop coming."""
        network, missing, patience_s = self._network, self._motes.missing, self._config.patience_s
        if missing != self._missing:
            self._missing, self._last_arrival_s = missing, real_s
        if not missing:
            self._started = True
            network.start()
            self._pacer.anchor(real_s, network.clock.now_us)
            self._commit_due_s = 0.0
        elif real_s - self._last_arrival_s > patience_s:
            connected = f"{network.processes_needed - missing}/{network.processes_needed}"
            network.error = f"only {connected} motes connected, and no more came for {patience_s:g} s"

    def _wait_s(self) -> float:
        """Return how long the loop may wait for messages before it has something else to do."""
        network = self._network
        if network.clock.held:  # `_report_best` does the waiting
            return 0.0
        if self._motes.busy:
            return 0.0
        if not self._started or network.clock.held_by is not None:
            return IDLE_S
        if network.outbox or network.has_live_changes:
            return 0.0
        if network.clock.now_us == network.plan.task.duration_us:  # the last reports are on their way
            return IDLE_S
        return min(IDLE_S, self._pacer.wait_s(time.monotonic(), network.clock.next_us))

    def _receive_messages(self, timeout_s: float) -> None:
        """Wait up to `timeout_s` for messages, and pass each to the control or to the mote driver."""
        if self._socket is None or self._control is None:
            if timeout_s > 0:
                time.sleep(timeout_s)
            return
        real_s = None
        for address, content in self._socket.receive(timeout_s):
            if real_s is None:
                real_s = time.monotonic()
                # Bring the clock up to date, so that the messages are stamped with the current time.
                if self._started and self._pacer.speed:
                    self._network.advance(self._pacer.limit_us(real_s, self._network.clock.now_us))
            if isinstance(content, list) and content[:1] == [control.MARK]:
                self._control.receive(address, content, real_s)
                if self._control.cancelled:
                    self.interrupted = True
            else:
                self._motes.receive(address, content, real_s)

    def _commit(self, *, awaited: bool) -> None:
        """Write a checkpoint, send it to the launcher and to waiting commands, and time the next one."""
        began_s, cpu_began_s = time.monotonic(), time.thread_time()
        checkpoint = self._checkpoint(last=False)
        self._write(checkpoint, awaited=awaited)
        self._notify(checkpoint)
        self._note_empty_batteries()
        if self._control:
            self._control.reply(checkpoint, began_s)
        # Elapsed time counts, as the disk may be slow. It is capped, so that waiting for a CPU core
        # does not leave the record far behind.
        cost_s = max(time.thread_time() - cpu_began_s, min(time.monotonic() - began_s, COMMIT_S / 2))
        self._commit_due_s = time.monotonic() + max(COMMIT_S, cost_s / COMMIT_SHARE)

    def _note_empty_batteries(self) -> None:
        """Tell the user when a run that stays up has only empty batteries left, and so does nothing."""
        network, was_dead = self._network, self._all_dead
        self._all_dead = network.plan.forever and not network.ending and network.batteries.all_dead
        if self._all_dead and not was_dead:
            self._remark(
                "every battery is empty, and the swarm stays up for `dowsn add` or `dowsn stop`: "
                "--until all-dead would end it here"
            )

    def _checkpoint(self, last: bool) -> Checkpoint:
        """Return a checkpoint with the live state or, if it is the last, with the run's final state."""
        checkpoint, pacer = self._network.checkpoint(), self._pacer
        if last:
            return checkpoint._replace(state=INTERRUPTED) if checkpoint.state == RUNNING else checkpoint
        held_by = self._network.clock.held_by
        return checkpoint._replace(
            live=LiveState(os.getpid(), pacer.speed, pacer.paused, held_by, self._motes.missing)
        )

    def _write(self, checkpoint: Checkpoint, *, to_record: bool = True, awaited: bool = False) -> None:
        """Pass the new history to the launcher, and commit it to the record with all else that is new."""
        findings = self._network.findings
        if history := findings.history:
            findings.history = []
            self._notify(HistoryRows(history))
        if self._writer and self._journal and to_record:
            self._writer.commit(
                checkpoint, self._journal, self._network.agenda.unrecorded, history, awaited=awaited
            )
            self._journal.clear()
        self._network.agenda.unrecorded.clear()

    def _request_spawn(self, token: str, join_request: JoinRequest) -> None:
        self._notify(SpawnRequest(token, join_request.wanted, join_request.host))

    def _remark(self, text: str) -> None:
        self._notify(Remark(text))

    def _close_files(self) -> None:
        if self._writer:
            self._writer.close()
        if self._config.out:
            control_file.delete(Path(self._config.out), self._config.lock_id)
