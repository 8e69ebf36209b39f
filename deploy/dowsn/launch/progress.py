"""How far a run has come and how much real time it has left, and the line that shows this in Python."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Iterator

from dowsn.launch.launcher import Launcher
from dowsn.records.resuming import current_budget
from dowsn.scenario.resolve import Resolved
from dowsn.support.background import in_background
from dowsn.support.console import format_duration, show_status
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.plan import FIRST_DEATH
from dowsn_node.formulations import view_of
from dowsn_node.formulations.evidence import DONE, REMOVED, RUNNING
from dowsn_node.protocol import SINK

QUIET_S = 2.0  # a call that is shorter than this shows nothing
REFRESH_S = 0.25


class Estimate:
    """The progress of one run, worked out from its checkpoints."""

    def __init__(self, resolved: Resolved) -> None:
        self._resolved = resolved
        self._first: tuple[float, float] | None = None  # a real time and the share done by then
        self._latest = (0.0, 0.0)  # the same for the latest change of that share

    def evaluations(self, checkpoint: Checkpoint) -> tuple[int, int | None]:
        """Return the evaluations that are done, and their total if the run has a budget."""
        done = sum(mote.evaluations for mote in checkpoint.motes) + checkpoint.uncounted[0]
        if (budget := current_budget(self._resolved, checkpoint.time_us)) is None:
            return done, None
        motes = [mote for mote in checkpoint.motes if mote.algorithm != SINK]
        total = sum(budget if mote.state in (RUNNING, DONE) else mote.evaluations for mote in motes)
        return done, total or budget * len(self._resolved.plan.placements)

    def share_done(self, checkpoint: Checkpoint) -> float | None:
        """Return the largest of the used shares of the run's limits, or None if it has none."""
        duration_us, (done, total) = self._resolved.plan.task.duration_us, self.evaluations(checkpoint)
        shares = [used / limit for used, limit in ((checkpoint.time_us, duration_us), (done, total)) if limit]
        plan = self._resolved.plan
        if plan.until and plan.battery_mj:  # the run goes on after its budget is spent
            motes = [each for each in checkpoint.motes if each.algorithm != SINK and each.state != REMOVED]
            used = [min(1.0, plan.hardware.energy_mj(*mote.times) / plan.battery_mj) for mote in motes]
            shares = [(max if plan.until == FIRST_DEATH else min)(used, default=0.0)]
            shares += [checkpoint.time_us / duration_us] if duration_us else []
        return max(shares, default=None)

    def seconds_left(self, checkpoint: Checkpoint, real_s: float) -> float | None:
        """Return the real time that the run needs at its pace so far, or None while that cannot be told."""
        share, live = self.share_done(checkpoint), checkpoint.live
        ends_early = self._resolved.method.rules.ends_by_converging
        if ends_early or share is None or live is None or live.waiting_for or live.paused:
            self._first = None
            return None
        if self._first is None:
            self._first = self._latest = real_s, share
        if share != self._latest[1]:
            self._latest = real_s, share
        (began_s, began_at), (changed_s, _) = self._first, self._latest
        if share <= began_at:
            return None
        return max(0.0, (1 - share) * (changed_s - began_s) / (share - began_at) - (real_s - changed_s))

    def describe(self, checkpoint: Checkpoint, real_s: float, *more: str) -> str:
        """Return the answer so far, the evaluations done of their total, `more` and the real time left."""
        done, total = self.evaluations(checkpoint)
        found = filter(None, (checkpoint.best, checkpoint.uncounted[1]))
        best = min(found, key=lambda best: best.score(checkpoint.goal), default=None)
        parts = [
            view_of(checkpoint.evidence()._replace(best=best)).brief(),
            f"{done:,}/{total:,} evaluations" if total else f"{done:,} evaluations",
            *more,
        ]
        if (left_s := self.seconds_left(checkpoint, real_s)) is not None:
            parts.append(f"about {format_duration(max(left_s, 1))} left")
        return ", ".join(parts)


@contextlib.contextmanager
def shown(launcher: Launcher) -> Iterator[None]:
    """Show a run's progress during the block, after `QUIET_S`, on a terminal or in a notebook.

    A thread keeps the line up to date, as the caller's own may be deep in an evaluation.
    """
    if not _is_watched():
        yield
        return
    estimate, began_s = Estimate(launcher.resolved), time.monotonic()

    def refresh(ended: threading.Event) -> None:
        while not ended.wait(REFRESH_S / 5):
            line = f"dowsn: {estimate.describe(launcher.latest, now_s := time.monotonic())}"
            if now_s - began_s >= QUIET_S:
                show_status(line[: shutil.get_terminal_size().columns - 1])
                ended.wait(REFRESH_S)

    try:
        with in_background("dowsn progress", refresh):
            yield
    finally:
        show_status("")


def _is_watched() -> bool:
    """Return whether standard error goes to a terminal or to a notebook."""
    with contextlib.suppress(AttributeError, ValueError):
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    return False
