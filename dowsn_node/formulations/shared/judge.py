"""The judge that keeps the best point which any mote has evaluated."""

from dowsn_node.formulations.evidence import LOST, NO_SOLUTION, BestSolution
from dowsn_node.formulations.judge import Judge
from dowsn_node.protocol import BestUpdate


class SharedJudge(Judge):
    _improved_us = -1

    def take_log(self, node: int, log: list[BestUpdate], now_us: int) -> bool:
        found, goal = None, self.task.goal
        to_beat = None if self.best is None else self.best.score(goal)
        for entry in log:
            if entry.source is None:
                score = goal.score(entry.fitness, entry.violation)
                if to_beat is None or score < to_beat:
                    found, to_beat = entry, score
        if found is None:
            return False
        self.best = BestSolution(found.fitness, found.x, node, found.violation, found.time_us)
        if now_us != self._improved_us:
            self.improvements, self._improved_us = self.improvements + 1, now_us
        return True

    def failure(self) -> str | None:
        members = self.members.values()
        if self.best and not self.task.goal.is_feasible(least := self.best.violation):
            return f"{NO_SOLUTION}: no point met the constraints, and the least violation is {least:.6g}"
        if self.best:
            return None
        if invalid := sum(member.invalid for member in members):
            return f"{NO_SOLUTION}: none of {invalid:,} evaluations gave a number"
        has_estimates = any(member.answer and member.answer.estimate for member in members)
        if not has_estimates and any(member.state == LOST and member.optimizes for member in members):
            return f"{NO_SOLUTION}: the motes were lost before their first reports"
        return None
