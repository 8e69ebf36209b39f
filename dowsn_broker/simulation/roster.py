"""The motes of a run, and what a change of state does to a mote's radio and energy ledger."""

from collections import Counter

from dowsn_broker.clock import Clock
from dowsn_broker.radio.channel import Channel
from dowsn_broker.radio.energy import Ledger, StateTimes
from dowsn_broker.radio.mac import Transceiver
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.member import Member
from dowsn_broker.simulation.plan import Plan
from dowsn_broker.topology import layouts
from dowsn_broker.topology.mobility import Mobility, TracePoint
from dowsn_broker.topology.positions import Position
from dowsn_broker.topology.travel import Travel
from dowsn_node.algorithms import drawn_for
from dowsn_node.formulations.evidence import DEPLETED, DONE, LOST, RUNNING
from dowsn_node.numerics.random_streams import random_stream
from dowsn_node.protocol import Task

SAMPLE_US = 1_000_000  # the interval at which a running mote's energy is recorded


class Roster:
    """All motes of a run, with the channel that connects them and the trace that moves them."""

    def __init__(self, plan: Plan, time: Clock, journal: Journal | None, saved: Checkpoint) -> None:
        self.task = plan.task
        """The plan's task, with the budget that resumes have raised it to."""
        self.readings = dict(plan.readings or {})
        self._plan = plan
        self._clock = time
        self._journal = journal
        self.channel = Channel(plan.medium, time, journal, saved.radio, saved.frames_numbered)
        self.members = {mote.id: Member.restore(mote, plan) for mote in saved.motes}
        self._placements = {placement.node: placement for placement in plan.placements}
        self._mobility = self._trace_player()
        self._state_counts = Counter((member.state, member.optimizes) for member in self.members.values())
        for member in self.members.values():
            member.ledger.switch(time.now_us, alive=member.state in (RUNNING, DONE))

    def count(self, state: str, *, sinks: bool = False) -> int:
        """Return how many optimizing motes are in this state. With `sinks`, count the sink too."""
        return self._state_counts[state, True] + (self._state_counts[state, False] if sinks else 0)

    def running(self) -> list[Member]:
        """Return the running motes in order of id."""
        return [member for _, member in sorted(self.members.items()) if member.state == RUNNING]

    def add_member(self, node: int, algorithm: str | None, position: Position | None) -> Member:
        """Create a mote, which the caller then activates.

        Without an algorithm it gets the plan's. Without a position it is placed near another mote.
        """
        plan, seed = self._plan, self._plan.task.seed
        algorithm = drawn_for(algorithm or plan.algorithm, seed, node)
        if position is None:
            others = [member.position for member in self.running()] or [p.position for p in plan.placements]
            position = layouts.position_near(
                others, plan.medium.range_m, random_stream(seed, "position", node)
            )
        ledger = Ledger(plan.hardware, StateTimes(), plan.task.reports_cpu)
        member = self.members[node] = Member(node, algorithm, position, ledger)
        if node in self._placements:
            member.label = self._placements[node].label
        self._state_counts[member.state, member.optimizes] += 1
        return member

    def task_of(self, member: Member) -> Task:
        """Return the run's task, with the mote's own tick period if its placement has one."""
        task, placement = self.task, self._placements.get(member.id)
        return task._replace(period_us=placement.period_us) if placement and placement.period_us else task

    def has_budget(self, member: Member) -> bool:
        """Return whether a mote has evaluations left to make."""
        return member.optimizes and member.evaluations != self.task.evaluations

    def raise_budget(self, budget: int | None) -> None:
        """Give every mote this budget if it is larger, and the run has one."""
        if budget and self.task.evaluations:
            self.task = self.task._replace(evaluations=max(budget, self.task.evaluations))

    def change_readings(self, readings: dict[int, bytes]) -> None:
        """Give these motes new readings, from their next ticks on."""
        for node, packed in readings.items():
            if node in self.members and packed != self.readings.get(node):
                self.members[node].new_readings = packed
        self.readings |= readings

    def activate(self, member: Member) -> None:
        """Put a mote into the running state, start its ledger and, unless it is standalone, its radio."""
        task, restarts = self._plan.task, member.state == RUNNING and member.incarnation > 0
        self._set_state(member, RUNNING)
        if self.count(RUNNING, sinks=True) == 1 and not restarts:
            self._mobility.catch_up()
        member.ledger.switch(
            self._clock.now_us, alive=True, computing=member.optimizes, listening=not task.standalone
        )
        member.last_tick_us = self._clock.now_us
        if not task.standalone:
            member.radio = Transceiver(
                member.id, member.position, member.ledger, task.seed, member.incarnation
            )
            self.channel.attach(member.radio)
        self._mobility.resume()

    def retire(self, member: Member, state: str) -> None:
        """Put a mote into a state other than running, and switch its radio off.

        A mote that is done goes on sleeping. In any other state its lifetime stops.
        """
        self._set_state(member, state)
        member.ledger.switch(self._clock.now_us, alive=state == DONE)
        if state == DEPLETED:
            member.death_us = self._clock.now_us
        if member.radio:
            self.channel.detach(member.radio)
        member.radio = member.pending_state = None
        self.sample(member)

    def move(self, member: Member, position: Position) -> None:
        """Move a mote and its radio, and log the new position."""
        member.position = position
        if member.radio:
            self.channel.move(member.radio, position)
        self._set_state(member, member.state)

    def sample(self, member: Member) -> None:
        """Log the time that a mote has spent in each energy state so far."""
        if self._journal:
            now_us = self._clock.now_us
            self._journal.energy.append((now_us, member.id, member.ledger.times(now_us)))
            member.sample_due_us = (now_us // SAMPLE_US + 1) * SAMPLE_US

    def keep_only_saved(self) -> None:
        """Drop what no checkpoint holds: inboxes, queues, frames on the air, and the motes' unsaved state."""
        old, now_us = self.channel, self._clock.now_us
        self.channel = Channel(self._plan.medium, self._clock, self._journal, old.counts, old.numbered)
        self.channel.outage_until_us = old.outage_until_us
        for member in self.members.values():
            member.keep_only_saved(self._plan, now_us)

    def _trace_player(self) -> Mobility | Travel:
        """Return what moves the motes along the plan's trace."""
        plan, move = self._plan, self._move_along_trace

        def any_running() -> bool:
            return self.count(RUNNING, sinks=True) > 0

        if plan.travels:  # motes that are done sleep out a duration, and are carried on meanwhile
            return Travel(plan.trace, self._clock, move, lambda: bool(plan.task.duration_us) or any_running())
        return Mobility(plan.trace, self._clock, move, any_running, plan.trace_loop_us)

    def _move_along_trace(self, point: TracePoint) -> None:
        member = self.members[point.node]
        position = point.x_m, point.y_m, member.position[2]
        if member.state in (RUNNING, DONE, LOST) and position != member.position:
            self.move(member, position)

    def _set_state(self, member: Member, state: str) -> None:
        """Set a mote's state, and log it together with the mote's position."""
        self._state_counts[member.state, member.optimizes] -= 1
        self._state_counts[state, member.optimizes] += 1
        member.state = state
        if self._journal:
            self._journal.states.append((self._clock.now_us, member.id, state, member.position))
