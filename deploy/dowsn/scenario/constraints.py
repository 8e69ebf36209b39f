"""The setting `constraints`, and the checks on it that need no call of the user's code."""

import os
from typing import Any

from dowsn.errors import Caution, InputError
from dowsn.user_code.naming import CodeReference
from dowsn_node.algorithms.spec import AlgorithmSpec
from dowsn_node.numerics.arithmetic import Q16, Arithmetic
from dowsn_node.user.constraints import Constraint, Constraints, Product, as_constraints
from dowsn_node.user.guards import UserError


class ConstraintsSetting(CodeReference):
    """The type of the setting `constraints`: named code, a function, or any of scipy's forms."""

    def __init__(self) -> None:
        super().__init__("FILE.py:FUNC or MODULE:FUNC")

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, str | os.PathLike) or callable(value):
            return super().check(name, value)
        try:
            constraints = as_constraints(value)
        except UserError as error:
            raise InputError(str(error)) from None
        return constraints if constraints.parts else None


def check_constraints(constraints: Any, dim: int, arithmetic: Arithmetic) -> None:
    """Raise InputError if the constraints do not fit the number of variables or the arithmetic."""
    if constraints is not None and arithmetic is Q16:
        raise InputError("constraints need finer numbers than Q16.16: use arithmetic float64")
    for part in _parts(constraints):
        if isinstance(part.function, Product) and (columns := part.function.matrix.shape[1]) != dim:
            raise InputError(f"the matrix of a LinearConstraint has {columns} columns for {dim} variables")


def cautions_about(constraints: Any, algorithm: str, spec: AlgorithmSpec) -> list[Caution]:
    """Return a caution for each thing that the constraints ask for and this algorithm does not do well."""
    parts, cautions = _parts(constraints), []
    if any(part.keep_feasible for part in parts):
        cautions.append(Caution("keep_feasible is ignored: the objective is called at infeasible points too"))
    if not spec.follows_equalities and any(low == high for part in parts for low, high in part.limits):
        cautions.append(
            Caution(
                f"{algorithm} can hardly move along an equality, and may end far from the best feasible "
                "point: solve the equality for one variable"
            )
        )
    return cautions


def _parts(constraints: Any) -> tuple[Constraint, ...]:
    return constraints.parts if isinstance(constraints, Constraints) else ()
