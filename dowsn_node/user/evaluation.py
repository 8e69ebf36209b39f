"""One evaluation of a user's problem: the objective, and then all the constraints at the same point."""

import math
from collections.abc import Callable
from typing import Any

from dowsn_node.numerics.arithmetic import FLOAT64, Vector
from dowsn_node.numerics.ranking import Score, violation_of
from dowsn_node.protocol import Assignment, Task
from dowsn_node.user import guards
from dowsn_node.user.binding import BoundObjective
from dowsn_node.user.constraints import BadValuesError, Values, as_constraints
from dowsn_node.user.guards import EvaluationTimeout, LoadedCode, UserError, format_traceback
from dowsn_node.user.observer import Observer
from dowsn_node.user.units import Units


class _ConstraintError(Exception):
    """An exception of the constraints, as its cause. Its argument is the objective's answer."""


def in_one_call(code: LoadedCode) -> LoadedCode:
    """Return the code with any constraints joined to the objective, which then returns both results.

    A time limit or an interrupt that is put round the objective then covers the whole evaluation.
    """
    if code.objective is None or code.constraints is None:
        return code
    objective, constraints = code.objective, as_constraints(code.constraints)

    def both(x: Any) -> tuple[Any, Values | None]:
        answer = objective(x.copy())
        try:
            return answer, constraints(x)
        except (Exception, SystemExit) as error:
            raise _ConstraintError(answer) from error

    return code._replace(objective=both, constraints=None)


def evaluator(
    code: LoadedCode, assignment: Assignment, units: Units, equalities: list[bool], observer: Observer
) -> tuple[Callable[[Vector], float], BoundObjective | None]:
    """Wrap the objective for the algorithm. If it takes readings or has a `jac`, also return its binding.

    The wrapper scores a point of the searched box, or raises UserError.
    `equalities` is filled as soon as the constraints have given their first values.
    """
    code, task = in_one_call(code), assignment.task
    assert code.objective
    if assignment.fatal_points:
        fatal = {tuple(units.point(FLOAT64.unpack(x))) for x in assignment.fatal_points}
        code = code._replace(objective=_avoiding(fatal, code.objective))
    assert code.objective
    check = _ConstraintCheck(code.objective, task, equalities, observer) if task.goal.constrained else None
    function = check.objective if check else code.objective
    bound = None
    if task.has_readings or task.has_jac:
        bound = BoundObjective(code._replace(objective=function), assignment)
    value = guards.objective(bound or function, task, observer.note_exception)
    score = (lambda x: check.score(value(x), x)) if check else value
    return (lambda x: score(units.point(x))) if task.log_scale else score, bound


def _avoiding(fatal: set[tuple[float, ...]], objective: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap an objective so that it is broken off at once at the points that have ended its process."""

    def call(x: Any, *readings: Any) -> Any:
        if tuple(x.tolist()) in fatal:
            raise EvaluationTimeout
        return objective(x, *readings)

    return call


class _ConstraintCheck:
    """The guard on the constraints' half of a joined call."""

    def __init__(
        self, both: Callable[[Any], Any], task: Task, equalities: list[bool], observer: Observer
    ) -> None:
        self._observer, self._tolerance = observer, task.goal.tolerance
        self._both = both
        self._errors_are_worst = task.errors_are_worst
        self._equalities = equalities
        self._knows_equalities = False
        self._found: Values | BaseException | None = None

    def objective(self, x: Any) -> Any:
        """Return the objective's answer, and keep what the constraints gave for `score`."""
        try:
            answer, self._found = self._both(x)
        except _ConstraintError as error:
            answer, self._found = error.args[0], error.__cause__
        return answer

    def score(self, value: float, x: Vector) -> Score:
        """Return the score of the point just evaluated, whose value to minimize is given."""
        found, self._found = self._found, None
        if isinstance(found, BadValuesError):
            raise UserError(f"{found}:\nat x = {x}")
        if isinstance(found, BaseException) and not self._errors_are_worst:
            raise UserError(
                f"the constraints raised {type(found).__name__}:\n{format_traceback(found)}\nat x = {x}"
            )
        if isinstance(found, BaseException):
            self._observer.note_exception(found, x)
        if not isinstance(found, Values):
            return Score(math.inf, math.inf, [math.inf] * len(self._equalities))
        if not self._knows_equalities:
            self._equalities[:], self._knows_equalities = found.equalities, True
        elif found.equalities != self._equalities:
            raise UserError(
                f"the constraints must give as many values at every point, and gave {len(found.values)} "
                f"after {len(self._equalities)}:\nat x = {x}"
            )
        score = Score(value, violation_of(found.values, found.equalities), found.values, self._tolerance)
        self._observer.note_constraints(found, score)
        return score
