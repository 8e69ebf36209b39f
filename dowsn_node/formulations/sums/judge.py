"""The judge that measures a sum at the mean of the motes' estimates."""

import math
from typing import Any

from dowsn_node.formulations.convergence import SETTLE_TICKS, Member
from dowsn_node.formulations.evidence import Measurement
from dowsn_node.formulations.probes import ProbingJudge, Round
from dowsn_node.numerics.arithmetic import FLOAT64

AGREEMENT = 1e-4  # of a variable's size, within which the estimates count as one
_SAME_SUM = 1e-6  # of a sum, within which another counts as equal


class SumJudge(ProbingJudge):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._felt_until_us: dict[int, int] = {}  # for each mote that has left, when the others will know
        self._measured: frozenset[int] = frozenset()  # the motes of the latest measurement
        self._best: tuple[float, bytes] = (math.inf, b"")  # their least value to minimize, and its point
        self._worst = -math.inf

    def note_departure(self, member: Member, now_us: int) -> None:
        """Note that a mote has left, although the others' estimates rest on its readings for a while yet."""
        super().note_departure(member, now_us)
        if member.answer:
            self._felt_until_us[member.id] = now_us + SETTLE_TICKS * self.task.period_us

    def note_restart(self) -> None:
        """Note that every mote's algorithm starts anew, and so knows nothing of those that have left."""
        super().note_restart()
        self._felt_until_us.clear()
        self._measured = frozenset()

    def compared(self, measurement: Measurement) -> Measurement:
        if measurement.value is None or self.task.follows_readings:  # the readings may have changed
            return measurement
        motes = frozenset(node for node, _ in measurement.costs)
        if motes != self._measured:
            self._measured, self._best, self._worst = motes, (math.inf, b""), -math.inf
        value = self.task.goal.signed(measurement.value)
        self._best, self._worst = min(self._best, (value, measurement.x)), max(self._worst, value)
        least, there = self._best
        if value - least <= _SAME_SUM * abs(least):
            return measurement
        # Near a sum of 0 only the points and the range of all sums show whether a difference matters.
        is_slight = value - least <= _SAME_SUM * (self._worst - least)
        if self._are_within(1e-5 if is_slight else 1e-12, there, measurement.x):
            return measurement
        return measurement._replace(lowest=self.task.goal.signed(least))

    def _are_within(self, share: float, one: bytes, other: bytes) -> bool:
        """Return whether two points differ in each variable by at most this share of its range."""
        variables = zip(
            FLOAT64.unpack(one), FLOAT64.unpack(other), self.task.lower, self.task.upper, strict=True
        )
        return all(abs(a - b) <= share * (high - low) for a, b, low, high in variables)

    def plan_round(self, alive: list[Member], now_us: int) -> Round | None:
        answers = [each.answer for each in alive if each.answer and each.answer.estimate]
        if not answers:
            return None
        estimates = [FLOAT64.unpack(answer.estimate or b"") for answer in answers]
        x, agrees = [], True
        for i, values in enumerate(zip(*estimates, strict=True)):
            low, high, least, most = self.task.lower[i], self.task.upper[i], min(values), max(values)
            mean = min(max(math.fsum(value / len(values) for value in values), least), most)
            x.append(min(max(float(round(mean)) if i in self.task.integral else mean, low), high))
            agrees &= most - least <= AGREEMENT * min(high - low, max(abs(x[i]), 1.0))
        counts = [answer.counted for answer in answers if answer.counted is not None]
        measurement = Measurement(
            time_us=now_us,
            value=None,
            x=FLOAT64.pack(x),
            disagreement=min(max(math.dist(estimate, x) for estimate in estimates), FLOAT64.largest),
            agrees=agrees,
            counted=max(counts, default=len(answers) + self._count_unnoticed(alive)),
            alive=len(alive),
        )
        return Round({each.id: measurement.x for each in alive}, measurement)

    def _count_unnoticed(self, alive: list[Member]) -> int:
        """Return how many motes have left so lately that those alive may not have noticed."""
        latest_us, ids = max(each.last_tick_us for each in alive), {each.id for each in alive}
        return sum(latest_us < until_us and node not in ids for node, until_us in self._felt_until_us.items())
