"""When a run of algorithms with their own messages has converged.

No mote can know that every other has finished, so each goes on ticking and the judge ends the run. What
the motes say may be out of date, and the judge therefore waits in these cases:

- A scripted change is still to come.
- A mote has joined, left or moved, or an outage has ended, within the last `SETTLE_TICKS`. The motes may not
  have noticed yet.
- An estimate rests on more motes than the swarm has. An algorithm may never notice that, so the run ends all
  the same when it has lasted for `STALE_TICKS`, or for as many evaluations if those take longer.
- An estimate rests on fewer. That may be a weak link that is not known yet, so the run ends only when it has
  lasted for `UNCOUNTED_TICKS`.
"""

import math
from collections.abc import Mapping
from typing import Protocol

from dowsn_node.formulations.evidence import PRESENT, RUNNING
from dowsn_node.protocol import Answer, Task

SETTLE_TICKS, UNCOUNTED_TICKS, STALE_TICKS = 200, 400, 1000


class Member(Protocol):
    """What a judge can see of a mote while the run goes on."""

    id: int
    state: str
    pending_state: str | None
    answer: Answer | None
    invalid: int
    last_tick_us: int
    has_process: bool
    unreachable: bool

    @property
    def optimizes(self) -> bool:
        """Whether the mote runs an algorithm, which every mote but the sink does."""


class Convergence:
    """Whether the swarm as a whole has converged, by what its motes say."""

    def __init__(self, task: Task, members: Mapping[int, Member], period_us: int, *, stays_up: bool) -> None:
        """`period_us` is the longest of any mote. A run that `stays_up` never ends by converging."""
        self._members = members
        self._period_us = period_us
        self._stale_us = STALE_TICKS * max(period_us, task.eval_step_us)
        self._not_before_us = math.inf if stays_up else 0
        self._settled_us = 0  # when the motes will have noticed the last join or departure
        self._since_us: int | None = None  # from when every running mote has been converged
        self._laggard: Member | None = None  # a mote that was not, which spares most ticks the search

    def expect_change(self, over_us: int) -> None:
        """Keep the run going until a change is over, and the motes have had time to notice it."""
        self._not_before_us = max(self._not_before_us, over_us + SETTLE_TICKS * self._period_us)

    def note_change(self, now_us: int) -> None:
        """Give the motes time to notice that one has joined or left."""
        self._settled_us = now_us + SETTLE_TICKS * self._period_us

    def note_restart(self) -> None:
        """Forget what a resumed run cannot know, so that its rerun ends at the same time."""
        self._settled_us, self._since_us = 0, None

    def is_reached(self, now_us: int) -> bool:
        """Return whether the run can end. Call it at every tick whose report has an answer."""
        members = self._members.values()
        if not (self._laggard and _lags(self._laggard)):
            self._laggard = next(filter(_lags, members), None)
        if self._laggard:
            self._since_us = None
            return False
        if self._since_us is None:
            self._since_us = now_us
        if now_us < (earliest_us := max(self._not_before_us, self._settled_us)):
            return False
        alive = sum(each.state in PRESENT and each.optimizes for each in members)
        counts = {each.answer.counted for each in members if each.state == RUNNING and each.answer}
        if counts <= {alive, None}:
            return True
        if max(count or 0 for count in counts) > alive:
            return now_us >= max(self._since_us, earliest_us) + self._stale_us
        return now_us >= self._since_us + UNCOUNTED_TICKS * self._period_us


def _lags(member: Member) -> bool:
    """Return whether a mote keeps the run from having converged."""
    if member.state != RUNNING or not member.optimizes:
        return False
    return bool(member.pending_state) or not (member.answer and member.answer.converged)
