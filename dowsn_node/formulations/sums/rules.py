"""The defaults of a run that minimizes a sum, and the settings that do not go with one."""

from dowsn_node.formulations.rules import Rules, Settings


class SumRules(Rules):
    noun = "sum"
    aim = "minimizes a sum over the motes' readings"
    function = "minimize_sum"
    algorithm = "tally"

    def refusal(self, given: Settings) -> str | None:
        if "objective" not in given:
            return "data needs an objective, which is called with a point and one mote's readings"
        if "constraints" in given:
            return "a sum is minimized in plain bounds: leave out constraints"
        if "residuals" in given and "maximize" in given:
            return "the squares of residuals are only minimized: leave out maximize"
        if "residuals" in given and "jac" in given:
            return "the derivatives of residuals come from differences: leave out jac"
        return super().refusal(given)
