"""A toy algorithm: compass search on a mote's own cost, with no use for the radio."""

import math

from dowsn_node.algorithms.spec import AlgorithmSpec


class Compass:
    spec = AlgorithmSpec(
        formulations=["apart"],
        description="each mote searches alone",
        refuses={"x0": "starts at the centre: leave out x0"},
        evaluations=lambda problem: 777 * problem.variables,
        period_s=lambda problem, timing: 0.125,
    )

    def __init__(self, context):
        self.bounds = context.bounds
        self.estimate = context.estimate or [
            low + width / 2 for low, width in zip(self.bounds.lower, self.bounds.widths, strict=True)
        ]
        self.cost, self.step, self.turn, self.failures, self.converged = math.inf, 0.25, 0, 0, False

    def ask(self):
        if self.converged:
            return None
        i, sign = self.turn // 2 % len(self.bounds), (-1) ** self.turn
        self.trial = list(self.estimate)
        self.trial[i] = self.bounds.clamp(i, self.trial[i] + sign * self.step * self.bounds.widths[i])
        return self.trial

    def tell(self, cost):
        self.turn, self.failures = self.turn + 1, self.failures + 1
        if cost < self.cost:
            self.estimate, self.cost, self.failures = self.trial, cost, 0
        elif self.failures == 2 * len(self.bounds):
            self.step, self.failures = self.step / 2, 0
            self.converged = self.step < 1e-8

    def send(self):
        return []

    def receive(self, frames):
        pass
