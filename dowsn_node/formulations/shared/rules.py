"""The defaults and refusals of a run on one function that every mote can evaluate."""

from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.algorithms.spec import Problem
from dowsn_node.formulations.rules import Rules, Settings

_OF_REAL_MOTES = ("send", "imitation_rate", "standalone", "sink")


class SharedRules(Rules):
    noun = "shared function"
    aim = "minimizes one function that every mote can evaluate"
    algorithm = "team"
    verifies = True
    ends_by_converging = False
    mixes_algorithms = True

    def default_algorithm(self, given: Settings, *, in_study: bool = False) -> str:
        """Return the paper's on a test problem. Settings that team has no use for choose scout.

        So does a study, whose format 1 means scout where it names no algorithm.
        """
        if "objective" not in given:
            return "3some"
        is_for_motes = any(name in given for name in _OF_REAL_MOTES) or given.get("arithmetic") == "q16"
        return "scout" if is_for_motes or in_study else self.algorithm

    def refusal(self, given: Settings) -> str | None:
        is_built_in = given.get("algorithm", self.algorithm) in list(ALGORITHMS)
        if "jac" in given and (is_built_in or "objective" not in given):
            return "jac is for tally, or for an objective with an algorithm of your own: leave it out"
        if "residuals" in given:
            return "residuals is for a sum over the motes' readings: give data, or return the sum of squares"
        return None

    def payload_bytes(self, problem: Problem) -> None:
        return None
