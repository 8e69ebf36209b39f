"""The launcher, which starts the processes of one run, monitors them and ends them."""

import contextlib
import os
import secrets
import threading
from collections.abc import Callable

from dowsn.errors import RunError
from dowsn.launch.brokers import BrokerProcess, LocalBroker
from dowsn.launch.control_client import ControlClient
from dowsn.launch.fleet import Fleet
from dowsn.launch.spawners import END_S
from dowsn.records import folders
from dowsn.records.folders import LockedRun
from dowsn.result import Result, history_array, result_of
from dowsn.scenario.resolve import Resolved
from dowsn.support.console import to_stderr
from dowsn_broker.record import writer
from dowsn_broker.record.folder import RecordError
from dowsn_broker.service.auth import ExternalEndpoint
from dowsn_broker.service.messages import (
    BindResult,
    BrokerConfig,
    BrokerMessage,
    HistoryRows,
    Listening,
    NewBest,
    Proceed,
    Remark,
    SpawnRequest,
)
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_node.formulations import view_of
from dowsn_node.formulations.evidence import FAILED, INTERRUPTED, RUNNING
from dowsn_node.runtime.connection import BrokerAccess

GRACE_S = 15.0 + END_S  # how long an interrupted broker gets to close its record, and its motes to exit


class Launcher:
    """A context manager that starts a run's broker and motes, and ends them on exit.

    Call `prepare` before entering it. A thread of its own reads the broker's messages, so a busy caller
    does not delay the run. The exception is a run in process that is not `controlled`: it runs inside
    `follow`, so that the user's objective is called in the caller's thread.

    Attributes:
        resolved: The run's resolved scenario.
        locked_run: The run's folder, or None if the run is not recorded.
        latest: The newest checkpoint from the broker, and the final one once the run is over.
        over: Whether the broker and the motes have ended.
        fleet: The spawners of the run's motes.
    """

    def __init__(
        self,
        resolved: Resolved,
        *,
        recorded: bool = False,
        locked_run: LockedRun | None = None,
        controlled: bool = False,
        reports_bests: bool = False,
        external: ExternalEndpoint | None = None,
    ) -> None:
        """Set up a run without starting anything.

        Args:
            resolved: The scenario to run.
            recorded: Whether to create a new folder and record the run in it.
            locked_run: The folder of a run to resume.
            controlled: Whether the caller sends commands to the run while it goes on.
            reports_bests: Whether `follow` will be given an `on_best`.
            external: The endpoint for motes that are started by hand.
        """
        self.resolved = resolved
        self.locked_run = locked_run
        self.latest = (locked_run and locked_run.saved) or Checkpoint.before_start(resolved.plan.task)
        self.over = False
        self.fleet = Fleet(resolved, external, lambda: self.latest, to_stderr)
        self._recorded = recorded
        self._reports_bests = reports_bests
        self._latest_best: NewBest | None = None
        self._history = list(locked_run.history) if locked_run else []
        self._in_callers_thread = resolved.scenario.in_process and not controlled
        self._needs_control_socket = (
            controlled or recorded or locked_run is not None or not resolved.scenario.in_process
        )
        self._control = BrokerAccess("", secrets.token_hex(16))
        self._token = secrets.token_hex(16)
        self._changed = threading.Condition()
        self._thread = threading.Thread(
            target=self._run_broker, args=[self._handle_message], name="dowsn launcher", daemon=True
        )
        self._interrupted = False

    def prepare(self) -> None:
        """Check the machines and create the record. On an error, end whatever was started and raise it."""
        try:
            # This comes first, as in a resume: a module that the check has imported would count as an object.
            objective = folders.identity_of(self.resolved) if self._recorded else None
            self.fleet.check()
            if self._recorded:
                self.locked_run = folders.create(self.resolved, objective)
            elif self.locked_run:
                self.locked_run.before_start()
        except BaseException:
            self._clean_up()
            raise

    def __enter__(self) -> "Launcher":
        config = self._broker_config()
        try:
            self.fleet.boot()
            lock = self.locked_run.lock.descriptor if self.locked_run else None
            self._broker = (
                LocalBroker(config, self.fleet.loaded_code)
                if config.in_process
                else BrokerProcess(config, lock)
            )
            self.fleet.follow_readings(self._broker.tell)
            if not self._in_callers_thread:
                self._thread.start()
        except BaseException as error:
            self._clean_up()
            if isinstance(error, OSError):
                raise RunError(f"cannot start a process: {error.strerror}") from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._in_callers_thread:
            if not self.over:  # `follow` was never reached
                self._interrupted = True
                self._finish("")
            return
        self.interrupt()
        try:
            self.wait(timeout_s=GRACE_S)
        finally:
            if not self.over:
                self._broker.kill()
            self._thread.join(GRACE_S)

    @property
    def begun(self) -> bool:
        """Whether the run is live and all its first motes have connected."""
        live = self.latest.live
        return live is not None and not live.waiting_for

    def result(self, *, interrupted: bool = False) -> Result:
        """Return the run's result so far, with its history once it is over.

        After Ctrl-C it is `interrupted`, even if it had not started or a second Ctrl-C has cut its end short.
        """
        task, latest = self.resolved.plan.task, self.latest
        if interrupted and latest.state == RUNNING:
            latest = latest._replace(state=INTERRUPTED, live=None)
        history = (
            history_array(self._history, len(task.lower), task.goal) if task.history and self.over else None
        )
        return result_of(latest, history)

    def cautions(self) -> list[str]:
        """Return the warnings that a run which is over gives cause for."""
        plan, final = self.resolved.plan, self.latest
        found = view_of(final.evidence()).verdict.warnings()
        silent = final.ended_by == "evaluations" and final.radio.sent < len(plan.placements) > 1
        if silent and plan.task.wall_clock and not plan.task.standalone:
            found.append(
                "the motes were done before they could share: so fast a function needs the virtual clock"
            )
        return found

    def remote(self) -> ControlClient:
        """Return a client that sends commands to this run's broker."""
        return ControlClient(self._control, lambda: not self.over)

    def interrupt(self) -> None:
        """Ask the broker to end the run as interrupted, without waiting for it."""
        if not self.over:
            self._interrupted = True
            self._broker.interrupt()

    def wait(self, until: Callable[[], bool] = lambda: False, timeout_s: float | None = None) -> bool:
        """Block until the run is over or `until()` is true. Return False if the timeout came first."""
        with self._changed:
            return self._changed.wait_for(lambda: self.over or until(), timeout_s)

    def follow(
        self,
        on_checkpoint: Callable[[Checkpoint], None] = lambda _: None,
        on_best: Callable[[NewBest], bool] = lambda _: False,
    ) -> None:
        """Return when the run is over. Until then, call these two functions in the caller's thread.

        Args:
            on_checkpoint: Takes the newest checkpoint of the running swarm, whenever that has changed.
            on_best: Takes each new best solution, and returns whether to stop the run. The virtual clock
                waits for it. The wall clock does not, so some solutions may be skipped there.
        """
        if self._in_callers_thread:
            self._run_here(on_checkpoint, on_best)
            return
        checkpoint, best, stopped = self.latest, None, False
        while True:
            self.wait(lambda: self.latest is not checkpoint or self._latest_best is not best)
            over = self.over
            if self._latest_best is not best and (best := self._latest_best) and not stopped:
                self._broker.tell(Proceed(stopped := on_best(best)))
            if over:
                return
            if self.latest is not checkpoint and (checkpoint := self.latest).state == RUNNING:
                on_checkpoint(checkpoint)

    def _run_here(
        self, on_checkpoint: Callable[[Checkpoint], None], on_best: Callable[[NewBest], bool]
    ) -> None:
        """Run the broker in this thread. An exception from the caller's functions waits for it to close."""
        errors: list[BaseException] = []

        def handle(message: BrokerMessage) -> None:
            self._handle_message(message)
            try:
                if isinstance(message, NewBest):
                    self._broker.tell(Proceed(on_best(message)))
                elif isinstance(message, Checkpoint) and message.state == RUNNING:
                    on_checkpoint(message)
            except BaseException as error:
                errors.append(error)
                self.interrupt()

        assert isinstance(self._broker, LocalBroker)
        with self._broker.catching_interrupts():
            self._run_broker(handle)
        if errors:
            raise errors[0]

    def _broker_config(self) -> BrokerConfig:
        scenario, locked_run = self.resolved.scenario, self.locked_run
        return BrokerConfig(
            plan=self.resolved.plan,
            saved=locked_run.saved if locked_run else None,
            out=os.fspath(locked_run.folder.absolute()) if locked_run else None,
            lock_id=locked_run.lock.id if locked_run else "",
            in_process=scenario.in_process,
            speed=self.resolved.speed,
            failure_timeout_s=scenario.failure_timeout,
            secret=self._control.token if self._needs_control_socket else None,
            token=self._token,
            patience_s=scenario.patience,
            reports_bests=self._reports_bests,
        )

    def _run_broker(self, handle: Callable[[BrokerMessage], None]) -> None:
        """Pass the broker's messages to `handle` until it ends, and then finish the run."""
        cause = "the launcher failed"
        try:
            cause = self._broker.run(handle)
        except KeyboardInterrupt:
            self._interrupted = True
            raise
        finally:
            self._finish(cause)

    def _finish(self, cause: str) -> None:
        """Clean up, and publish the final checkpoint. `cause` is the error if the broker sent none."""
        try:
            self._note_objectives_state()
            self._clean_up()
        finally:
            final = self.latest._replace(live=None)
            if final.state == RUNNING and not self._interrupted:
                final = final._replace(state=FAILED, error=cause)
            elif final.state == RUNNING:
                final = final._replace(state=INTERRUPTED)
            with self._changed:
                self.latest, self.over = final, True
                self._changed.notify_all()

    def _note_objectives_state(self) -> None:
        """Record the fingerprint that a function has after running in this process, say by counting calls.

        A resume then takes it for the same function in either state.
        """
        run = self.locked_run
        if (
            run
            and run.objective
            and self.resolved.scenario.in_process
            and any(map(callable, self.resolved.problem_code))
        ):
            now = folders.identity_of(self.resolved)
            fingerprints = list(dict.fromkeys(run.objective.fingerprints + (now.fingerprints if now else [])))
            with contextlib.suppress(RecordError):  # the broker has reported that already
                run.lock.confirm()
                writer.amend(run.folder, run.objective._replace(fingerprints=fingerprints))

    def _handle_message(self, message: BrokerMessage) -> None:
        match message:
            case Listening():
                self._control = self._control._replace(endpoint=message.endpoint)
                self.fleet.place(message, self._token, self._broker.tell)
            case BindResult():
                self.fleet.opened.put(message)
            case SpawnRequest():
                self.fleet.add(message, sum(mote.state == RUNNING for mote in self.latest.motes))
            case Remark(text):
                to_stderr(text)
            case HistoryRows(rows):
                self._history += rows
            case NewBest():
                with self._changed:
                    self._latest_best = message
                    self._changed.notify_all()
            case Checkpoint():
                with self._changed:
                    self.latest = message
                    self._changed.notify_all()

    def release(self) -> None:
        """Unlock the run's folder, if that has not happened yet."""
        if self.locked_run:
            self.locked_run.release()

    def _clean_up(self) -> None:
        self.release()
        self.fleet.close()
