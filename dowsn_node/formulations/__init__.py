"""The kinds of problem that a swarm solves. `base.py` explains the parts of each."""

import importlib
from collections.abc import Container
from functools import cache

from dowsn_node.algorithms import ALGORITHMS, spec_of
from dowsn_node.algorithms.spec import AlgorithmSpec
from dowsn_node.formulations.base import Formulation
from dowsn_node.formulations.evidence import Evidence
from dowsn_node.formulations.view import View
from dowsn_node.user.guards import UserError

FORMULATIONS: dict[str, str | None] = {
    "sums": "data",
    "shared": None,
}
"""Each formulation's module, and the setting that chooses it. The first whose setting is given is taken.

A setting that `Scenario` does not declare becomes a switch there.
"""


@cache
def formulation(name: str) -> Formulation:
    """Import and return the formulation with this name."""
    found: Formulation = importlib.import_module(f"{__name__}.{name}").FORMULATION
    return found


def chosen_by(given: Container[str]) -> str:
    """Return the name of the formulation that these settings ask for."""
    return next(name for name, setting in FORMULATIONS.items() if setting is None or setting in given)


def view_of(evidence: Evidence) -> View:
    """Return what is shown of some evidence. The view holds the verdict too."""
    kind = formulation(evidence.formulation)
    return kind.view(kind.verdict(evidence))


def algorithm_refusal(name: str, algorithm: str, spec: AlgorithmSpec) -> str | None:
    """Return why an algorithm with this spec cannot solve the formulation `name`, or None if it can."""
    own = formulation(name)
    if spec.own_messages is False and not own.mote_side.keeps_best:
        able = " or ".join(each for each in ALGORITHMS if name in spec_of(each).formulations)
        return (
            f"the algorithm {algorithm} shares best points, and one mote's best says nothing of "
            f"a {own.rules.noun}: use {able}, or a class with send and receive"
        )
    if not spec.formulations or name in list(spec.formulations):
        return None
    if (other := spec.formulations[0]) not in FORMULATIONS:
        known = ", ".join(map(repr, FORMULATIONS))
        return f"the spec of {algorithm} must list some of {known} as formulations, not {spec.formulations!r}"
    cure = f"leave out {FORMULATIONS[name]}" if FORMULATIONS[name] else f"give {FORMULATIONS[other]}"
    return f"{algorithm} {formulation(other).rules.aim}: {cure}, or choose another algorithm"


def check_spec(name: str, label: str, spec: AlgorithmSpec) -> None:
    """Raise UserError if an algorithm with this spec cannot solve the formulation `name`."""
    if refusal := algorithm_refusal(name, label, spec):
        raise UserError(refusal)
