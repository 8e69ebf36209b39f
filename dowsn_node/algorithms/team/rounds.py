"""The timetable of a team. One round takes one period, and has three phases:

    jobs      Leaders send their members points. Teams that hear each other take turns.
    work      Every mote evaluates its points, all at the same time.
    replies   Members send the values, each in a slot of its own.

The timetable avoids collisions and waiting. Nothing else depends on it, as whatever is late is sent again.
"""

import math
from typing import NamedTuple

from dowsn_node.algorithms.spec import Problem, Timing

JOBS_END, WORK_END = 0.4, 0.85  # as shares of the period
FRAME_S = 0.0075  # the longest that a full frame takes on a clear channel, with its backoff
PAYLOAD_BYTES = 117  # what one frame carries of a long message
MOST_FRAMES = 127  # at one tick
MOST_MOTES = 10  # in a team
ROUNDS = 200  # jobs are just large enough to spend a budget within this many rounds
MOST_POINTS = 8  # in a job
MOTES_PER_POINT = 3  # in a crowd, jobs grow, so that ticks take little of the host's time
FEWEST_ROUNDS = 20  # but not so much that the search has fewer rounds than this
USUAL_CONSTRAINTS = 10  # their number is not known before the run
MOST_CONSTRAINTS = 2000  # with more, a member could wait for its turn so long that it gives up
MOST_JOB_VALUES = 200  # a job of several points gives no more values than this
FEWEST_PARTS = 8  # that a leader asks for in a round, however short that is


class Slot(NamedTuple):
    """A team's turn among the teams that its leader hears."""

    turn: int = 0
    turns: int = 1

    def in_jobs(self, share: float) -> float:
        """Return the phase at this share of the team's time for jobs."""
        return JOBS_END * (self.turn + share) / self.turns

    @property
    def reading_phase(self) -> float:
        """When members read their jobs: after the next team's turn, and before their inboxes overflow."""
        return self.in_jobs(min(2, self.turns - self.turn))

    def job_frames(self, period_s: float) -> int:
        """Return how many frames the team's time for jobs holds."""
        return min(int(JOBS_END * period_s / self.turns / FRAME_S), MOST_FRAMES)

    def part_frames(self, period_s: float) -> int:
        """Return how many parts of long replies the team's share of the time for work holds."""
        return max(int((WORK_END - JOBS_END) * period_s / self.turns / FRAME_S), FEWEST_PARTS)

    def reply_frames(self, period_s: float, members: int) -> float:
        """Return how many frames the slot of one member holds."""
        return (1 - WORK_END) * period_s / self.turns / max(members, 1) / FRAME_S

    def in_replies(self, share: float) -> float:
        """Return the phase at this share of the team's time for replies."""
        return WORK_END + 0.999 * (1 - WORK_END) * (self.turn + share) / self.turns


def points_per_job(budget: int | None, motes: int) -> int:
    """Return the size of a job, for a mote with this budget among this many motes that hear each other."""
    wanted = 5 if budget is None else math.ceil(budget / ROUNDS)
    in_crowd = min(motes // MOTES_PER_POINT, (budget or ROUNDS) // FEWEST_ROUNDS)
    return min(max(1, wanted, in_crowd), MOST_POINTS)


def points_that_fit(period_s: float, eval_cost_s: float, is_timed: bool) -> int:
    """Return the largest job that a round has time for. A timed run reserves one evaluation."""
    count = int((WORK_END - JOBS_END) * period_s / eval_cost_s)
    return max(1, count - 1 if is_timed else count)


def default_period_s(problem: Problem, timing: Timing) -> float:
    """Return the period in which a team has time for one round of jobs, work and replies."""
    points = points_per_job(timing.evaluations, timing.motes)
    frame_s = max(FRAME_S, 1.5 * timing.frame_us / 1e6)
    work_s = (points + timing.is_timed) * timing.eval_step_us / 1e6
    return period_s(points, work_s, frame_s, timing.motes, problem.variables, problem.constrained)


def period_s(points: int, work_s: float, frame_s: float, motes: int, dim: int, constrained: bool) -> float:
    """Return the length of a round for jobs of `points` points, among `motes` that hear each other."""
    values = 1 + USUAL_CONSTRAINTS if constrained else 1
    teams = math.ceil(motes / MOST_MOTES)
    job, best, reply = (
        math.ceil(size / PAYLOAD_BYTES)
        for size in (4 + points * 8.125 * dim + points, 8 * (dim + values), 12 + 8 * points * values)
    )
    job_frames = min((math.ceil(motes / teams) - 1) * job + best + 1, MOST_FRAMES) * teams
    longest_s = max(
        (job_frames + teams) * frame_s / JOBS_END,
        work_s / (WORK_END - JOBS_END),
        (motes - teams) * reply * frame_s / (1 - WORK_END),
    )
    return math.ceil(longest_s * 1000 + 0.5) / 1000
