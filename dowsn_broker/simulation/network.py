"""The swarm as a state machine, with no socket, file or real clock.

Reports, losses and live events come in through methods. `advance` runs whatever has become possible,
and leaves messages for the motes in `outbox`.

`Agenda` schedules the events, the formulation's judge gathers the answer, and `Ending` says when the run is
over. This module has the ticks and the transitions between a mote's states.

A mote's states
---------------
    running    It has ticks, and its radio is on unless the run is standalone. Every mote starts here.
    done       It has finished its work. It sleeps with its radio off, and still uses energy.
    lost       Its process became unreachable or sent an impossible report, or a scripted event says
               that it was lost. It may come back.
    removed    It was taken out of the swarm, by an event or at its own request.
    depleted   Its battery is empty.
    failed     The user's code failed in it. This stops the whole run at once.

The last three are final. A mote uses energy only while it is running or done.

Its promise
-----------
At each tick a mote sends a report, which names the time of its next tick. That time is its promise: it
sends no frame before then. The broker works out the first promise itself, from the mote's assignment. The
virtual clock stops short of a promised time until the report for it has come or the mote is marked
unreachable. So a report is always handled at the promised time, however early or late it arrives.

The wall clock waits for no promises. There, a mote's tick happens when its report arrives.

Its pending state
-----------------
A running mote changes state only at a tick, since it has already been told to work until then. A remove
event or a lost event therefore only sets its pending state, which the next tick applies:

    Pending state      Event            New pending state
    none               remove           removed
    none               lost             lost
    removed            lost             lost and removed
    lost               remove           lost and removed
    lost               rejoin           none

Its incarnation
---------------
The incarnation counts how often the mote has been restarted. A restarted mote keeps its id, node-local
best, counters and energy, and gets a new algorithm instance, an empty inbox and new random streams. Each
report carries the incarnation, so that one sent before a restart is recognized and ignored.

Transitions
-----------
    From       Cause                                                      To         Method
    (none)     The run starts                                             running    start
    (none)     A join event, unless the run is ending                     running    _join
    running    A tick, where the first of these that holds decides:
                 The pending state is "lost and removed"                  removed    _tick
                 It has crashed, and the run is ending                    done       _recover
                 It has crashed, and restarts                             running    _recover
                 The pending state is "lost", or there is no report       lost       _tick
                 The report carries an error                              failed     _next_state
                 The pending state is "removed"                           removed    _next_state
                 The battery is empty (the sink has none)                 depleted   _next_state
                 The report names no next tick                            done       _next_state
                 The run was stopped, has converged, or has reached its
                   target or `until`, and the mote has nothing to finish  done       _next_state
                 It is the sink, and no mote has or will have work        done       _next_state
                 Otherwise                                                running    _next_state
    running    A resume event, which restarts it                          running    _restart
    running    A resume event, if it has no budget or no time left        done       _restart
    done       A resume event with a budget of which it has some left     running    _restart
    lost       A rejoin event, unless the run is ending                   running    _rejoin
    lost       A crash event, unless the run is ending                    running    _recover
    lost       A remove event                                             removed    _remove
    done       Its battery runs out as it sleeps                          depleted   Batteries.watch
    done       A remove event                                             removed    _remove

In the first four cases of a tick the report is not counted, but for a crashed mote's counts and best. In all
the others it is, but its frames are sent only if the mote keeps running. A rejoin restarts a lost mote,
except on the wall clock when the broker holds a report of it that has not been counted: the mote then
continues from that report.

`mark_unreachable` and `mark_reachable` change no state themselves. They submit lost and rejoin events, so
that a real failure is recorded and reruns like any other change. `replace_crashed` submits a crash event.
"""

from collections.abc import Callable

from dowsn_broker import clock
from dowsn_broker.clock import NEVER, Clock
from dowsn_broker.simulation import plan as kinds
from dowsn_broker.simulation.agenda import Agenda
from dowsn_broker.simulation.batteries import Batteries
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.ending import Ending
from dowsn_broker.simulation.findings import Findings
from dowsn_broker.simulation.journal import Journal
from dowsn_broker.simulation.member import LOST_AND_REMOVED, Member
from dowsn_broker.simulation.plan import Plan, PlannedEvent
from dowsn_broker.simulation.resumes import Resumes
from dowsn_broker.simulation.roster import Roster
from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.formulations.evidence import (
    DEPLETED,
    DONE,
    FAILED,
    FINISHED,
    LOST,
    REMOVED,
    RUNNING,
    crash_remarks,
    evidence_of_motes,
)
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.protocol import SINK, Assignment, Crash, Delivery, MoteStatus, Progress, Report, Shutdown
from dowsn_node.sharing.schedule import Schedule

OutgoingMessage = tuple[int, Assignment | Delivery | Shutdown]
"""A mote's id, and a message for that mote."""
Responder = Callable[[int, list[tuple[int, bytes]]], Report | None]
"""A driver's way to take a delivery at once, if no code of the user's is involved.

Given a mote's id and frames, it returns the mote's next report, or None to have them go through the outbox.
"""


class Network:
    """The broker's model of one run: its motes, radio channel, clock and judge."""

    def __init__(self, plan: Plan, journal: Journal | None = None, saved: Checkpoint | None = None) -> None:
        """Set up a run, or restore it from the checkpoint `saved`. What happens is logged in `journal`."""
        saved = saved or Checkpoint(plan.task.seed)
        self.plan = plan
        self.clock = Clock(saved.time_us)
        self.roster = Roster(plan, self.clock, journal, saved)
        self.members = self.roster.members
        self.outbox: list[OutgoingMessage] = []
        self.responder: Responder | None = None
        self.findings = Findings(plan, self.members, journal, saved)
        self.judge = self.findings.judge
        self.error: str | None = None
        self.pauses_at_bests = False
        """Whether each new best solution holds the clock, so that a callback can look at it."""
        self._has_user_code = plan.task.objective is not None or plan.algorithm not in ALGORITHMS
        # A process whose mote is done stays if the mote may run again, or if the exit handlers of a user's
        # code could clean up something that the other motes still use.
        self._keeps_processes = self._has_user_code or any(event.budget for event in plan.events)
        self.resumes = Resumes(plan, saved, self.clock, self.roster, self._count_ahead)
        self.batteries = Batteries(plan, self.clock, self.roster, lambda each: self._retire(each, DEPLETED))
        self._wall_clock = plan.task.wall_clock
        self._end_us = plan.task.duration_us or NEVER
        handlers = {
            kinds.JOIN: self._join,
            kinds.REJOIN: self._rejoin,
            kinds.REMOVE: self._remove,
            kinds.LOST: self._lose,
            kinds.CRASH: self._crash,
            kinds.MOVE: self._move,
            kinds.OUTAGE: self._outage,
            kinds.STOP: self._stop,
            kinds.RESUME: self._restart,
        }
        self.agenda = Agenda(plan, self.clock, self.roster, self.resumes, self.judge.convergence, handlers)
        self._ending = Ending(
            plan, self.clock, self.roster, self.agenda, self.resumes, self.batteries, self._close
        )
        self._ending.begin(saved.ended_by)
        for event in plan.events:
            if not self.members or event.time_us > saved.time_us:
                self.agenda.schedule(event)
                continue
            self.agenda.wait_out(event)
            if event.kind == kinds.OUTAGE:
                self._outage(event)
            else:
                self.roster.raise_budget(event.budget)

    @property
    def over(self) -> bool:
        """Return whether the run has ended. The judge may measure once more after the clock has stopped."""
        return self.clock.stopped and not (self.judge.is_waiting and not self.error)

    @property
    def ending(self) -> str | None:
        """Return the reason for which the run is ending, or None while there is none."""
        return self._ending.reason

    @property
    def has_live_changes(self) -> bool:
        """Return whether a live change is due, which `advance` applies even while the run is paused."""
        return self.clock.next_us <= self.agenda.live_due_us

    @property
    def processes_needed(self) -> int:
        """Return how many mote processes the run needs at its start, counting the scripted joiners."""
        if not self.members:
            return len({*self.plan.first_motes, *self.agenda.expected_joins})
        return len(
            {member.id for member in self.resumes.motes_to_restart(self.plan.new_budget)}
            | set(self.agenda.expected_joins)
        )

    def start(self) -> None:
        """Start the first motes of a new run, or restart the running motes of a resumed one."""
        if self.members:
            self.agenda.unrecorded.append(self.resumes.new_event())
            self._restart(self.agenda.unrecorded[-1])
        else:
            for placement in self.plan.placements:
                self._start_incarnation(self.roster.add_member(placement.node, None, placement.position))
            if self.plan.sink:
                self._start_incarnation(self.roster.add_member(self.plan.sink, SINK, None))
        self._ending.end_if_idle()
        self.advance(self.clock.now_us)

    def advance(self, limit_us: int = NEVER) -> None:
        """Run the clock up to `limit_us`, or as close to it as the motes' reports allow."""
        limit_us = min(limit_us, self._end_us)  # the wall clock waits at the end for the last reports
        if not self.clock.stopped:
            self.clock.run(max(limit_us, self.agenda.live_due_us))
        if not self.clock.stopped and self._ending.is_idle():
            self.clock.run(NEVER)  # no mote has work left, so skip to the end without pacing
        if not self.clock.stopped and limit_us < NEVER:
            self.clock.idle_until(limit_us)

    def checkpoint(self) -> Checkpoint:
        """Return the state of the run at the clock's current time."""
        now_us, channel = self.clock.now_us, self.roster.channel
        return Checkpoint(
            seed=self.plan.task.seed,
            state=FAILED if self.error else FINISHED if self.over else RUNNING,
            ended_by=self.ending,
            error=self.error,
            time_us=now_us,
            first_death_us=self.batteries.first_death_us,
            frames_numbered=channel.numbered,
            best=self.judge.best,
            measurement=self.judge.measurement,
            radio=channel.counts,
            motes=[member.save(now_us) for _, member in sorted(self.members.items())],
            hardware=self.plan.hardware,
            battery_mj=self.plan.battery_mj,
            best_changes=self.judge.improvements,
            counted_ahead=self.resumes.counted_ahead,
            uncounted=self.resumes.uncounted() if self.plan.task.objective else (0, None),
            goal=self.plan.task.goal,
            formulation=self.plan.task.formulation,
        )

    # Input from the motes and from the user

    def receive_report(self, node: int, report: Report) -> str | None:
        """Keep a mote's report for its tick.

        If the report cannot be true, mark the mote unreachable and return the reason.
        """
        member = self.members[node]
        if self.clock.stopped and member.state == DONE and self.judge.is_waiting:
            self.judge.take_cost(member, report.own_cost)
            self.error = self.error or (report.error and _blamed(member, report.error))
            return None
        if report.incarnation != member.incarnation or not (self._wall_clock or member.promise_us):
            return None  # the report was sent before the mote was restarted or lost
        if reason := member.report_error(report, self.roster.task):
            self.mark_unreachable(node)
            return reason
        member.add_report(report)
        if not self._wall_clock:
            self._release_promise(member)
        elif member.state == RUNNING:
            self._tick_soon(member)
        return None

    def receive_progress(self, node: int, progress: Progress) -> str | None:
        """Keep evaluations that a mote sends ahead of its report, checking them as a report is checked."""
        member = self.members[node]
        if progress.incarnation != member.incarnation:
            return None
        if reason := member.work_error(progress, self.roster.task):
            self.mark_unreachable(node)
            return reason
        member.add_progress(progress)
        return None

    def submit(self, event: PlannedEvent) -> PlannedEvent:
        """Schedule a live event, and return it with its time and, for a join, the id of the new mote."""
        return self.agenda.submit(event)

    def mark_unreachable(self, node: int) -> None:
        """Note that a mote's process cannot be reached, so that the mote becomes lost.

        On the virtual clock it is lost at the first promised tick for which it has sent no report. On the
        wall clock it is lost at once.
        """
        member = self.members.get(node)
        if member is None:
            return
        member.unreachable, member.returning = True, False
        if member.state != RUNNING:
            if self.judge.probe_for(member):
                self.judge.note_change()
            return
        if self._wall_clock:
            self.submit(PlannedEvent(0, kinds.LOST, node))
            self._tick_soon(member)
        elif member.promise_us:
            self.submit(PlannedEvent(member.promise_us, kinds.LOST, node))
            self._release_promise(member)

    def mark_reachable(self, node: int) -> None:
        """Note that an unreachable process has been heard again, so that its mote rejoins if it may."""
        member = self.members.get(node)
        if member is None:  # its join is still to come
            return
        member.unreachable = False
        if member.state == LOST:
            self._submit_rejoin(member)
        elif member.state != RUNNING:
            self._shut_down(member)
        else:
            member.returning = self._wall_clock or not (member.report or member.promise_us)

    def replace_process(self, node: int) -> None:
        """Note that a new process has taken over a running or lost mote, which is then lost and rejoins."""
        member = self.members[node]
        if member.state == RUNNING and member.report and not self._wall_clock:
            self.submit(PlannedEvent(member.report.time_us, kinds.LOST, node))
        elif not member.unreachable:
            self.mark_unreachable(node)
        member.report = member.progress = None
        self.mark_reachable(node)

    def replace_crashed(self, crash: Crash) -> None:
        """Note that a new process has taken over a mote which has crashed.

        The mote must be lost, or on the virtual clock owe a report.
        """
        member = self.members[crash.node]
        member.unreachable = member.returning = False
        log = [crash.best] if crash.best else []
        time_us = crash.best.time_us if crash.best else 0
        work = Progress(member.incarnation, time_us, crash.evaluations, crash.invalid, log, [])
        member.progress = None if member.work_error(work, self.roster.task) else work
        due_us = (member.promise_us or 0) if member.state == RUNNING else 0
        spent, x = [(member.id, crash.evaluations)], FLOAT64.unpack(crash.x)
        self.submit(PlannedEvent(due_us, kinds.CRASH, member.id, spent=spent, x=x))
        if due_us:
            self._release_promise(member)
        elif member.state == RUNNING and not member.report:  # a report has its tick already
            self._tick_soon(member)

    # Ticks

    def _tick_soon(self, member: Member) -> None:
        """Schedule a mote's tick for the next microsecond, as the wall clock does when a report arrives."""
        self.clock.at(self.agenda.stamp_live_change(), clock.TICK, member.id, self._tick, member)

    def _expect_report(self, member: Member, time_us: int) -> None:
        """Hold the virtual clock short of `time_us` for the mote's report, and schedule its tick there."""
        if not self._wall_clock:
            member.promise_us = member.hold_us = time_us
            if self.resumes.upcoming:
                member.hold_us = min(time_us, self.resumes.upcoming[0].time_us)
            self.clock.promise(member.hold_us, member.id)
            self.clock.at(time_us, clock.TICK, member.id, self._tick, member)
        if member.unreachable:
            self.mark_unreachable(member.id)

    def _release_promise(self, member: Member) -> None:
        self.clock.release(member.hold_us, member.id)
        member.promise_us = None

    def _tick(self, member: Member) -> None:
        """Count a mote's report, and then either exchange its frames or take it out of the running state."""
        if member.state != RUNNING:
            return
        report = member.report
        if member.pending_state in (LOST, LOST_AND_REMOVED) or report is None:
            if member.pending_state == LOST_AND_REMOVED:
                self._retire(member, REMOVED)
            elif member.crashed_after is not None:
                self._recover(member)
            else:
                self._retire(member, LOST)
            return
        member.report = None
        self._record_report(member, report)
        state = self._next_state(member, report)
        if state != RUNNING:
            self._retire(member, state)
            return
        assert report.next_us is not None
        frames = []
        if member.radio:
            frames = self.roster.channel.read(member.radio)
            self.roster.channel.offer(member.radio, report.frames)
        if self.responder and not self._has_user_code and (answer := self.responder(member.id, frames)):
            member.report = answer
            self.clock.at(report.next_us, clock.TICK, member.id, self._tick, member)
            return
        self.outbox.append(
            (member.id, Delivery(frames, self._status(member) if self._has_user_code else None))
        )
        self._expect_report(member, report.next_us)

    def _record_report(self, member: Member, report: Report) -> None:
        """Update the mote's counters, the judge's evidence and the journal from a report."""
        now_us = self.clock.now_us
        member.apply_report(report)
        if (report.log or report.history) and self.findings.add(member, report, now_us):
            self._note_new_best()
        if report.answer:
            self._record_answer(member, report)
        member.last_tick_us = now_us
        if now_us >= member.sample_due_us:
            self.roster.sample(member)

    def _record_answer(self, member: Member, report: Report) -> None:
        """Take in what a mote's algorithm says of its work, and let the judge go on with it."""
        assert report.answer
        now_us, ending = self.clock.now_us, self._ending
        is_new = self.findings.add_answer(member, report.answer, now_us)
        if not ending.reason and self.judge.has_converged(now_us):
            ending.begin("converged")
        if not ending.is_early and self.judge.take_answer(member, report.own_cost, now_us, is_new=is_new):
            self._note_new_best()

    def _note_new_best(self) -> None:
        self.clock.held = self.pauses_at_bests
        if (target := self.plan.target) is not None:
            best = self.judge.solution
            if best and self.plan.task.goal.reaches(target, best.fitness, best.violation):
                self._ending.begin("target")

    def _status(self, member: Member) -> MoteStatus:
        """Return what a user's code can learn of its mote, and whether the mote must finish."""
        left_mj = self.batteries.left_mj(member)
        battery_j = None if left_mj is None else max(0.0, left_mj) / 1000
        finish = self._ending.is_early or member.state == DONE
        probe = self.judge.probe_for(member)
        readings, member.new_readings = member.new_readings, None
        return MoteStatus(member.position, battery_j, finish, self._verifies_early, probe, readings)

    @property
    def _verifies_early(self) -> bool:
        """Whether motes verify their bests before their budgets are spent, because the search is over."""
        return self.plan.task.verify and self.ending in ("target", "converged")

    def _next_state(self, member: Member, report: Report) -> str:
        """Return the state that a mote takes after this report, and note if that ends the run."""
        if report.error:
            self.error = self.error or _blamed(member, report.error)
            self.clock.stopped = True
            return FAILED
        if member.pending_state:
            return member.pending_state
        if self.plan.battery_mj and self.batteries.is_empty(member):
            return DEPLETED
        if report.next_us is None and self.roster.has_budget(member) and self.plan.task.duration_us:
            self._ending.begin("duration")
        if report.next_us is None:
            return DONE
        if self._ending.is_early:  # on the wall clock an evaluation is always under way
            has_more = self._verifies_early or (self._wall_clock and self.plan.task.objective is not None)
            return RUNNING if has_more and member.optimizes else DONE
        return DONE if not member.optimizes and not self._ending.work_remains() else RUNNING

    def _start_incarnation(self, member: Member) -> None:
        """Make a mote run: send it its assignment and wait for its first report."""
        assignment = member.assignment(self.roster.task_of(member), self.clock.now_us)
        member.restart()
        self.roster.activate(member)
        self.judge.note_change()
        if readings := self.roster.readings.get(member.id):
            assignment = assignment._replace(readings=readings)
        if self._has_user_code:
            assignment = assignment._replace(status=self._status(member)._replace(finish=False))
        if interruption := self.resumes.next_interruption(member):
            assignment = assignment._replace(interruption=interruption)
        self.outbox.append((member.id, assignment))
        self._expect_report(member, Schedule(assignment).next_us)

    def _retire(self, member: Member, state: str) -> None:
        """Put a mote into a state other than running, and shut its process down unless it may rejoin."""
        self.roster.retire(member, state)
        self.judge.note_change()
        if state != DONE:
            self.judge.note_departure(member, self.clock.now_us)
        if state == LOST and member.returning:
            self._submit_rejoin(member)
        elif state != LOST or not (member.unreachable or self.agenda.expected_joins[member.id]):
            self._shut_down(member)
        self.batteries.watch(member)
        self._ending.end_if_idle()

    def _recover(self, member: Member) -> None:
        """Count the work of a mote that has crashed, and restart it unless the run is ending."""
        if member.state == RUNNING:
            member.keep_what_survives_a_crash()
            self._count_ahead(member)
        spent = max(member.evaluations, member.crashed_after or 0)
        member.evaluations = min(spent, self.roster.task.evaluations or spent)
        if self.clock.now_us >= self._end_us:
            self._ending.begin("duration")
        if self.ending:
            member.has_process = False
            self._retire(member, DONE)
            return
        self.roster.retire(member, LOST)
        self.judge.note_departure(member, self.clock.now_us)
        member.incarnation += 1
        self._start_incarnation(member)

    def _shut_down(self, member: Member) -> None:
        if not (self._keeps_processes and member.state in (DONE, FAILED)):
            self.outbox.append((member.id, Shutdown()))

    def _submit_rejoin(self, member: Member) -> None:
        member.returning = False
        self.submit(PlannedEvent(0, kinds.REJOIN, member.id))

    # Events

    def _admit(self, node: int | None) -> bool:
        """Count an expected join or rejoin as arrived, and return whether the run still accepts it.

        A run that is ending shuts the process down instead.
        """
        assert node is not None
        self.agenda.note_arrival(node)
        member = self.members.get(node)
        if self.ending and not (member and member.state == RUNNING):  # a running mote owes a report
            self.outbox.append((node, Shutdown()))
        return not self.ending

    def _join(self, event: PlannedEvent) -> None:
        if self._admit(event.node) and event.node:
            self._start_incarnation(self.roster.add_member(event.node, event.algorithm, event.at))

    def _rejoin(self, event: PlannedEvent) -> None:
        member = self.members.get(event.node or 0)
        if member and member.pending_state == LOST:  # it is back before the tick that would lose it
            member.pending_state = None
        if self._admit(event.node) and member and member.state == LOST:
            if self._wall_clock and member.uncounted:  # keep the work that it did meanwhile
                self.roster.activate(member)
                if member.report:
                    self._tick_soon(member)
            else:
                member.incarnation += 1
                self._start_incarnation(member)
        self._ending.end_if_idle()

    def _remove(self, event: PlannedEvent) -> None:
        member = self.members.get(event.node or 0)
        if member and member.state == RUNNING:
            member.set_pending_state(REMOVED)
        elif member and member.state in (DONE, LOST):
            self._retire(member, REMOVED)

    def _lose(self, event: PlannedEvent) -> None:
        member = self.members.get(event.node or 0)
        if member and member.state == RUNNING:
            member.set_pending_state(LOST)

    def _crash(self, event: PlannedEvent) -> None:
        """Note a mote's fatal point. The mote restarts at its next tick, or at once if it is lost."""
        member, task = self.members.get(event.node or 0), self.roster.task
        if not member or member.state not in (RUNNING, LOST):
            return
        assert event.x
        member.note_crash(event.x, task)
        member.fatal_points.append(FLOAT64.pack(event.x))
        member.crashed_after = dict(event.spent or ()).get(member.id, 0)
        if member.state == RUNNING:
            member.set_pending_state(LOST)
        else:
            self._recover(member)

    def _move(self, event: PlannedEvent) -> None:
        if event.node in self.members and event.at:
            self.roster.move(self.members[event.node], event.at)

    def _outage(self, event: PlannedEvent) -> None:
        channel = self.roster.channel
        channel.outage_until_us = max(channel.outage_until_us, event.until_us or 0)

    def _stop(self, event: PlannedEvent) -> None:
        self._ending.begin("stop")
        self._ending.end_if_idle()

    def _restart(self, event: PlannedEvent) -> None:
        """Drop what no checkpoint holds, and restart every running mote.

        A resumed run does this first. A rerun of its events does it at the same time, to get the same result.
        """
        self.clock.keep_only(clock.CHANGE, clock.RESTART, clock.END)
        if event.budget and self._ending.is_idle():
            self.roster.channel.close()  # as the run did when it finished here
        self.roster.keep_only_saved()
        for member in self.members.values():
            self.batteries.watch(member)
        self.judge.note_restart()
        members = self.resumes.motes_to_restart(event.budget)
        for member in self.members.values():  # no checkpoint holds these
            member.fatal_points, member.crashed_after = [], None
        if event.budget:
            self.resumes.extensions -= 1
            self.roster.raise_budget(event.budget)
            self._ending.call_off()
        spent = [each for each in members if each.optimizes and not self.roster.has_budget(each)]
        if self.clock.now_us >= self._end_us:
            self._ending.begin("duration" if len(spent) < len(members) else None)
            spent = members
        for member in members:
            if member not in spent:
                member.incarnation += 1
                self._start_incarnation(member)
        for member in spent:
            self._retire(member, DONE)
        self._ending.end_if_idle()

    def _count_ahead(self, member: Member) -> None:
        if self.findings.add_ahead_of_tick(member, self.clock.now_us):
            self._note_new_best()

    def _close(self, ended_by: str) -> None:
        """Let the judge take a last measurement from the motes that are done, and say if the run failed."""
        for node in self.judge.finish(self.clock.now_us, ended_by):
            self.outbox.append((node, Delivery([], self._status(self.members[node]))))
        if failure := self.judge.failure():
            self.error = "; ".join([failure, *crash_remarks(evidence_of_motes(self.members.values()))])


def _blamed(member: Member, error: str) -> str:
    """Return the run's error message for a failure of the user's code in a mote."""
    return f"mote {member.id}: {error.encode(errors='replace').decode()}"
