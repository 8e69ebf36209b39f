"""`run` and `Swarm`, which run a scenario from Python."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from types import TracebackType
from typing import Self, overload

from dowsn.dashboard.host import Dashboard
from dowsn.errors import Caution, InputError, RunError, short_repr
from dowsn.launch.control_client import ControlClient, RunOverError
from dowsn.launch.launcher import Launcher
from dowsn.launch.progress import shown
from dowsn.result import Result, view_of_result
from dowsn.scenario.resolve import resolve
from dowsn.scenario.settings import Scenario
from dowsn.support import shell
from dowsn.support.console import to_stderr
from dowsn_node.formulations.evidence import FAILED


def run(scenario: Scenario | None = None, *, progress: bool = True) -> Result:
    """Run a scenario to its end and return the result.

    No files are written unless the scenario sets `out` or `dashboard`.

    Args:
        scenario: The run's settings. The default is `Scenario()`, the paper's DOWSN-SA.
        progress: Whether a run of over two seconds shows its progress, on a terminal or in a notebook.

    Returns:
        The `Result`, with the best solution, each mote's state and energy, and the radio's counts.

    Raises:
        InputError: If the scenario cannot be run. Nothing has been started.
        RunError: If the run fails. Its `result` holds what was found until then.
        KeyboardInterrupt: After Ctrl-C. Its `result` holds every evaluation that had finished.

    Example:
        >>> import dowsn
        >>> result = dowsn.run(dowsn.Scenario(problem="sphere", dim=3, nodes=2, evaluations=50, seed=1))
        >>> result.state, result.ended_by, len(result.best.x)
        ('finished', 'evaluations', 3)
    """
    launcher = launcher_for(scenario)
    with launched(launcher, progress=progress):
        launcher.follow()
    return outcome(launcher)


def launcher_for(
    scenario: Scenario | None, *, controlled: bool = False, reports_bests: bool = False
) -> Launcher:
    """Return the launcher of a new run, which is recorded if the scenario has an `out` or a dashboard."""
    if not isinstance(scenario, Scenario | None):
        raise InputError(f"expected a Scenario, not {short_repr(scenario)}: Scenario.load(path) reads a file")
    resolved = resolve(scenario or Scenario())
    recorded = (
        resolved.scenario.dashboard or resolved.scenario.out is not None
    )  # the dashboard reads the record
    return Launcher(resolved, recorded=recorded, controlled=controlled, reports_bests=reports_bests)


@contextlib.contextmanager
def launched(launcher: Launcher, *, progress: bool = False) -> Iterator[None]:
    """Start a run and its dashboard, and end both after the block.

    Cautions become Python warnings, and a KeyboardInterrupt gets the `Result` so far as its `result`.
    """
    try:
        with contextlib.ExitStack() as stack:
            stack.callback(launcher.release)
            for remark in launcher.resolved.remarks:
                if isinstance(remark, Caution):
                    warnings.warn(str(remark), stacklevel=4)
            dashboard = stack.enter_context(Dashboard()) if launcher.resolved.scenario.dashboard else None
            with shown(launcher) if progress else contextlib.nullcontext():
                launcher.prepare()
                with launcher:
                    if dashboard:
                        dashboard.attach(launcher)
                    yield
            if dashboard and launcher.locked_run:
                dashboard.serve_the_end()
                to_stderr(
                    f"`{shell.command('dowsn', 'dashboard', launcher.locked_run.folder)}` replays the run"
                )
    except KeyboardInterrupt as interrupt:
        result = vars(interrupt)["result"] = launcher.result(interrupted=True)
        if so_far := view_of_result(result).interruption():
            to_stderr(f"dowsn: interrupted. {so_far}")
        raise
    for caution in launcher.cautions():
        warnings.warn(caution, stacklevel=4)


def outcome(launcher: Launcher) -> Result:
    """Return the result of a launcher's run so far, or raise RunError if the run has failed."""
    result = launcher.result()
    if result.state == FAILED:
        raise RunError(result.error or "the run failed", result)
    return result


class Swarm:
    """A run whose motes can be added, moved and removed while it goes on.

    Use it in a `with` block. Entering the block starts the run and waits for its first motes, and leaving
    it stops the run. A `Swarm` runs only once.

    At the default speed a run is over in a moment, so give the scenario a `speed`, or `forever=True`. Once
    the run is over, the methods that change it raise `InputError`.

    Args:
        scenario: The run's settings. The default is `Scenario()`, the paper's DOWSN-SA.

    Raises:
        InputError: On entering the block, if the scenario cannot be run.
        RunError: On entering or leaving the block, if the run has failed.

    Example:
        >>> import dowsn
        >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
        ...     node = swarm.add(algorithm="ispo")
        ...     swarm.move(node, 40, 0)
        ...     result = swarm.stop()
        >>> result.ended_by, len(result.nodes)
        ('stop', 3)
    """

    def __init__(self, scenario: Scenario | None = None) -> None:
        self._scenario = scenario
        self._stack = contextlib.ExitStack()
        self._launcher_or_none: Launcher | None = None

    def __enter__(self) -> Self:
        if self._launcher_or_none:
            raise InputError("a Swarm runs once: make a new one")
        with contextlib.ExitStack() as stack:
            launcher = launcher_for(self._scenario, controlled=True)
            stack.enter_context(launched(launcher))
            self._launcher_or_none = launcher
            launcher.wait(lambda: launcher.begun)
            outcome(launcher)
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if kind is not None:
            self._stack.__exit__(kind, error, traceback)
            return
        with self._stack:
            self.stop()

    @overload
    def add(
        self, *, algorithm: str | None = None, at: Sequence[float] | None = None, host: str | None = None
    ) -> int: ...

    @overload
    def add(
        self,
        count: int,
        *,
        algorithm: str | None = None,
        at: Sequence[float] | None = None,
        host: str | None = None,
    ) -> list[int]: ...

    def add(
        self,
        count: int | None = None,
        *,
        algorithm: str | None = None,
        at: Sequence[float] | None = None,
        host: str | None = None,
    ) -> int | list[int]:
        """Start new motes, each with a full budget and battery, and wait until they have joined.

        Args:
            count: How many motes to start. The default is one.
            algorithm: The name of the built-in algorithm that they run. The default is the run's algorithm.
            at: Their position in metres, as (x, y) or (x, y, z). The default is in range of a running mote.
            host: The host to start them on through ssh, as `[user@]host[:port]`. The default is this one,
                or the workers with the fewest motes if the run is on Dask.

        Returns:
            The new mote's id, or a list of ids if `count` is given. Ids are never reused.

        Raises:
            InputError: If an argument is invalid, or the run is over.
            RunError: If not all of the motes joined.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
            ...     swarm.add(algorithm="ispo", at=(10, -20))
            ...     swarm.add(2)
            3
            [4, 5]
        """
        nodes, _ = self._control.add(1 if count is None else count, algorithm, at, host)
        return nodes[0] if count is None else nodes

    def remove(self, *nodes: int | str) -> None:
        """Remove motes from the swarm at their next ticks. What they found stays in the result.

        Args:
            *nodes: The ids of the motes, or their labels.

        Raises:
            InputError: If a mote does not exist or has already left, or the run is over.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=3, forever=True, in_process=True)) as swarm:
            ...     swarm.remove(1, 3)
            ...     [node.state for node in swarm.status().nodes]
            ['removed', 'running', 'removed']
        """
        self._control.remove(self._ids_of(nodes))

    def move(self, node: int | str, x: float, y: float, z: float = 0.0) -> None:
        """Move a mote to a new position.

        Args:
            node: The mote's id, or its label.
            x: Its new x coordinate, in metres.
            y: Its new y coordinate, in metres.
            z: Its new height, in metres.

        Raises:
            InputError: If the mote does not exist or has left, a coordinate is invalid, or the run is over.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
            ...     swarm.move(1, 40, 0)
            ...     swarm.status().nodes[0].position
            [40.0, 0.0, 0.0]
        """
        self._control.move(self._ids_of([node])[0], (x, y, z))

    def pause(self) -> None:
        """Pause the virtual clock until `speed` or `stop` is called. The swarm can still be changed.

        Raises:
            InputError: If the run is on the wall clock, or is over.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
            ...     swarm.pause()
            ...     swarm.status().live.paused
            True
        """
        self._control.pause()

    def speed(self, speed: float | str) -> None:
        """Set the speed of the virtual clock, and end a pause.

        Args:
            speed: A multiple of real time from 0.001 to 1,000,000, or "max" for as fast as possible.

        Raises:
            InputError: If the speed is invalid, or the run is on the wall clock or is over.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
            ...     swarm.speed(10)
            ...     swarm.status().live.speed
            10.0
        """
        self._control.speed(speed)

    def status(self) -> Result:
        """Return the run's `Result` so far, or its final one if the run has ended.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
            ...     swarm.status().state
            'running'
            >>> swarm.status().state
            'finished'
        """
        with contextlib.suppress(RunOverError):
            return self._control.status()
        return self._launcher.result()

    def stop(self) -> Result:
        """End the run at the motes' next ticks, if it is still going, and return its final `Result`.

        Raises:
            RunError: If the run has failed.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, forever=True, in_process=True)) as swarm:
            ...     swarm.stop().ended_by
            'stop'
        """
        with contextlib.suppress(RunOverError):
            self._control.stop()
        return self.wait()

    def wait(self, timeout: float | None = None) -> Result:
        """Wait for the run to end by itself, and return its final `Result`.

        Args:
            timeout: The longest wait, in seconds of real time. The default is no limit.

        Raises:
            TimeoutError: If the run is still going after `timeout`. The run is not stopped.
            RunError: If the run has failed.

        Example:
            >>> import dowsn
            >>> with dowsn.Swarm(dowsn.Scenario(nodes=2, duration=1, in_process=True)) as swarm:
            ...     swarm.wait(timeout=60).ended_by
            'duration'
        """
        if not self._launcher.wait(timeout_s=timeout):
            raise TimeoutError(f"the run is still going after {timeout:g} s")
        return outcome(self._launcher)

    def _ids_of(self, motes: Sequence[int | str]) -> list[int]:
        return self._control.ids_of(motes, lambda text: warnings.warn(text, stacklevel=7))

    @property
    def _launcher(self) -> Launcher:
        if self._launcher_or_none is None:
            raise InputError("the swarm has not started: use it as `with Swarm(scenario) as swarm:`")
        return self._launcher_or_none

    @property
    def _control(self) -> ControlClient:
        return self._launcher.remote()
