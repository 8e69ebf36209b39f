"""A mote as a state machine, with no thread, socket or clock.

The optimization thread calls `ask` and `tell` (the paper's Algorithm 1), or `work`, which does so on the
virtual clock. The network thread calls `report` and then `hear` at each tick. Those two pass the frames to
and from the mote's way of sharing: the algorithm's own `send` and `receive`, or else the paper's imitation.
What an evaluation means is up to the formulation's mote side.
"""

import math
from collections.abc import Callable
from typing import Protocol

from dowsn_node.algorithms.base import Algorithm, Search
from dowsn_node.formulations import formulation
from dowsn_node.mote.building import build_algorithm
from dowsn_node.mote.telemetry import Telemetry
from dowsn_node.numerics.arithmetic import ARITHMETICS, FLOAT64, Vector
from dowsn_node.numerics.bounds import Bounds
from dowsn_node.protocol import SINK, Assignment, MoteStatus, Progress, Report
from dowsn_node.sharing.imitation import Imitation, Solution
from dowsn_node.sharing.schedule import Schedule
from dowsn_node.user.algorithm_guards import GuardedAlgorithm, GuardedMessages
from dowsn_node.user.guards import NO_USER_CODE, LoadedCode, UserError
from dowsn_node.user.units import Units

IDLE_TICKS = 1000
"""For how many ticks in a row a mote may sleep unconverged, if its budget is the run's only limit."""
RECOVERY_PERIODS = 4
"""For how long a mote with its own messages only talks after a crash, lest it finish and tell nobody."""

_SEARCH, _VERIFY, _REEVALUATE = range(3)  # the purposes of an evaluation


class Sharing(Protocol):
    """What a mote does with its radio."""

    def send(self) -> list[bytes]:
        """Return the payloads to broadcast at this tick."""

    def receive(self, frames: list[tuple[int, bytes]]) -> None:
        """Take the (sender, payload) pairs that have arrived since the last tick."""


class Mote:
    """One mote: its algorithm, its node-local best, and the timing of its evaluations."""

    # Past 30 attributes, each instance would have a dictionary of its own, which is slower to read.
    __slots__ = (
        *("assignment", "task", "schedule", "side", "telemetry", "objective", "evaluations", "adopted"),
        *("best", "to_adopt", "asleep", "reported_us", "clock_us", "next_start_us", "_bounds", "_trial"),
        *("_purpose", "_to_reevaluate", "_limit", "_last", "_verifies", "_reported_evaluations"),
        *("_idle_ticks", "_has_slept", "_wants_gradient", "_eval_cost_us", "_eval_step_us", "_algorithm"),
        *("_slot_bytes", "_search_state", "_packed_state", "_messages", "_sharing", "_sleeps"),
    )

    def __init__(self, assignment: Assignment, loaded_code: LoadedCode = NO_USER_CODE) -> None:
        units = Units(assignment.task)
        self.assignment = assignment = units.search_assignment(assignment)
        self.task = task = assignment.task
        self.schedule = Schedule(assignment)
        self.side = formulation(task.formulation).mote_side(loaded_code, assignment, units)
        self.objective = self.side.objective
        self.telemetry = Telemetry(assignment, units)
        self.evaluations = assignment.evaluations
        self.adopted = assignment.adopted
        self.best = Solution([], math.inf)
        self.to_adopt: Solution | None = None
        self.asleep = False
        """Whether the algorithm has nothing to evaluate before the next tick."""
        self.reported_us = assignment.start_us
        self.clock_us = assignment.start_us
        """On the virtual clock, when the latest evaluation or sleep ends."""
        self.next_start_us = assignment.start_us
        """The time before which no further evaluation starts."""
        self._bounds = Bounds(task.lower, task.upper, ARITHMETICS[task.arithmetic])
        self._trial: Vector | None = None
        self._purpose = _SEARCH
        self._to_reevaluate = [FLOAT64.unpack(assignment.fatal_points[-1])] if assignment.has_crashed else []
        self._limit = task.evaluations  # the count at which the mote stops
        self._last = task.evaluations  # the same, or the count at which the duration ends if that is known
        if self.schedule.end_us is not None and not task.wall_clock:
            self._last = self.evaluations + task.evaluations_in(self.schedule.end_us - assignment.start_us)
        self._verifies = task.verify
        self._reported_evaluations = self.evaluations
        self._idle_ticks = 0
        self._has_slept = self._wants_gradient = False
        self._eval_cost_us, self._eval_step_us = task.eval_cost_us, task.eval_step_us

        self._algorithm: Algorithm | None = None
        if assignment.x is not None and assignment.fitness is not None:
            self.best = Solution(FLOAT64.unpack(assignment.x), assignment.fitness)
        elif assignment.x is not None:
            self._to_reevaluate.append(FLOAT64.unpack(assignment.x))
        try:
            if self.side.binding:
                self.side.binding.take_readings()
            if assignment.algorithm != SINK:
                self._algorithm = self._start_algorithm(loaded_code)
        except UserError as error:
            self.fail(error)
        self._slot_bytes = (
            getattr(self._algorithm, "slots", 1) * len(task.lower) * ARITHMETICS[task.arithmetic].width
        )
        self._search_state = self._algorithm.state if isinstance(self._algorithm, Search) else tuple
        self._packed_state: bytes | None = None  # kept from tick to tick, until the algorithm is called
        self._messages = self._algorithm if isinstance(self._algorithm, GuardedMessages) else None
        self._sharing: Sharing = self._messages or Imitation(
            self, assignment, self._bounds, getattr(self._algorithm, "hear", None)
        )
        if self._messages:
            self.schedule.allow_sleep()
            if assignment.has_crashed:
                self.next_start_us += RECOVERY_PERIODS * task.period_us
            self._find_last_evaluation()
        self._sleeps = bool(self._messages) or task.reports_cpu

    @property
    def has_work(self) -> bool:
        """Whether the mote has evaluations left to make."""
        return self._algorithm is not None and self.evaluations != self._limit and not self.telemetry.error

    def fail(self, error: UserError) -> None:
        """Stop the mote's work, so that its next report ends the run with this error."""
        self.side.probe = None
        self.telemetry.error = self.telemetry.error or str(error).encode(errors="replace").decode()

    def heed(self, status: MoteStatus) -> None:
        """Pass what a delivery brings on to the mote side, unless the mote has failed."""
        if not self.telemetry.error:
            self.side.heed(status)

    def finish(self, verify: bool) -> None:
        """End the mote's work early: at once, or with `verify` after it has repeated its best point."""
        if self.has_work:
            self._verifies = verify and bool(self.best.x)
            self._limit = self._last = self.evaluations + self._verifies
            self._trial, self._to_reevaluate = None, []
            self.next_start_us = self.clock_us

    def ask(self) -> Vector | None:
        """Return the next point to evaluate, with its integer variables rounded, or None to sleep."""
        assert self._algorithm is not None
        trial: Vector | None
        if self._to_reevaluate:
            trial, self._purpose = self._to_reevaluate.pop(0), _REEVALUATE
        elif self._verifies and self.evaluations + 1 == self._last and self.best.x:
            trial, self._purpose = self.best.x, _VERIFY
        else:
            trial, self._purpose, self._packed_state = self._algorithm.ask(), _SEARCH, None
        if trial is None:
            self.asleep = self._has_slept = True
            return None
        if self.side.binding:
            self._wants_gradient = self._purpose == _SEARCH and getattr(
                self._algorithm, "wants_gradient", False
            )
            self.side.prepare(has_slept=self._has_slept, wants_gradient=self._wants_gradient)
            self._has_slept = False
        if self.task.integral:
            trial = trial.copy()
            for i in self.task.integral:
                trial[i] = self._bounds.clamp(i, float(round(trial[i])))
        self._trial = trial
        return trial

    def tell(self, fitness: float, now_us: int) -> None:
        """Take the fitness of the point last asked for, and make any adoption that waited for it."""
        trial, self._trial, self._packed_state = self._trial, None, None
        assert self._algorithm is not None
        assert trial is not None
        self.evaluations += 1
        if self.task.history:
            self.telemetry.note_evaluation(trial, fitness, now_us)
        if self._purpose == _VERIFY:
            self.telemetry.verification = self.side.units.verification(self.best.fitness, fitness)
        if improved := fitness < self.best.fitness and self.side.keeps_best:
            self._set_best(Solution(trial, fitness), now_us)
        elif fitness == math.inf:
            self.telemetry.invalid += 1
        if self._purpose == _SEARCH:
            if self._wants_gradient:
                assert isinstance(self._algorithm, GuardedAlgorithm)
                self._algorithm.tell_gradient(self.side.gradient(trial))
            self._algorithm.tell(fitness)
        elif self._purpose == _REEVALUATE and improved:
            self._algorithm.adopt(trial, fitness)
        if self.to_adopt:
            self._adopt(now_us)

    def work(self, pause: Callable[[], bool] | None = None) -> bool:
        """Make the evaluations that end by the next report on the virtual clock.

        `pause` is asked before each one. If it says so, return False at once: a later call then goes on.
        """
        if self._algorithm is None or self.telemetry.error:
            return True
        until_us, cost_us, limit = self.schedule.next_us, self._eval_cost_us, self._limit
        if (interruption := self.assignment.interruption) and until_us >= interruption[0]:
            limit = max(self.evaluations, interruption[1])
        step_us = self._eval_step_us
        try:
            if self.side.probe:
                if pause and pause():
                    return False
                self.side.answer_probe(self.objective)
            while self.next_start_us + cost_us <= until_us and self.evaluations != limit:
                if pause and pause():
                    return False
                self.clock_us = self.next_start_us + cost_us
                if (trial := self._trial or self.ask()) is None:
                    self.next_start_us = until_us
                    break
                self.next_start_us += step_us
                self.tell(self.objective(trial), self.clock_us)
            self.clock_us = self.next_start_us if self.next_start_us < until_us else until_us
            # The next evaluation spans the tick, so an adoption must wait for it.
            if self.clock_us < until_us and self.evaluations != limit and not (self._trial or self.ask()):
                self.clock_us = self.next_start_us = until_us
        except UserError as error:
            self.fail(error)
        return True

    def sleeps_until_tick(self) -> bool:
        """On the virtual clock, return whether `work` would find nothing to evaluate, and then skip it."""
        start_us, until_us = self.next_start_us, self.schedule.next_us
        if not (self._messages and self.has_work) or self._trial or self.side.binding or start_us >= until_us:
            return False
        end_us = start_us + self._eval_cost_us
        self.clock_us = end_us if end_us <= until_us else start_us  # as when `work` asks the algorithm
        try:
            if self.ask():
                return False
        except UserError as error:
            self.fail(error)
        self.clock_us = self.next_start_us = until_us
        return True

    def progress(self, now_us: int, *, halted: bool = False) -> Progress:
        """Return the oldest chunk of the evaluations that the broker has not been told of."""
        log, history = self.telemetry.take_chunk()
        invalid = self.telemetry.invalid
        return Progress(self.assignment.incarnation, now_us, self.evaluations, invalid, log, history, halted)

    def report(self, now_us: int) -> Report:
        """Begin a tick: return the report for the broker, with the frames to send."""
        end_us, frames, answer, cpu_us = self.schedule.end_us, [], None, None
        spent, phase = self.assignment.algorithm != SINK and not self.has_work, None
        done = spent or (end_us is not None and now_us >= end_us)
        if self._sleeps:
            cpu_us = (self.evaluations - self._reported_evaluations) * self._eval_cost_us
            self._reported_evaluations = self.evaluations
        try:
            if not (done or self.task.standalone):
                frames = self._sharing.send()
            if self._messages:
                answer = self.side.units.answer(self._messages.answer(self.side.estimate_is_point))
                self.side.note_answer(answer)
                phase = self._messages.phase()
                is_active = cpu_us or self._trial or answer.converged or self.next_start_us > now_us
                done = done or self._has_idled_too_long(bool(is_active))
        except UserError as error:
            self.fail(error)
        self.reported_us = now_us
        self.schedule.advance_past(now_us, phase)
        telemetry = self.telemetry
        log, history, telemetry.log, telemetry.history = telemetry.log, telemetry.history, [], []
        telemetry.own_best = None
        if self._packed_state is None:
            self._packed_state = FLOAT64.pack(self._search_state())
        fields = (  # in the order of `Report`
            self.assignment.incarnation,
            now_us,
            None if done else self.schedule.next_us,
            frames,
            self.evaluations,
            self.adopted,
            log,
            self._slot_bytes,
            None,  # process_bytes, which the process adds
            cpu_us,
            telemetry.invalid,
            telemetry.error,
            history,
            telemetry.verification,
            self._packed_state,
            answer,
            self.side.own_cost,
            self.side.observer.observations,
        )
        return tuple.__new__(Report, fields)  # a ninth of the time of keywords, which saves 2% of a run

    def hear(self, frames: list[tuple[int, bytes]], now_us: int) -> None:
        """End a tick: take the frames that arrived, wake the algorithm, and make any adoption."""
        self.asleep = False
        if self._messages:
            self._find_last_evaluation()
        try:
            self._sharing.receive(frames)
            if self.to_adopt and self._trial is None:
                self._adopt(now_us)
        except UserError as error:
            self.fail(error)

    def _find_last_evaluation(self) -> None:
        """Work out again at what count the work ends, for a mote that may have slept part of the duration."""
        ends = [] if self._limit is None else [self._limit]
        if self.schedule.end_us is not None and not self.task.wall_clock:
            ends.append(
                self.evaluations + self.task.evaluations_in(self.schedule.end_us - self.next_start_us)
            )
        self._last = min(ends, default=None)

    def _has_idled_too_long(self, is_active: bool) -> bool:
        """Count a tick, and return whether the mote must give up because it would never spend its budget."""
        self._idle_ticks = 0 if is_active else self._idle_ticks + 1
        return self._idle_ticks >= IDLE_TICKS and self._limit is not None and self.schedule.end_us is None

    def _adopt(self, now_us: int) -> None:
        solution, self.to_adopt = self.to_adopt, None
        if solution and solution.fitness < self.best.fitness:
            self.adopted += 1
            self._set_best(solution, now_us)
            if self._algorithm:
                self._algorithm.adopt(solution.x, solution.fitness)

    def _set_best(self, solution: Solution, now_us: int) -> None:
        self.best = solution
        self.telemetry.note_best(solution, self.evaluations, now_us)

    def _start_algorithm(self, loaded_code: LoadedCode) -> Algorithm:
        """Create the mote's algorithm, and give it the node-local best if the mote is being restarted."""
        budget = None
        if self._last is not None:
            budget = max(0, self._last - self.evaluations - self.task.verify - len(self._to_reevaluate))
        algorithm = build_algorithm(self.assignment, loaded_code, self.side, self._bounds, budget)
        if self.best.x:
            algorithm.adopt(self.best.x, self.best.fitness)
        return algorithm
