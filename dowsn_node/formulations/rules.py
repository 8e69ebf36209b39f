"""A formulation's refusals and defaults, which the launcher applies before a run starts."""

from collections.abc import Mapping, Sequence
from typing import Any

from dowsn_node.algorithms.spec import Problem

Settings = Mapping[str, Any]
"""The settings that a scenario gives, by name. Those that it leaves at their defaults are missing."""

_OF_SHARED_BESTS = ("sink", "standalone", "send", "imitation_rate", "verify")


class Rules:
    """The rules of a formulation whose motes exchange their own messages, and have no bests to share."""

    noun: str
    """Such a problem in a sentence, such as "sum"."""
    aim: str
    """What such a run does, such as "minimizes a sum"."""
    function: str = "minimize"
    """The function of `dowsn` that starts such a run."""
    algorithm: str
    """The default algorithm."""
    verifies = False
    """Whether motes repeat their best points by default, on a user's objective with the default algorithm."""
    ends_by_converging = True
    """Whether a run usually ends long before its budget is spent, so that the time left cannot be told."""
    mixes_algorithms = False
    """Whether a mote may join with another algorithm than the run's."""

    def default_algorithm(self, given: Settings, *, in_study: bool = False) -> str:
        """Return the algorithm of a scenario that names none."""
        return self.algorithm

    def refusal(self, given: Settings) -> str | None:
        """Return why these settings do not go with this kind of problem, or None if they do."""
        for name in _OF_SHARED_BESTS:
            if name in given:
                return f"{name.replace('_', '-')} is for motes that share their bests, not for a {self.noun}"
        return None

    def payload_bytes(self, problem: Problem) -> Sequence[int] | None:
        """Return the payloads of an average tick where a spec gives none, or None for the paper's packets."""
        return [64 if problem.variables <= 10 else 128]
