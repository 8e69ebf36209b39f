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
        for name in ("constraints", "maximize", "log_scale"):
            if name in given:
                return f"a sum is only minimized, in plain bounds: leave out {name.replace('_', '-')}"
        return super().refusal(given)
