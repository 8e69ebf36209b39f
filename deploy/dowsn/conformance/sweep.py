"""Puts cases through the checks, and words the failures. A new check needs a line in `CHECKS`."""

import math
import tempfile
import textwrap
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dowsn.conformance import accounts, answers
from dowsn.conformance.cases import Case, Outcome, outcome_of
from dowsn.conformance.features import Draft, draw_case
from dowsn.errors import RunError
from dowsn.scenario.events import Event
from dowsn_node.algorithms import spec_of
from dowsn_node.formulations import FORMULATIONS, algorithm_refusal

Check = Callable[[Outcome], Iterator[str]]

CHECKS: list[Check] = [
    answers.answer_is_right,
    answers.fun_is_the_value_at_x,
    answers.success_has_an_answer,
    accounts.energy_adds_up,
    accounts.times_add_up,
    accounts.frames_add_up,
    answers.rerun_repeats,
]
NOT_YET_MET: list[Check] = [
    accounts.offered_frames_are_counted,
]
"""The checks that DOWSN itself can fail with a sound algorithm. No sweep makes them."""


def faults_of(case: Case, checks: Sequence[Check] = CHECKS) -> dict[str, str]:
    """Run a case, and return the first fault that each check finds, by the check's name."""
    with tempfile.TemporaryDirectory(prefix="dowsn-check-") as folder:
        try:
            outcome = outcome_of(case, Path(folder))
        except RunError as error:
            return {"run_finishes": f"expected a result, got an error: {error}"}
        return {check.__name__: fault for check in checks if (fault := next(check(outcome), None))}


def formulations_for(algorithm: Any) -> list[str]:
    """Return the formulations that an algorithm is meant for.

    Unless its spec says, that is the first one on whose plainest problem it gives an answer or crashes. Only
    the first counts, because any class that evaluates points gives some answer to a shared problem.
    """
    spec = spec_of(algorithm)
    solved = [name for name in FORMULATIONS if not algorithm_refusal(name, "", spec)]
    if spec.formulations or len(solved) == 1:
        return solved
    return next(([name] for name in solved if _attempts(algorithm, name)), solved)


def _attempts(algorithm: Any, formulation: str) -> bool:
    case = Draft(algorithm, formulation, seed=0).case()
    try:
        return not case.is_refused() and math.isfinite(case.solve().fun)
    except RunError:
        return True


def sweep(algorithm: Any, formulation: str, seeds: range, accuracy: float | None) -> list[str]:
    """Return a paragraph for each check that fails, with the first case in which it does."""
    failures: dict[str, list[tuple[Case, str]]] = {}
    for seed in seeds:
        case = draw_case(algorithm, formulation, seed, accuracy)
        for check, fault in faults_of(case).items():
            failures.setdefault(check, []).append((case, fault))
    paragraphs = []
    for check, found in failures.items():
        case, fault = found[0]
        settings = {name: value for name, value in case.settings.items() if name != "events"}
        repeat = {"formulation": formulation, "seed": case.settings["seed"], "cases": 1, "accuracy": accuracy}
        lines = [
            fault.rstrip(),
            f"problem: {', '.join(case.features) or 'plain'}",
            f"settings: {_keywords(settings)}",
            f"events: {', '.join(map(_event, case.settings['events'])) or 'none'}",
            f"to repeat it: {_keywords(repeat)}",
        ]
        heading = f"{check} fails in {len(found)} of {len(seeds)} cases of {formulation!r}. In the first:"
        paragraphs.append(heading + "\n" + textwrap.indent("\n".join(lines), "  "))
    return paragraphs


def _event(event: Event) -> str:
    return f"Event({_keywords(vars(event))})"


def _keywords(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items() if value is not None)
