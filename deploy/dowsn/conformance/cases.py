"""One case of the suite, and how it is run."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dowsn.errors import InputError
from dowsn.optimize import minimize
from dowsn.optimize.results import OptimizeResult
from dowsn.recorded_run import RecordedRun, load
from dowsn.result import Result
from dowsn.scenario.resolve import resolve
from dowsn.scenario.settings import Scenario
from dowsn.swarm import run
from dowsn_node.formulations.evidence import DONE, RUNNING
from dowsn_node.formulations.reference import Problem


@dataclass(frozen=True)
class Case:
    """An algorithm, a problem with a known answer, and the settings under which it is solved.

    Attributes:
        algorithm: A class, or a built-in name.
        problem: The problem.
        settings: Keywords of `minimize`, with the seed. They are laid over those of the problem.
        accuracy: The distance from the answer that is allowed.
        features: The names of the problem's features.
    """

    algorithm: Any
    problem: Problem
    settings: Mapping[str, Any]
    accuracy: float
    features: tuple[str, ...] = ()

    def is_refused(self) -> bool:
        """Return whether DOWSN would refuse to run it, as it does where the algorithm's spec says so."""
        keywords = {**self.problem.keywords(), **self.settings}
        try:
            resolve(
                Scenario(objective=keywords.pop("fun"), algorithm=self.algorithm, in_process=True, **keywords)
            )
        except InputError:
            return True
        return False

    def solve(self, **more: Any) -> OptimizeResult:
        """Run the case in this process, without warnings."""
        keywords = {**self.problem.keywords(), **self.settings, **more}
        with warnings.catch_warnings(action="ignore"):
            return minimize(algorithm=self.algorithm, in_process=True, progress=False, **keywords)


@dataclass(frozen=True)
class Outcome:
    """A case that has been run, with its result and its record."""

    case: Case
    result: OptimizeResult
    record: RecordedRun
    stopped: Result | None = None
    """The result before the resume, if there was one."""

    @property
    def motes_left(self) -> list[int]:
        """The ids of the motes that are still in the swarm."""
        return [mote.id for mote in self.result.run.nodes if mote.state in (RUNNING, DONE)]

    def rows(self, table: str, *columns: str) -> list[tuple[Any, ...]]:
        """Return these columns of one of the record's tables, row by row."""
        vectors = self.record.table(table)
        return list(zip(*(vectors[name].tolist() for name in columns), strict=True))

    def rerun(self, algorithm: Any) -> Result:
        """Run the recorded scenario, with the code and readings that a record can only name."""
        given = self.case.problem.keywords()
        code = {name: given[name] for name in ("constraints", "data", "jac") if name in given}
        scenario = dataclasses.replace(
            self.record.scenario, objective=given["fun"], algorithm=algorithm, in_process=True, **code
        )
        with warnings.catch_warnings(action="ignore"):
            return run(scenario, progress=False)


def outcome_of(case: Case, folder: Path) -> Outcome:
    """Run a case with its record in `folder`, and resume it if an event has stopped it."""
    first = case.solve(out=folder, resume=True)
    if first.run.ended_by != "stop":
        return Outcome(case, first, load(folder))
    resumed = case.solve(out=folder, resume=True)
    return Outcome(case, resumed, load(folder), stopped=first.run)
