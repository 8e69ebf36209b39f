"""One run, from its first process to its last."""

import contextlib
import os
import secrets
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from dowsn.errors import InputError, RunError
from dowsn.launch import capacity
from dowsn.launch.brokers import BrokerProcess, BrokerThread
from dowsn.launch.remote import Remote
from dowsn.launch.spawners import Spawner
from dowsn.records.folders import Claim
from dowsn.scenario.resolve import Resolved
from dowsn_broker.checkpoint import FAILED, INTERRUPTED, RUNNING, Checkpoint
from dowsn_broker.plan import JOIN
from dowsn_broker.session import Listening, Notice, Orders, Remark, Spawn
from dowsn_node.link import Access
from dowsn_node.spawner import Order

GRACE_S = 15.0  # for an interrupted broker to close its record


def to_stderr(line: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        print(line, file=sys.stderr, flush=True)


def check_capacity(resolved: Resolved) -> None:
    plan = resolved.plan
    motes = len(plan.positions) + plan.sink + sum(event.kind == JOIN for event in plan.events)
    capacity.check(motes, len(plan.task.lower), in_process=resolved.scenario.in_process)


class Launcher:
    """A context manager. Its own thread takes the broker's notices, so a busy caller holds up nothing."""

    def __init__(
        self,
        resolved: Resolved,
        claim: Claim | None,
        *,
        controlled: bool = False,
        say: Callable[[str], None] = to_stderr,
    ) -> None:
        """Takes over the `claim`. `controlled` opens the control socket even where nothing else needs it."""
        scenario = resolved.scenario
        self.resolved = resolved
        self.folder: Path | None = claim.folder if claim else None
        self.latest = (claim and claim.saved) or Checkpoint(resolved.plan.task.seed)
        self.over = False
        self._claim = claim
        self._say = say
        self._orders = Orders(
            plan=resolved.plan,
            saved=claim.saved if claim else None,
            out=os.fspath(claim.folder.absolute()) if claim else None,
            in_process=scenario.in_process,
            speed=resolved.speed,
            failure_timeout_s=scenario.failure_timeout,
            secret=secrets.token_hex(16) if controlled or claim or not scenario.in_process else None,
            token=secrets.token_hex(16),
        )
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name="dowsn launcher", daemon=True)
        self._spawners: list[Spawner] = []
        self._endpoint = ""
        self._interrupted = False

    def __enter__(self) -> "Launcher":
        try:
            self._broker: BrokerProcess | BrokerThread
            if self._orders.in_process:
                self._broker = BrokerThread(self._orders)
            else:
                self._spawners.append(Spawner(self._say))
                self._broker = BrokerProcess(self._orders, self._claim.lock if self._claim else None)
            self._thread.start()
        except BaseException as error:
            self._clean_up()
            if isinstance(error, OSError):
                raise RunError(f"cannot start a process: {error.strerror}") from None
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.interrupt()
        try:
            self._thread.join(GRACE_S)
        finally:
            if not self.over:
                self._broker.kill()
                self._thread.join(GRACE_S)

    @property
    def begun(self) -> bool:
        live = self.latest.live
        return live is not None and not live.waiting_for

    def remote(self) -> Remote:
        assert self._orders.secret
        return Remote(self._endpoint, self._orders.secret, lambda: not self.over)

    def interrupt(self) -> None:
        if not self.over:
            self._interrupted = True
            self._broker.interrupt()

    def wait(self, until: Callable[[], bool] = lambda: False, timeout_s: float | None = None) -> bool:
        """Whether the run ended, or `until` came true, in time."""
        with self._changed:
            return self._changed.wait_for(lambda: self.over or until(), timeout_s)

    def follow(self) -> Iterator[Checkpoint]:
        """The run's state whenever it has changed, until it is over."""
        seen = self.latest
        while self.wait(lambda: self.latest is not seen) and not self.over:
            yield (seen := self.latest)

    def _serve(self) -> None:
        ending = "the launcher failed"
        try:
            ending = self._broker.run(self._take)
        finally:
            self._clean_up()
            final = self.latest._replace(live=None)
            if final.state == RUNNING and not self._interrupted:
                final = final._replace(state=FAILED, error=ending)
            elif final.state == RUNNING:
                final = final._replace(state=INTERRUPTED)
            with self._changed:
                self.latest, self.over = final, True
                self._changed.notify_all()

    def _take(self, notice: Notice) -> None:
        match notice:
            case Listening(endpoint, seats):
                self._endpoint = endpoint
                if self._spawners and self._orders.token:
                    self._spawners[0].start(
                        Order(Access(endpoint, self._orders.token), seats), self._ended_early
                    )
            case Spawn(token, motes):
                self._spawn(token, motes)
            case Remark(text):
                self._say(text)
            case Checkpoint():
                with self._changed:
                    self.latest = notice
                    self._changed.notify_all()

    def _spawn(self, token: str, motes: int) -> None:
        for spawner in [spawner for spawner in self._spawners if spawner.ended]:
            spawner.join()
            self._spawners.remove(spawner)
        try:
            capacity.check(motes, len(self.resolved.plan.task.lower), in_process=False)
            capacity.check_descriptors(motes + sum(mote.state == RUNNING for mote in self.latest.motes))
            self._spawners.append(spawner := Spawner(self._say))
        except (InputError, OSError) as error:
            self._broker.fail_ticket(token, str(error))
            return
        order = Order(Access(self._endpoint, token), motes)
        spawner.start(order, lambda cause: self._broker.fail_ticket(token, cause))

    def _ended_early(self, cause: str) -> None:
        self._broker.fail_ticket(self._orders.token or "", cause)

    def _clean_up(self) -> None:
        if self._claim:
            self._claim.release()
        for spawner in self._spawners:
            spawner.release()
        for spawner in self._spawners:
            spawner.join()
