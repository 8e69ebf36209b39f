"""A user's objective as a function of the point alone, with one mote's readings and the gradient bound in."""

import math
from typing import Any

from dowsn_node.numerics.arithmetic import Vector
from dowsn_node.protocol import Assignment
from dowsn_node.user import readings
from dowsn_node.user.guards import Aborted, LoadedCode, UserError, format_traceback
from dowsn_node.user.mote_info import current_mote


class BoundObjective:
    """An objective that takes readings, or has a `jac`."""

    def __init__(self, code: LoadedCode, assignment: Assignment) -> None:
        self.wants_gradient = False
        """Whether the next call must compute the gradient too."""
        self.packed = assignment.readings
        """Readings from the broker that have not been taken yet."""
        self.readings: Any = None
        self.residuals: Any = _vector_in([]) if assignment.task.has_residuals else None
        """With `residuals`, the vector from the last call that returned one."""
        self._code = code
        self._task = assignment.task
        self._gradient: Any = None

    def take_readings(self) -> None:
        """Take the mote's readings as they are now, or raise UserError."""
        if self._code.data:
            try:
                self.readings = self._code.data(current_mote())
            except (Aborted, UserError):
                raise
            except BaseException as error:
                raise UserError(f"data raised {type(error).__name__}:\n{format_traceback(error)}") from None
        elif self.packed:
            self.readings, self.packed = readings.unpack(self.packed, self._code.trusted_readings), None

    def __call__(self, x: Any) -> Any:
        objective, jac = self._code.objective, self._code.jac
        assert objective
        more, self._gradient = [self.readings] if self._task.has_readings else [], None
        if jac and self.wants_gradient:
            cost = objective(x.copy(), *more)
            self._gradient = [jac(x, *more)]
            return cost
        answer = objective(x, *more)
        if self._task.has_residuals:
            self.residuals = _vector_in(answer)
            return _sum_of_squares(self.residuals)
        if self._task.has_jac and not jac:
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise TypeError("with jac=True, the objective must return a pair: its value and its gradient")
            answer, *self._gradient = answer
        return answer

    def gradient(self) -> Vector:
        """Return the gradient from the last call, which is all NaN if that failed. Raise UserError."""
        import numpy

        size = len(self._task.lower)
        if not self._task.has_jac:
            raise UserError("the algorithm wants a gradient, and the run has no jac: give one")
        if self._gradient is None:
            return [math.nan] * size
        try:
            gradient: Vector = (
                numpy.asarray(self._gradient[0]).astype(float, casting="same_kind").ravel().tolist()
            )
        except Exception:  # whatever the object's own conversion raises
            gradient = []
        if len(gradient) != size:
            given = " ".join(repr(self._gradient[0]).split())[:60]
            raise UserError(
                f"jac must return one number for each of the {size} variables, and returned {given}"
            )
        return gradient


def _vector_in(answer: Any) -> Any:
    """Return a copy of an objective's residuals as one vector, without masked entries, or raise UserError."""
    import numpy

    try:
        values = answer.compressed() if numpy.ma.isMaskedArray(answer) else numpy.asarray(answer)
        return values.astype(float, casting="same_kind").ravel()
    except Exception:  # whatever the object's own conversion raises
        given = " ".join(repr(answer).split())[:60]
        raise UserError(f"must return a vector of real residuals, and returned {given}") from None


def _sum_of_squares(vector: Any) -> float:
    import numpy

    with numpy.errstate(all="ignore"):
        return float(numpy.square(vector).sum())
