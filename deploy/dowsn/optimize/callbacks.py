"""Calling a user's callback in whichever of scipy's forms it is written."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from typing import Any

from dowsn.errors import InputError
from dowsn.optimize.results import IntermediateResult
from dowsn_broker.service.messages import NewBest
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.ranking import Goal

_Call = Callable[[IntermediateResult, float], Any]
"""A call of the callback, given the intermediate result and the share of the run that is done."""

_POINT_NAMES = ("x", "xk")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


class Callback:
    """A user's callback, and whether it has stopped the run."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Raise InputError if the function has none of the known forms."""
        self.stopped = False
        self._call = _adapted(function)

    def __call__(self, new: NewBest, share_done: float, goal: Goal) -> bool:
        """Show the callback a new best solution, and return whether it stops the run."""
        import numpy

        if not goal.is_feasible(violation := new.best.violation):  # most forms would take it for a solution
            return False
        x = numpy.array(FLOAT64.unpack(new.best.x))
        try:
            answer = self._call(
                IntermediateResult(x, new.best.fitness, new.evaluations, new.best_changes, violation or 0.0),
                share_done,
            )
        except StopIteration:
            answer = True
        self.stopped = isinstance(answer, bool | numpy.bool_) and bool(answer)
        return self.stopped


def _adapted(function: Callable[..., Any]) -> _Call:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # some built-in functions have none
        return lambda result, _: function(result)
    parameters = list(signature.parameters.values())
    names = [each.name for each in parameters]
    positional = [each.name for each in parameters if each.kind in _POSITIONAL]

    def takes(*arguments: object, **keywords: object) -> bool:
        try:
            signature.bind(*arguments, **keywords)
        except TypeError:
            return False
        return True

    if positional and "convergence" in names[1:2] and takes(0, convergence=0):  # differential_evolution's
        return lambda result, share: function(result.x, convergence=share)
    if len(names) == 1 and names[0] in _POINT_NAMES:
        return lambda result, _: function(result.x) if positional else function(**{names[0]: result.x})
    if positional[:3] == ["x", "f", "context"] or (takes(0, 0, 0) and not takes(0, 0)):  # dual_annealing's
        return lambda result, _: function(result.x, result.fun, 0)
    if takes(0):
        return lambda result, _: function(result)
    for keyword in ("intermediate_result", *names[:1]):
        if takes(**{keyword: 0}):
            return lambda result, _: function(**{keyword: result})
    if takes(0, 0):  # trust-constr passes its state second
        return lambda result, share: function(result.x, result if names[1] == "state" else share)
    raise InputError(
        f"the callback takes {signature}: write it as callback(intermediate_result), callback(xk), "
        "callback(xk, convergence) or callback(x, f, context)"
    )
