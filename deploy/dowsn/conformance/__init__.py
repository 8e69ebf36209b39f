"""`check_algorithm`, the conformance suite that every algorithm and formulation passes.

`features` draws a case from a seed, `cases` runs it, `answers` and `accounts` hold the checks, and `sweep`
puts these together. The problems come from each formulation's own module `reference`.
"""

import contextlib
from collections.abc import Callable
from typing import Any

from dowsn.errors import DowsnError, InputError
from dowsn.scenario.settings import SETTINGS
from dowsn.support.values import Choice, Integer, Number
from dowsn.user_code import naming
from dowsn_node.algorithms import ALGORITHMS, spec_of
from dowsn_node.formulations import FORMULATIONS, algorithm_refusal

_SEEDS = 2**32


class ConformanceError(DowsnError, AssertionError):
    """An algorithm has failed the conformance suite."""


def check_algorithm(
    algorithm: str | Callable[..., Any],
    *,
    formulation: str | None = None,
    seed: int = 0,
    cases: int = 20,
    accuracy: float | None = None,
) -> None:
    """Check an algorithm on problems with known answers, under settings that are combined at random.

    The cases vary the radio, the way of listening, batteries, events and constraints, and some are stopped
    and resumed. In each, the answer must be right, `fun` must be the value at `x`, energy and frames must add
    up, and a rerun must repeat the result. It all runs in this process, and leaves no files.

    Args:
        algorithm: A class (see `Algorithm`), "FILE.py:CLASS", or the name of a built-in algorithm.
        formulation: The kind of problem, such as "shared" or "sums". The default is each that the
            algorithm's `spec` names. A class with its own messages and no `spec` is checked on sums if it
            gives an estimate of one or crashes on it, and else on a shared function.
        seed: The seed of the first case. The others count on from it.
        cases: The number of cases for each formulation.
        accuracy: How far from the answer `x` may be, as a share of the bounds' widths. The default lets a
            weak algorithm pass. It stays in force under noise, and under constraints for a class without
            `tell_constraints`.

    Raises:
        AssertionError: If a check fails. The error is a `DowsnError` too. It names each failed check, with
            what was expected and what came, and the settings and keywords that repeat the case.
        InputError: If the arguments cannot be used.

    Example:
        >>> import dowsn
        >>> dowsn.check_algorithm("scout", cases=2)
        >>> class Stuck:
        ...     def __init__(self, context): ...
        ...     def ask(self):
        ...         return [0, 0]
        ...     def tell(self, fitness): ...
        ...     def adopt(self, x, fitness): ...
        >>> try:
        ...     dowsn.check_algorithm(Stuck, cases=2)
        ... except AssertionError as error:
        ...     print(str(error).splitlines()[0])
        Stuck fails the conformance suite.
    """
    from dowsn.conformance import sweep  # these are slow to import, and few programs need them
    from dowsn.user_code.packing import loaded_here

    kind = SETTINGS["algorithm"].kind.check("algorithm", algorithm)
    cases = Integer(1, 1_000_000).check("cases", cases)
    seed = Integer(0, _SEEDS - cases).check("seed", seed)
    if accuracy is not None:
        accuracy = Number(1e-15, 1).check("accuracy", accuracy)
    if formulation is not None:
        formulation = Choice(FORMULATIONS).check("formulation", formulation)
    name = naming.label(kind).rpartition(":")[2]
    with contextlib.ExitStack() as stack:
        if kind not in list(ALGORITHMS):  # loaded once, so that state which it keeps across runs shows
            kind = stack.enter_context(loaded_here({"algorithm": kind})).algorithm
        spec = spec_of(kind)
        refusals = {each: algorithm_refusal(each, name, spec) for each in FORMULATIONS}
        solved = [each for each, refusal in refusals.items() if not refusal]
        if not solved:
            raise InputError(refusals[formulation or next(iter(refusals))])
        if formulation and formulation not in solved:
            raise InputError(f"{name} does not solve {formulation!r}, only {' and '.join(map(repr, solved))}")
        chosen = [formulation] if formulation else sweep.formulations_for(kind)
        seeds = range(seed, seed + cases)
        failures = [text for each in chosen for text in sweep.sweep(kind, each, seeds, accuracy)]
    if failures:
        if formulation is None and (others := [each for each in solved if each not in chosen]):
            failures.append(f"If it is meant for {others[0]!r}, give that as formulation, or in its spec.")
        raise ConformanceError("\n\n".join([f"{name} fails the conformance suite.", *failures]))
