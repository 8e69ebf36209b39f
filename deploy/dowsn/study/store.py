"""A study's folder. `study.db` holds its design and each run's outcome, saved as the run ends."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import msgspec

from dowsn.errors import InputError, RunError
from dowsn.study.design import Comparison, Design, Selection, formulations_in, needed, normalized
from dowsn.study.metrics import METRICS
from dowsn.study.single_run import Outcome
from dowsn.support.console import to_stderr
from dowsn.support.text import parse_toml
from dowsn_broker.record import folder, locking, snapshots, transactions
from dowsn_broker.record.folder import RecordError
from dowsn_node.formulations import chosen_by, formulation
from dowsn_node.formulations.base import Formulation
from dowsn_node.numerics.ranking import TOLERANCE, Goal

FORMAT = 1
DATABASE = "study.db"
CONFIGURATIONS = "configurations"
APPLICATION_ID = int.from_bytes(b"DWST", "big")
_TABLES = """
CREATE TABLE study (design TEXT NOT NULL, selection TEXT NOT NULL);
CREATE TABLE runs (
    configuration INTEGER, seed INTEGER, error TEXT, outcome TEXT, PRIMARY KEY (configuration, seed));
"""


@dataclass(frozen=True)
class Study:
    """A study as read from its folder, with the outcomes of the runs made so far."""

    design: Design
    selection: Selection
    outcomes: dict[tuple[int, int], Outcome]
    """Each run's outcome, keyed by (configuration index, seed), in the order that `design.needed` gives."""

    def succeeded(self, configuration: int) -> list[Outcome]:
        """Return the outcomes of a configuration's successful runs, in the order of the selected seeds."""
        found = (self.outcomes.get((configuration, seed)) for seed in self.selection.seeds)
        return [outcome for outcome in found if outcome and outcome.measures]

    def values(self, configuration: int, measure: str = "network_fitness") -> list[float]:
        """Return one field of `Measures` from each successful run of a configuration that has it."""
        found = (getattr(outcome.measures, measure) for outcome in self.succeeded(configuration))
        return [value for value in found if value is not None]

    def violations(self, configuration: int) -> list[float]:
        """Return the least violation of each of a configuration's runs that found no feasible point."""
        found = (self.outcomes.get((configuration, seed)) for seed in self.selection.seeds)
        return [outcome.violation for outcome in found if outcome and outcome.violation is not None]

    def goal(self, configuration: int) -> Goal:
        """Return what makes one run of a configuration better than another."""
        settings = parse_toml(self.design.configurations[configuration])
        tolerance = settings.get("constraint_tolerance", TOLERANCE)
        return Goal(bool(settings.get("maximize")), "constraints" in settings, tolerance)

    def is_higher_better(self, table: Comparison, metric: str) -> bool:
        """Return whether a higher value of a metric is the better one. For a fitness, the runs' goal says."""
        if metric.endswith("fitness"):
            return all(self.goal(configuration).maximize for row in table.cells for configuration in row)
        return METRICS[metric].higher_is_better

    @cached_property
    def formulation(self) -> Formulation:
        """The kind of problem that all configurations state, or else the plainest."""
        names = formulations_in(self.design)
        return formulation(names.pop() if len(names) == 1 else chosen_by(()))

    @property
    def fitness_name(self) -> str:
        return self.formulation.view.study_label

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes.values() if outcome.error]


def scenario_file(configuration: int) -> str:
    """Return the path of a configuration's scenario file, relative to the study's folder."""
    return f"{CONFIGURATIONS}/{configuration + 1}.toml"


def is_study(directory: Path) -> bool:
    """Return whether the folder holds a study's database."""
    return os.path.isfile(directory / DATABASE)  # noqa: PTH113 - Path.is_file can raise


def read(directory: Path) -> Study:
    """Read the study in a folder. Raise InputError if its database cannot be read."""
    with _opened(directory, slow=True) as database:
        design, selection = _read_design_and_selection(database)
        rows = database.execute("SELECT configuration, seed, outcome FROM runs")
        saved = {(configuration, seed): outcome for configuration, seed, outcome in rows}
        decode = msgspec.json.Decoder(Outcome).decode
        return Study(
            design, selection, {run: decode(saved[run]) for run in needed(design, selection) if run in saved}
        )


class Store:
    """A study's database, open for saving the outcomes of runs."""

    def __init__(self, directory: Path, lock: locking.Lock) -> None:
        self._directory = directory
        self._lock = lock
        self._unsaved: list[Outcome] = []

    def done(self) -> set[tuple[int, int]]:
        """Return the (configuration index, seed) pair of each run that has succeeded."""
        with _opened(self._directory) as database:
            return set(database.execute("SELECT configuration, seed FROM runs WHERE error IS NULL"))

    def save(self, outcome: Outcome) -> None:
        """Commit a run's outcome over any earlier one, or keep it for later if a reader is in the way."""
        self._unsaved.append(outcome)
        with self._writing() as path, contextlib.closing(transactions.connect(path)) as database:
            # Unlike DELETE, TRUNCATE survives a reader of a replaced file that deletes the journal.
            if transactions.attempt(database, "PRAGMA journal_mode = TRUNCATE"):
                if transactions.try_commit(database, self._insert_unsaved):
                    self._unsaved.clear()
                transactions.attempt(database, "PRAGMA journal_mode = DELETE")

    def flush(self) -> None:
        """Commit the outcomes that were kept for later, whoever reads."""
        if self._unsaved:
            with self._writing() as path:
                transactions.commit(path, self._insert_unsaved)
            self._unsaved.clear()

    def _insert_unsaved(self, database: sqlite3.Connection) -> None:
        rows = ((each.configuration, each.seed, each.error, _json(each)) for each in self._unsaved)
        database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", rows)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[Path]:
        """Yield the database's path if the folder is still this study's. Errors become RunError."""
        try:
            self._lock.confirm()
            yield self._lock.directory / DATABASE
        except RecordError as error:
            raise RunError(str(error)) from None
        except (OSError, sqlite3.Error) as error:
            raise RunError(f"{_cannot_write(self._directory, error)}; the same command carries on") from None


@contextlib.contextmanager
def locked(directory: Path, design: Design, selection: Selection) -> Iterator[Store]:
    """Lock a study's folder, record the selection in it, and yield its store.

    The folder must be new, be empty, or hold a study of the same design.
    """
    with contextlib.ExitStack() as stack:
        try:
            directory.mkdir(parents=True, exist_ok=True)
            if (lock := locking.acquire(directory, to_stderr)) is None:
                where = locking.look(directory).whereabouts
                raise InputError(f"{directory} is in use by a study or run that is still going{where}")
            stack.callback(lock.release)
            if not is_study(directory):
                _create(directory, design, selection)
            with _opened(directory) as database:
                saved = _read_design_and_selection(database)[0]
            _check_same(directory, saved, design)
            transactions.commit(
                directory / DATABASE,
                lambda database: database.execute("UPDATE study SET selection = ?", [_json(selection)]),
            )
            (directory / CONFIGURATIONS).mkdir(exist_ok=True)
            for index in {configuration for configuration, _ in needed(design, selection)}:
                folder.replace(directory / scenario_file(index), design.configurations[index])
        except (OSError, sqlite3.Error) as error:
            raise InputError(_cannot_write(directory, error)) from None
        study_store = Store(directory, lock)
        stack.callback(study_store.flush)
        yield study_store


def _cannot_write(directory: Path, error: Exception) -> str:
    return f"cannot write in {directory}: {getattr(error, 'strerror', None) or error}"


def _json(value: msgspec.Struct) -> str:
    return msgspec.json.encode(value).decode()


def _create(directory: Path, design: Design, selection: Selection) -> None:
    """Create the database in an empty folder, under a temporary name until it is complete."""
    draft = directory / f".{DATABASE}.new"
    draft.unlink(missing_ok=True)
    if not folder.is_empty(directory):
        raise InputError(f"{directory} is not empty and holds no study: give a new folder as --out")
    with contextlib.closing(sqlite3.connect(draft)) as database:
        database.executescript(
            f"PRAGMA journal_mode = OFF; PRAGMA application_id = {APPLICATION_ID};"
            f"PRAGMA user_version = {FORMAT}; {_TABLES}"
        )
        database.execute("INSERT INTO study VALUES (?, ?)", [_json(design), _json(selection)])
        database.commit()
    draft.replace(directory / DATABASE)


def _check_same(directory: Path, saved: Design, design: Design) -> None:
    """Raise InputError unless the design saved in the folder is the one that is about to be run."""
    if saved == design or normalized(saved) == design:
        return
    changed = [path for path, digest in design.inputs.items() if saved.inputs.get(path, digest) != digest]
    how = f"from before {changed[0]} was changed" if changed else "with other settings"
    raise InputError(f"{directory} holds a study {how}: give a new folder as --out")


def _read_design_and_selection(database: sqlite3.Connection) -> tuple[Design, Selection]:
    design, selection = database.execute("SELECT design, selection FROM study").fetchone()
    return msgspec.json.decode(design, type=Design), msgspec.json.decode(selection, type=Selection)


@contextlib.contextmanager
def _opened(directory: Path, *, slow: bool = False) -> Iterator[sqlite3.Connection]:
    """Open a study's database for reading and check its format. Errors in reading it become InputError."""
    path = directory / DATABASE
    try:
        with snapshots.opened(path, locking.look(directory), slow=slow) as database:
            if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise InputError(f"{path} is not a DOWSN study")
            if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise InputError(
                    f"{path} has format {version} and this release reads up to {FORMAT}: upgrade DOWSN"
                )
            yield database
    except RecordError as error:
        raise InputError(str(error)) from None
    except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
