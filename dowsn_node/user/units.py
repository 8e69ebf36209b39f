"""The translation between the user's terms and an algorithm's, which happens in the mote and nowhere else.

An algorithm always minimizes, in a box where a variable with `log_scale` is its logarithm, and so does all
that crosses the radio. Every message between a mote and its broker is in the user's own units and sign.
"""

import itertools
import math

from dowsn_node.numerics.arithmetic import ARITHMETICS, FLOAT64, Vector
from dowsn_node.numerics.log_scale import LogVariable
from dowsn_node.numerics.ranking import Score
from dowsn_node.protocol import Answer, Assignment, Task, Verification


class Units:
    """One mote's translator of points and fitnesses."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._logs = {
            i: LogVariable(task.lower[i], task.upper[i], is_whole=i in task.integral) for i in task.log_scale
        }
        self.log_integral = tuple(i for i in task.log_scale if i in task.integral)

    # From the user's terms

    def search_task(self) -> Task:
        """Return the task with the box that is searched. There, no logarithm is a whole variable."""
        task = self._task
        if not self._logs:
            return task
        lower, upper = list(task.lower), list(task.upper)
        for i, variable in self._logs.items():
            lower[i], upper[i] = variable.lower, variable.upper
        integral = [i for i in task.integral if i not in self._logs]
        return task._replace(
            lower=lower, upper=upper, integral=integral, x0=task.x0 and self.search_point(task.x0)
        )

    def search_assignment(self, assignment: Assignment) -> Assignment:
        """Return the assignment with its task, best solution and estimate in the algorithm's terms."""
        task, x, estimate, fitness = self.search_task(), assignment.x, assignment.estimate, assignment.fitness
        return assignment._replace(
            task=task,
            fitness=None if fitness is None else task.goal.score(fitness, assignment.violation),
            x=x and FLOAT64.pack(self.search_point(FLOAT64.unpack(x))),
            estimate=FLOAT64.pack(self.search_point(FLOAT64.unpack(estimate)))
            if estimate and self._is_point(estimate)
            else estimate,
        )

    def search_gradient(self, gradient: Vector, x: Vector) -> Vector:
        """Return the gradient of the value to minimize at `x` in the searched box, given the user's."""
        slopes = list(map(self._task.goal.signed, gradient))
        for i, variable in self._logs.items():
            slopes[i] *= variable.value(x[i])
        return slopes

    def search_point(self, x: Vector) -> Vector:
        """Return a point of the user's as it is in the searched box."""
        point, fix = list(x), ARITHMETICS[self._task.arithmetic].fix
        for i, variable in self._logs.items():
            point[i] = fix(variable.coordinate(x[i]))
        return point

    # To the user's terms

    def point(self, x: Vector) -> Vector:
        """Return a point of the searched box as the user's objective takes it."""
        if not self._logs:
            return x
        point = list(x)
        for i, variable in self._logs.items():
            point[i] = variable.value(x[i])
        return point

    def packed(self, x: Vector) -> bytes:
        """Return the same, packed for a message to the broker."""
        return FLOAT64.pack(self.point(x))

    def fitness(self, score: float) -> float:
        """Return the objective's own value at a point with this finite score."""
        return self._task.goal.signed(score.value if isinstance(score, Score) else score)

    def fitness_if_any(self, score: float) -> float | None:
        """Return the objective's own value at a point with this score, or None if it has none."""
        return None if score == math.inf else self.fitness(score)

    @staticmethod
    def violation(score: float) -> float | None:
        """Return the violation of a point with this score, or None if none is known."""
        return score.violation if isinstance(score, Score) and score.violation < math.inf else None

    def verification(self, first: float, again: float) -> Verification:
        """Return the outcome of repeating the best point, given its two scores."""
        is_feasible = self._task.goal.is_feasible
        broke = is_feasible(self.violation(first)) and not is_feasible(self.violation(again))
        return Verification(
            self.fitness(first), self.fitness_if_any(again), self.violation(again) if broke else None
        )

    def answer(self, answer: Answer) -> Answer:
        """Return an algorithm's answer. An estimate that is a point is converted to the user's units."""
        if answer.estimate_fitness is not None:
            answer = answer._replace(estimate_fitness=self.fitness(answer.estimate_fitness))
        if answer.local_minimum:
            answer = answer._replace(local_minimum=self.packed(FLOAT64.unpack(answer.local_minimum)))
        if answer.estimate and self._is_point(answer.estimate):
            x = FLOAT64.unpack(answer.estimate)
            covariance = answer.covariance and self._covariance(answer.covariance, x)
            return answer._replace(estimate=self.packed(x), covariance=covariance)
        return answer

    def _covariance(self, packed: bytes, x: Vector) -> bytes | None:
        """Convert a covariance at a point of the searched box, to first order. It is None if it overflows."""
        slopes = [self._logs[i].value(value) if i in self._logs else 1.0 for i, value in enumerate(x)]
        pairs = itertools.product(slopes, slopes)
        entries = [entry * a * b for entry, (a, b) in zip(FLOAT64.unpack(packed), pairs, strict=True)]
        return FLOAT64.pack(entries) if all(map(math.isfinite, entries)) else None

    def _is_point(self, estimate: bytes) -> bool:
        return bool(self._logs) and len(estimate) == 8 * len(self._task.lower)
