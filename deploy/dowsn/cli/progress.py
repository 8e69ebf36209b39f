"""A run's progress on standard error: a live display on a terminal, plain lines elsewhere."""

import sys
import time

from dowsn.errors import printable
from dowsn.launch.launcher import Launcher
from dowsn.launch.progress import Estimate
from dowsn.support.console import to_stderr
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_node.formulations import view_of
from dowsn_node.formulations.evidence import DONE, RUNNING

LINE_EVERY_S = 2.0


def follow(launcher: Launcher) -> None:
    """Show the run's progress on standard error until the run is over."""
    display = _Display(launcher)
    if sys.stderr and sys.stderr.isatty():
        display.follow_with_bar()
    else:
        launcher.follow(display.print_line)


class _Display:
    def __init__(self, launcher: Launcher) -> None:
        self._launcher = launcher
        self._estimate = Estimate(launcher.resolved)
        self._states: dict[int, str] = {}
        self._line_due_s, self._last_line = 0.0, ""

    def print_line(self, checkpoint: Checkpoint) -> None:
        """Print a progress line at most every `LINE_EVERY_S` seconds, and as remote motes connect."""
        self._announce_changes(checkpoint)
        line, launcher = self._describe(checkpoint), self._launcher
        if checkpoint.uncounted[0] or view_of(checkpoint.evidence()).headlines():
            is_due = time.monotonic() >= self._line_due_s
        else:
            is_due = launcher.fleet.is_remote and not launcher.begun
        if is_due and line != self._last_line:
            to_stderr(line)
            self._line_due_s, self._last_line = time.monotonic() + LINE_EVERY_S, line

    def follow_with_bar(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

        columns = SpinnerColumn(), BarColumn(bar_width=12), TextColumn("{task.description}", markup=False)
        with Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as display:
            bar = display.add_task("starting", total=None)

            def update(checkpoint: Checkpoint) -> None:
                self._announce_changes(checkpoint)
                share = self._estimate.share_done(checkpoint)
                total = None if share is None else 1
                display.update(bar, description=self._describe(checkpoint), completed=share, total=total)

            self._launcher.follow(update)

    def _announce_changes(self, checkpoint: Checkpoint) -> None:
        """Print a line if motes have joined, left or rejoined since the last checkpoint."""
        changes: dict[str, list[int]] = {}
        for mote in checkpoint.motes:
            if self._states and mote.state not in (self._states.get(mote.id), DONE):
                arrival = "rejoined" if mote.id in self._states else "joined"
                host = f" ({printable(mote.host)})" if mote.host and self._launcher.fleet.is_remote else ""
                change = (arrival if mote.state == RUNNING else mote.state) + host
                changes.setdefault(change, []).append(mote.id)
        for change, nodes in changes.items():
            ids = ", ".join(map(str, nodes[:10])) + (f" and {len(nodes) - 10} more" if nodes[10:] else "")
            to_stderr(
                f"by {checkpoint.time_us / 1e6:.1f} s: {'motes' if nodes[1:] else 'mote'} {ids} {change}"
            )
        live = checkpoint.live
        self._states = {} if live and live.waiting_for else {mote.id: mote.state for mote in checkpoint.motes}

    def _describe(self, checkpoint: Checkpoint) -> str:
        """Return one line of progress: how many motes have connected, or how far they have come."""
        live, needed = checkpoint.live, self._launcher.fleet.processes_needed
        if live and live.waiting_for:
            return f"{needed - live.waiting_for}/{needed} motes connected"
        clock = f"{checkpoint.time_us / 1e6:.1f} s" + (" (paused)" if live and live.paused else "")
        running = f"{sum(mote.state == RUNNING for mote in checkpoint.motes)} running"
        return f"{clock}, {self._estimate.describe(checkpoint, time.monotonic(), running)}"
