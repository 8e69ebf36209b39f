"""The motes' batteries: how much each has left, when a sleeping mote's runs out, and if that ends the run."""

import math
from collections.abc import Callable

from dowsn_broker import clock
from dowsn_broker.clock import NEVER, Clock
from dowsn_broker.simulation.member import Member
from dowsn_broker.simulation.plan import ALL_DEAD, FIRST_DEATH, Plan
from dowsn_broker.simulation.roster import Roster
from dowsn_node.formulations.evidence import DEPLETED, DONE, LOST, RUNNING


class Batteries:
    """The batteries of a run. The sink has none, nor has any mote in a run that sets no `battery`."""

    def __init__(self, plan: Plan, time: Clock, roster: Roster, on_empty: Callable[[Member], None]) -> None:
        """`on_empty` is called with a mote whose battery runs out while it sleeps."""
        self._plan = plan
        self._clock = time
        self._roster = roster
        self._on_empty = on_empty

    @property
    def first_death_us(self) -> int | None:
        """When the first battery ran out, or None if none has."""
        return min((each.death_us for each in self._roster.members.values() if each.death_us), default=None)

    @property
    def all_dead(self) -> bool:
        """Whether every optimizing mote that is still in the swarm has an empty battery."""
        count = self._roster.count
        return bool(count(DEPLETED)) and not (count(RUNNING) or count(DONE) or count(LOST))

    def ending(self, *, expects_joins: bool) -> str | None:
        """Return the plan's `until` if that death has come, and otherwise None."""
        if self._plan.until == FIRST_DEATH and self._roster.count(DEPLETED):
            return FIRST_DEATH
        return ALL_DEAD if self._plan.until == ALL_DEAD and self.all_dead and not expects_joins else None

    def left_mj(self, member: Member) -> float | None:
        """Return the energy that a mote has left, which is negative once overdrawn, or None if unlimited."""
        if not (self._plan.battery_mj and member.optimizes):
            return None
        return self._plan.battery_mj - member.ledger.energy_mj(self._clock.now_us)

    def is_empty(self, member: Member) -> bool:
        """Return whether a mote has a battery and has spent it."""
        return (left_mj := self.left_mj(member)) is not None and left_mj <= 0

    def watch(self, member: Member) -> None:
        """If a mote is asleep, schedule a check for the moment at which its battery will be empty."""
        if member.state == DONE and (left_mj := self.left_mj(member)) is not None:
            mj_per_us = self._plan.hardware.energy_mj(lpm_us=1)
            sleep_us = min(left_mj / mj_per_us, NEVER) if mj_per_us else NEVER
            time_us = self._clock.now_us + max(1, math.ceil(sleep_us))
            if time_us < (self._plan.task.duration_us or NEVER):
                self._clock.at(time_us, clock.CHANGE, clock.BATTERY_KEY, self._check, member)

    def _check(self, member: Member) -> None:
        if member.state == DONE and self.is_empty(member):
            self._on_empty(member)
        else:  # it has been woken since, or the estimate was rounded down
            self.watch(member)
