"""Measuring a total that no mote can evaluate, beside the radio and at no cost to the motes.

The broker holds no readings that it could use, and runs no code of the user's. So it sends each mote a point
as a probe, and adds up the costs that come back in their reports. One such round runs at a time, and is given
up if a mote joins or leaves meanwhile. The last round follows the end of the run.
"""

import math
from typing import Any, NamedTuple

from dowsn_node.formulations.convergence import Member
from dowsn_node.formulations.evidence import DONE, NO_SOLUTION, PRESENT, BestSolution, Measurement
from dowsn_node.formulations.judge import Judge
from dowsn_node.protocol import OwnCost, Probe

ROUND_TICKS = 5  # the least time from one round to the next, as each costs every mote a call of its function


class Round(NamedTuple):
    """The packed point at which each mote is asked for its cost, and the measurement but for its value."""

    points: dict[int, bytes]
    measurement: Measurement


class ProbingJudge(Judge):
    """A judge that measures the total of the motes' costs. A subclass says at which points."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._number = 0  # of the latest round
        self._round: Round | None = None
        self._owing: set[int] = set()
        self._costs: dict[int, OwnCost] = {}
        self._is_last = False
        self._has_news = self._is_blocked = False
        self._due_us = 0

    def plan_round(self, alive: list[Member], now_us: int) -> Round | None:
        """Return what to ask of the motes in the swarm, or None if there is nothing to measure yet."""
        raise NotImplementedError

    def compared(self, measurement: Measurement) -> Measurement:
        """Return a new measurement. A subclass may set its `lowest` from the earlier ones."""
        return measurement

    @property
    def solution(self) -> BestSolution | None:
        last = self.measurement
        if last is None or last.value is None:
            return None
        return BestSolution(last.value, last.x, node=0, time_us=last.time_us)

    @property
    def is_waiting(self) -> bool:
        return bool(self._owing)

    def probe_for(self, member: Member) -> Probe | None:
        if self._round is None or member.id not in self._owing:
            return None
        return Probe(self._number, self._round.points[member.id], self._is_last)

    def take_answer(self, member: Member, own_cost: OwnCost | None, now_us: int, *, is_new: bool) -> bool:
        self._has_news |= is_new
        has_changed = self.take_cost(member, own_cost) and self.solution is not None
        self.improvements += has_changed
        is_due = now_us >= self._due_us and (self._has_news or self.task.follows_readings)
        if is_due and not (self._owing or self._is_blocked):
            # A mote that is done has no ticks at which it could answer.
            self._is_blocked = any(each.state == DONE for each in self.members.values())
            if not self._is_blocked:
                self._begin(now_us)
        return has_changed

    def take_cost(self, member: Member, own_cost: OwnCost | None) -> bool:
        if own_cost is None or own_cost.number != self._number or member.id not in self._owing:
            return False
        self._owing.remove(member.id)
        self._costs[member.id] = own_cost
        if self._owing:
            return False
        assert self._round
        measurement = self._round.measurement._replace(
            value=_total([each.cost for each in self._costs.values()]),
            stale=sum(each.is_stale for each in self._costs.values()),
            follows_readings=self.task.follows_readings,
            costs=[(node, each.cost) for node, each in sorted(self._costs.items())],
        )
        self.measurement = self.compared(measurement)
        self.log(self.measurement)
        return True

    def note_change(self) -> None:
        self._owing, self._has_news, self._is_blocked = set(), True, False

    def note_restart(self) -> None:
        super().note_restart()
        self.note_change()
        self._due_us = 0

    def finish(self, now_us: int, ended_by: str) -> list[int]:
        """Measure once more, unless the last measurement is the one that reached the target."""
        self._is_last = True
        return [] if ended_by == "target" else self._begin(now_us)

    def failure(self) -> str | None:
        if self.is_waiting or self.measurement:
            return None
        return f"{NO_SOLUTION}: no mote in the swarm has an estimate"

    def _begin(self, now_us: int) -> list[int]:
        """Begin a round if all motes in the swarm can answer, and return those that it asks."""
        self._has_news, self._due_us = False, now_us + ROUND_TICKS * self.task.period_us
        alive = [each for each in self.members.values() if each.state in PRESENT]
        if not alive or any(each.unreachable or not each.has_process for each in alive):
            return []
        if (planned := self.plan_round(alive, now_us)) is None:
            return []
        self._number += 1
        self._round, self._owing, self._costs = planned, set(planned.points), {}
        return list(planned.points)


def _total(costs: list[float | None]) -> float | None:
    """Return the sum, which does not depend on the order of the costs, or None if it is no number."""
    try:
        return None if None in costs else math.fsum(cost or 0.0 for cost in costs)
    except OverflowError:
        return None
