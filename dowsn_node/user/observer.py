"""What a mote notices about the user's functions as it calls them, for the verdict to weigh."""

import math
import traceback
from pathlib import Path

from dowsn_node.numerics.arithmetic import Vector
from dowsn_node.numerics.ranking import Score
from dowsn_node.protocol import MAX_EXCEPTIONS, Assignment, Observations, ToleratedBreach
from dowsn_node.user.constraints import Values

_LONGEST_MESSAGE = 200
_FIRST_POINTS = 3  # which a search has not yet moved to the constraints' edges
_SLIGHT = 1e-6  # of a constraint's values there; a smaller breach says nothing of its units


class Observer:
    """One mote's exceptions that were ranked worst, and the sizes and signs of its functions' values."""

    def __init__(self, assignment: Assignment) -> None:
        self.observations: Observations | None = None
        self._goal = assignment.task.goal
        self._best = math.inf if assignment.fitness is None else assignment.fitness
        self._at_best: tuple[Values, float] | None = None
        self._first: list[Vector] = []
        self._lowest: Vector = []
        self._highest: Vector = []

    def note_exception(self, error: BaseException, x: Vector) -> None:
        """Keep the first exception of each type."""
        known, kind = self.observations or Observations(), type(error).__name__
        if kind in known.exceptions or len(known.exceptions) == MAX_EXCEPTIONS:
            return
        frames = traceback.extract_tb(error.__traceback__)
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}, " if frames else ""
        (*_, text) = traceback.format_exception_only(type(error), error)
        said = " ".join(text.split())[:_LONGEST_MESSAGE].encode(errors="replace").decode()
        point = ", ".join(f"{value:.8g}" for value in x[:8]) + ", ..." * (len(x) > 8)
        exceptions = known.exceptions | {kind: f"{said} ({place}at x = [{point}])"}
        self.observations = known._replace(exceptions=exceptions)

    def note_residuals(self, residuals: Vector) -> None:
        """Take the residuals at a point that gave numbers."""
        known = self.observations or Observations()
        if known.residuals_are_costs is not False:
            are_costs = len(residuals) <= 1 and not any(each < 0 for each in residuals)
            self.observations = known._replace(residuals_are_costs=are_costs)

    def note_constraints(self, found: Values, score: Score) -> None:
        """Take the constraints' values at a point with this score."""
        if len(self._first) < _FIRST_POINTS:
            self._first.append(found.values)
        self._lowest = list(map(min, self._lowest or found.values, found.values))
        self._highest = list(map(max, self._highest or found.values, found.values))
        if score < self._best and self._goal.is_feasible(score.violation):
            self._best, self._at_best = score, (found, score.violation)
        if self._at_best and self._at_best[1]:
            self.observations = (self.observations or Observations())._replace(breach=self._largest_breach())

    def _largest_breach(self) -> ToleratedBreach:
        """Return the constraint that the mote's best point breaks by the largest share of its size.

        The size is the constraint's limit, if that is known and is not 0. Otherwise it is guessed from the
        lowest and the highest value so far, as the one that is nearer to 0. For example, `stress - limit` is
        never below `-limit`, however high it gets.
        """
        assert self._at_best
        found, violation = self._at_best
        worst = ToleratedBreach(violation, constraint=0, amount=0.0, size=1.0)
        for index, value in enumerate(found.values):
            if (amount := abs(value) if found.equalities[index] else value) <= 0:
                continue
            if not (size := abs(found.limits[index])):
                sides = [side for side in (-self._lowest[index], self._highest[index]) if side > 0]
                is_slight = all(amount <= _SLIGHT * abs(values[index]) for values in self._first)
                size = max(sides) if is_slight else min(sides)
            if amount / size > worst.amount / worst.size:
                worst = ToleratedBreach(violation, index, amount, size)
        return worst
