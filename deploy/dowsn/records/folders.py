"""Creating, finding and reopening the folder in which a run is recorded."""

import contextlib
import dataclasses
import itertools
import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from dowsn.errors import InputError, prefix_errors
from dowsn.result import Result, history_array, result_of
from dowsn.scenario import settings
from dowsn.scenario.resolve import Resolved
from dowsn.support import shell
from dowsn.support.console import to_stderr
from dowsn.support.text import parse_toml
from dowsn.user_code.naming import has_arguments
from dowsn_broker.record import control_file, folder, locking, reader, writer
from dowsn_broker.record.events import to_toml
from dowsn_broker.record.folder import RecordError
from dowsn_broker.record.reader import Record
from dowsn_broker.record.schema import ObjectiveIdentity
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_node.formulations.evidence import FINISHED, NO_SOLUTION, RUNNING
from dowsn_node.protocol import Evaluation

RUNS = Path("runs")

T = TypeVar("T")


@dataclass
class LockedRun:
    """A run's folder, locked so that no other run can write to it."""

    folder: Path
    lock: locking.Lock
    saved: Checkpoint | None = None
    """The checkpoint to resume from, or None for a new run."""
    objective: ObjectiveIdentity | None = None
    """What the record knows of the user's objective."""
    history: list[tuple[int, Evaluation]] = dataclasses.field(default_factory=list)
    """The evaluations that the record holds already."""
    before_start: Callable[[], None] = lambda: None
    """The changes that a resume makes to the record, once it is certain that the run can start."""

    def release(self) -> None:
        """Delete the run's control file and release the lock. A second call does nothing."""
        control_file.delete(self.lock.directory, self.lock.id)
        self.lock.release()


@contextlib.contextmanager
def opened(directory: Path, *, slow: bool = False) -> Iterator[Record]:
    """Open the record in a run's folder for reading, or raise an InputError that says why it cannot be.

    A reader that may take long, or wait for a pipe, must say that it is `slow`.
    """
    with _explained(directory), reader.read(directory, slow=slow) as record:
        yield record


def query(directory: Path, ask: Callable[[Record], T]) -> T:
    """Return what `ask` finds in a run's record, or raise InputError. It is cheap on a live run.

    `ask` must be brief, since it holds the record back, and change nothing, since it may be called again.
    """
    with _explained(directory):
        return reader.query(directory, ask)


@contextlib.contextmanager
def _explained(directory: Path) -> Iterator[None]:
    """Turn a RecordError into an InputError, which says so if the folder holds a study."""
    try:
        yield
    except RecordError as error:
        if os.path.isfile(directory / "study.db"):  # noqa: PTH113 - it never raises
            report = shell.command("dowsn", "report", directory)
            raise InputError(f"{directory} holds a study, not a run: `{report}` draws it") from None
        raise InputError(str(error)) from None


def create(resolved: Resolved, objective: ObjectiveIdentity | None = None) -> LockedRun:
    """Create and lock a new record, in the scenario's `out` or else in a dated folder under runs/."""
    out = resolved.scenario.out
    directory = Path(out) if out else RUNS
    with contextlib.suppress(RuntimeError):  # as in a shell, ~name stays as it is if there is no such user
        directory = directory.expanduser()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        if not out:
            directory = _create_dated_folder()
        lock = locking.acquire(directory, to_stderr) if folder.is_empty(directory) else None
        if lock is None or not folder.is_empty(directory):
            if lock is not None:
                lock.release()
            has_run = (directory / folder.DATABASE).exists() or folder.is_empty(directory)
            holds = "holds another run" if has_run else "is not empty"
            raise InputError(f"{directory} {holds}: give a new or empty folder as --out")
    except FileExistsError:
        raise InputError(f"{directory} is a file: give a new or empty folder as --out") from None
    except OSError as error:
        raise InputError(
            f"cannot write in {directory}: {error.strerror}; give another folder as --out"
        ) from None
    locked_run = LockedRun(directory, lock, objective=objective)
    try:
        writer.create(
            directory,
            settings.to_toml(resolved.scenario, directory),
            resolved.plan.events,
            Checkpoint.before_start(resolved.plan.task),
            locked_run.objective,
        )
    except BaseException as error:
        locked_run.release()
        if isinstance(error, RecordError):
            raise InputError(str(error)) from None
        raise
    return locked_run


def lock_existing(directory: Path) -> LockedRun:
    """Lock the folder of a recorded run, or raise InputError if it holds none or the run is still going."""
    query(directory, Record.started)  # raises an InputError that explains why, if the folder holds no run
    try:
        if lock := locking.acquire(directory, to_stderr):
            with contextlib.suppress(OSError):  # left by a crash, or copied with the folder
                (directory / folder.CONTROL).unlink()
            return LockedRun(directory, lock)
        where = locking.look(directory).whereabouts
    except OSError as error:
        raise InputError(f"cannot write in {directory}: {error.strerror}") from None
    status = shell.command("dowsn", "status", directory)
    raise InputError(f"the run in {directory} is still going{where}: `{status}` shows it")


def identity_of(resolved: Resolved) -> ObjectiveIdentity | None:
    """Return what a record keeps of the user's problem as it now stands, or None for a test problem."""
    if resolved.objective is None:
        return None
    from dowsn.user_code.fingerprint import fingerprint

    readings = resolved.readings and sorted(resolved.readings.by_mote.items())
    digest = fingerprint(resolved.problem_code, resolved.scenario.workdir, readings)
    return ObjectiveIdentity([digest] if digest else [], has_arguments(resolved.objective))


def result_in(record: Record) -> Result:
    """Return the result that a record holds, with its history if it has one and the run is not live."""
    checkpoint = record.checkpoint()
    rows = [] if checkpoint.live else list(record.history())
    return result_of(
        checkpoint, history_array(rows, len(rows[0][1].x) // 8, checkpoint.goal) if rows else None
    )


def _create_dated_folder() -> Path:
    """Create a folder under runs/ named after the time, with a suffix if that name is taken."""
    name = time.strftime("%Y%m%d-%H%M%S")
    for attempt in itertools.count(1):
        directory = RUNS / (name if attempt == 1 else f"{name}-{attempt}")
        with contextlib.suppress(FileExistsError):
            directory.mkdir()
            break
    return directory


def scenario_of(record: Record) -> settings.Scenario:
    """Return the scenario that a record holds, including the events that happened during the run."""
    with prefix_errors("the record's scenario"):
        text = record.scenario() + to_toml(record.events())
        return settings.with_moved_files(settings.from_table(parse_toml(text)), text, record.directory)


def find(given: Path | None, *, live_first: bool = False) -> Path:
    """Return the folder of the run that the user named, or else of the newest run nearby.

    The search covers the current folder, its subfolders and those of runs/. With `live_first`, a run that
    is still going is preferred to a newer one that has ended.
    """
    if given is not None:
        return given.parent if given.name in (folder.DATABASE, folder.SCENARIO) and given.is_file() else given
    started = {}
    for pattern in ("", "*/", f"{RUNS}/*/"):
        for path in Path().glob(pattern + folder.DATABASE):
            with contextlib.suppress(RecordError):
                started[path.parent] = reader.query(path.parent, Record.started)
    if not started:
        raise InputError("there is no run here: start one with `dowsn run`, or name a run's folder")
    newest_first = sorted(started, key=started.__getitem__, reverse=True)
    return next((each for each in newest_first if live_first and locking.is_alive(each)), newest_first[0])


def resume_command(result: Result, folder: Path) -> str | None:
    """Return the command that carries on a run which was cut short, or None for any other run."""
    ended_infeasible = result.constr_violation is not None and (result.error or "").startswith(NO_SOLUTION)
    if result.state in (RUNNING, FINISHED) or ended_infeasible:
        return None
    return shell.command("dowsn", "resume", folder)


def control_access(directory: Path) -> tuple[str, str] | None:
    """Return a live run's control endpoint and secret, or None if its broker has not written them."""
    try:
        return control_file.read(directory)
    except RecordError as error:
        raise InputError(str(error)) from None
