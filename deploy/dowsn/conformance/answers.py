"""The checks of a run's answer. Like every check, each yields a sentence for each fault that it finds."""

import math
from collections.abc import Iterator
from typing import Any

from dowsn.conformance.cases import Outcome
from dowsn.errors import RunError

_FEASIBLE = 1e-6
_DEVIATIONS = 6  # the luckiest of a run's noisy values is about four below the true one


def answer_is_right(outcome: Outcome) -> Iterator[str]:
    """`x` is feasible and near the known answer, and so is each estimate that is not called unfinished."""
    if not _owes_an_answer(outcome):
        return
    case, result, motes = outcome.case, outcome.result, outcome.motes_left
    expected, said = (
        f"within {case.accuracy:g} of the answer",
        f"(success={result.success}: {result.message})",
    )
    if math.isnan(result.fun):
        yield f"expected an x {expected}, got none {said}"
        return
    if not (distance := case.problem.distance(result.x, motes)) <= case.accuracy:
        yield f"expected an x {expected}, got {result.x}, at {distance:.3g} {said}"
    if (violation := case.problem.violation(result.x)) > _FEASIBLE:
        yield f"expected a feasible x, got {result.x}, with a violation of {violation:.3g} {said}"
    for mote in result.run.nodes:
        if mote.id in motes and mote.estimate and mote.converged is not False:
            distance = case.problem.estimate_distance(mote.id, mote.estimate, motes)
            if distance > case.accuracy:
                got = f"{mote.estimate} on mote {mote.id}, at {distance:.3g}"
                yield f"expected an estimate {expected}, got {got}"


def _owes_an_answer(outcome: Outcome) -> bool:
    """Return False if the case is one that a sound algorithm may fail at, and the result admits it."""
    case, result = outcome.case, outcome.result
    may_fail = case.settings.get("battery") or case.settings.get("events") or case.accuracy == math.inf
    admits_it = not result.success or not outcome.motes_left
    return not (may_fail and admits_it)


def fun_is_the_value_at_x(outcome: Outcome) -> Iterator[str]:
    """`fun` is the true value at `x`, but for rounding and noise."""
    problem, result, motes = outcome.case.problem, outcome.result, outcome.motes_left
    if math.isnan(result.fun) or not (motes or result.success):  # the result admits that it is out of date
        return
    value = problem.value(result.x, motes)
    if not math.isclose(result.fun, value, rel_tol=1e-9, abs_tol=_DEVIATIONS * problem.noise):
        yield f"expected {value!r} at {result.x}, got {result.fun!r}"


def success_has_an_answer(outcome: Outcome) -> Iterator[str]:
    """A run without a finite `fun` does not claim success."""
    result = outcome.result
    if result.success and not math.isfinite(result.fun):
        yield f"expected a finite fun or success=False, got {result.fun} ({result.message})"


def rerun_repeats(outcome: Outcome) -> Iterator[str]:
    """The record holds the result, and its scenario gives that result again, bit for bit."""
    try:
        rerun = outcome.rerun(outcome.case.algorithm)
    except RunError as error:
        if error.result is None:
            raise
        rerun = error.result
    first = dict(_leaves(outcome.result.run.to_dict(), "result"))
    for source, result in (("record", outcome.record.result), ("rerun", rerun)):
        again = dict(_leaves(result.to_dict(), "result"))
        for name in first | again:
            if first.get(name) != again.get(name) and not name.endswith(".process_bytes"):
                yield f"expected {name} = {first.get(name)} from the {source}, got {again.get(name)}"


def _leaves(value: Any, name: str) -> Iterator[tuple[str, str]]:
    """Yield the path and the repr of each value within nested dictionaries and lists."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _leaves(part, f"{name}.{key}")
    elif isinstance(value, list):
        for index, part in enumerate(value):
            yield from _leaves(part, f"{name}[{index}]")
    else:
        yield name, repr(value)
