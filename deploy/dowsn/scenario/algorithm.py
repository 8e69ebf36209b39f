"""A scenario's formulation and algorithm: which they are, what they refuse, and the defaults they give."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from dowsn.errors import InputError, unknown_name_error
from dowsn.scenario.declaration import Default
from dowsn.scenario.settings import SETTINGS, Scenario
from dowsn.user_code import naming, packing
from dowsn_node.algorithms import ALGORITHMS, spec_of
from dowsn_node.algorithms.spec import AlgorithmSpec, Problem
from dowsn_node.formulations import FORMULATIONS, algorithm_refusal, chosen_by, formulation
from dowsn_node.formulations.rules import Rules, Settings
from dowsn_node.protocol import Task

T = TypeVar("T")


class Method(NamedTuple):
    """The kind of problem that a scenario states, and the algorithm that is to solve it."""

    formulation: str
    algorithm: Any
    """A built-in name, or the user's own class as it was given."""
    label: str
    spec: AlgorithmSpec

    @property
    def rules(self) -> Rules:
        return formulation(self.formulation).rules

    def ask(self, field: str, check: Callable[[Any], T], task: Task, *more: Any) -> T | None:
        """Return the checked answer of one of the spec's functions, or None if the spec lacks it."""
        if (function := getattr(self.spec, field)) is None:
            return None
        try:
            return check(function(problem_of(task), *more))
        except Exception as error:  # whatever a user's function raises
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            raise InputError(f"`{field}` in the spec of {self.label} failed: {cause}") from None


def given_settings(scenario: Scenario, *, even_as_default: bool = False) -> Settings:
    """Return the settings that differ from their defaults, or also those that spell their defaults out."""
    given = {}
    for field in dataclasses.fields(scenario):
        value = getattr(scenario, field.name)
        is_off = isinstance(value, tuple) and all(each is False for each in value)
        if value is None or value is False or is_off or isinstance(value, Default):
            continue
        if even_as_default or field.default is None or value != field.default:
            given[field.name] = value
    return given


def formulation_of(scenario: Scenario) -> str:
    """Return the name of the kind of problem that a scenario states."""
    return chosen_by(given_settings(scenario))


def default_algorithm(scenario: Scenario, *, in_study: bool = False) -> str:
    """Return the algorithm of a scenario that names none."""
    rules = formulation(formulation_of(scenario)).rules
    return rules.default_algorithm(given_settings(scenario, even_as_default=True), in_study=in_study)


def is_built_in(algorithm: Any) -> bool:
    """Return whether a value of the setting `algorithm` is a built-in name."""
    return isinstance(algorithm, str) and algorithm in ALGORITHMS


def needs_readings(algorithm: Any) -> bool:
    """Return whether a built-in algorithm solves only problems that the setting `data` states."""
    return is_built_in(algorithm) and {FORMULATIONS[name] for name in spec_of(algorithm).formulations} == {
        "data"
    }


def method_of(scenario: Scenario, loaded_class: Any = None) -> Method:
    """Return a scenario's method, or raise InputError if its formulation or algorithm refuses a setting.

    `loaded_class` is the user's algorithm, if the caller has loaded it already.
    """
    given, algorithm = given_settings(scenario), scenario.algorithm or default_algorithm(scenario)
    name, label = chosen_by(given), algorithm if is_built_in(algorithm) else naming.label(algorithm)
    method = Method(name, algorithm, str(label), spec_of(loaded_class or _with_spec(algorithm)))
    if refusal := algorithm_refusal(name, method.label, method.spec) or method.rules.refusal(given):
        raise InputError(refusal)
    for setting, reason in method.spec.refuses.items():
        if setting not in SETTINGS:
            raise InputError(f"the spec of {label}: {unknown_name_error('setting', setting, SETTINGS)}")
        if setting in given:
            raise InputError(f"{label} {reason}")
    return method


def problem_of(task: Task) -> Problem:
    """Return what an algorithm's spec is told of a task."""
    return Problem(
        variables=len(task.lower),
        free_variables=sum(low < high for low, high in zip(task.lower, task.upper, strict=True)),
        whole_variables=len(task.integral),
        constrained=task.goal.constrained,
        has_jac=task.has_jac,
        arithmetic=task.arithmetic,
    )


def _with_spec(algorithm: Any) -> Any:
    """Return the class that `FILE.py:CLASS` names if it may have a spec, and any other value as it is.

    A file that does not mention `AlgorithmSpec` is not run here, as it may need what only the hosts have.
    """
    if is_built_in(algorithm) or not isinstance(algorithm, str):
        return algorithm
    try:
        files = packing.source_files(packing.source_of("algorithm", algorithm))
    except InputError:  # it is reported when the code is needed, which in a broker it never is
        return algorithm
    if files and not any(b"AlgorithmSpec" in file.content for file in files):
        return algorithm
    is_installed_elsewhere = contextlib.nullcontext() if files else contextlib.suppress(InputError)
    with is_installed_elsewhere, packing.loaded_here({"algorithm": algorithm}) as code:
        return code.algorithm
    return algorithm
