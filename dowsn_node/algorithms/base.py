"""The interface between a mote and its algorithm, and the base class of the built-in algorithms."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, ClassVar, Protocol

from dowsn_node.algorithms.spec import AlgorithmSpec
from dowsn_node.numerics.arithmetic import Arithmetic, Vector
from dowsn_node.numerics.bounds import Bounds


class UnsupportedProblemError(Exception):
    """An algorithm's refusal of what only an evaluation shows. The message follows the algorithm's name."""


@dataclass(frozen=True)
class Context:
    """The search space, random generator and budget that a mote gives to its algorithm.

    Each mote builds its own `Context` and passes it as the only argument to the algorithm's constructor
    (see `Algorithm`). You never need to build one, and later releases may add fields.

    Attributes:
        bounds: The box to search. `len(bounds)` is the number of variables, and the tuples `lower`, `upper`
            and `widths` have one entry for each. `uniform(rng)` returns a random point of the box.
            `wrap(i, value)` brings a value of variable `i` that is past one bound in from the other. The
            range of an integer variable is wider by 0.5 at each end, and the mote rounds its values. A
            variable with `log_scale` appears here, and in every point, as its natural logarithm.
        arithmetic: The number format that the mote computes in. Its `name` is "q16" (Q16.16 fixed point)
            or "float64", and `fix(value)` rounds a value to the nearest number of that format.
        rng: The mote's own `random.Random`, seeded from the run's seed and the mote's id. Draw all random
            numbers from it, so that a seed reproduces the run.
        node: The mote's id.
        budget: The number of evaluations that this mote can expect to make, or None if that is not known.
        x0: The user's starting point as a list of floats within the bounds, or None if there is none.
            Every mote is given the same one.
        seed: The run's seed, from which all motes can draw the same random numbers.
        data: In a sum, this mote's own readings as they were at its start. Otherwise None.
        estimate: In a sum, the last estimate of a mote that is being restarted. Otherwise None.
        has_jac: Whether the user gave a `jac`, so that the algorithm can ask for gradients.
        constrained: Whether the run has constraints.
        equalities: A list that says, for each value that `tell_constraints` is given, whether it belongs to
            an equality. Only a call of the constraints shows how many values they have, so the list is empty
            in the constructor. The mote fills it in place before the first `tell_constraints` with values,
            and it never changes again. It stays empty without constraints.
        integral: The indices of the variables that take whole values only.
        log_integral: The indices of those that have `log_scale` too, which `integral` leaves out.
        period_s: The time between the mote's ticks.
        eval_cost_s: The time that one evaluation takes on the virtual clock, with any rest after it.
        is_timed: Whether time spent asleep is lost: on the wall clock, or if evaluations are not the run's
            only limit.
        constraint_tolerance: The largest amount by which a feasible point may break a constraint.

    Example:
        >>> import dowsn
        >>> class RandomSearch:
        ...     def __init__(self, context: dowsn.Context):
        ...         self.bounds, self.rng = context.bounds, context.rng
        ...         print(context.node, context.bounds.widths, context.arithmetic.name, context.budget)
        ...
        ...     def ask(self):
        ...         return self.bounds.uniform(self.rng)
        ...
        ...     def tell(self, fitness):
        ...         pass
        ...
        ...     def adopt(self, x, fitness):
        ...         pass
        >>> result = dowsn.minimize(
        ...     sum, [(0, 1), (-2, 2)], algorithm=RandomSearch, nodes=2, evaluations=50, in_process=True
        ... )
        1 (1.0, 4.0) float64 50
        2 (1.0, 4.0) float64 50
    """

    bounds: Bounds
    arithmetic: Arithmetic
    rng: Random
    node: int
    budget: int | None
    x0: Vector | None = None
    seed: int = 0
    data: Any = None
    has_jac: bool = False
    estimate: Vector | None = None
    constrained: bool = False
    equalities: Sequence[bool] = field(default_factory=list)
    integral: Sequence[int] = ()
    log_integral: Sequence[int] = ()
    period_s: float = 0.25
    eval_cost_s: float = 0.025
    is_timed: bool = False
    constraint_tolerance: float = 1e-6


class Algorithm(Protocol):
    """The ask-and-tell interface of an optimization algorithm that runs on a mote.

    Write a class with `ask`, `tell` and `adopt`, and pass the class itself as `algorithm`. It need not
    inherit from this one. Each mote builds one instance, with a `Context` as the only argument. The mote
    evaluates the objective, keeps the best solution and broadcasts it, so the algorithm does none of
    these. A lower fitness is better: with `maximize`, it is the objective's value negated. An exception in
    any method ends the run.

    With constraints, the fitness of an infeasible point is its violation times about 1e100, which ranks it
    after every feasible one. A class that defines `tell_constraints` is told the objective's value instead.

    A class that defines `send` and `receive` has its own messages, in place of the paper's broadcast and
    imitation. It needs no `adopt`, and its `ask` may return None. At each tick the mote calls `send` and then
    `receive`, possibly between `ask` and `tell`. `Neighbours` and `Fragments` help with the messages.

    The class may define these members too. Those from `estimate` on are read at each tick, after `send`, if
    it has its own messages.

    Attributes:
        spec: An optional `AlgorithmSpec` on the class, which says what it solves and gives its defaults.
        hear: An optional method, `hear(sender, x, fitness)`. At each tick, the mote calls it for every
            solution that it received, except the one that it has chosen to adopt. `sender` is the id of
            the mote that broadcast the solution, `x` is its point as a list of floats, and `fitness` is
            the objective's value there. Unlike `adopt`, it may be called between `ask` and `tell`.
        tell_constraints: An optional method, `tell_constraints(values)`, that is called just before each
            `tell`, with a list of floats that matches `Context.equalities`. An inequality holds if its value
            is at most 0 and an equality if it is 0, each within the tolerance. If the constraints gave no
            numbers, the fitness and all values are infinite. The list is empty without constraints, and
            while they have never given numbers. `adopt` and `hear` of such a class get feasible points only.
        slots: An optional integer, the number of vectors that the algorithm keeps. It is used only to
            report the mote's memory as `slot_bytes`, and is 0 by default.
        send: A method, `send()`, that returns a list of payloads to broadcast, each of at most 128 bytes.
        receive: A method, `receive(frames)`, that takes the list of (sender, payload) pairs which have
            arrived since the last tick. It is called even if there are none.
        wants_gradient: Whether the point that `ask` has just returned needs the user's `jac` too.
        tell_gradient: A method, `tell_gradient(gradient)`, that is then called just before `tell`.
        estimate: The mote's current answer as a sequence of numbers, or None. It is recorded, and is
            `estimate` in the mote's result.
        converged: Whether the mote has finished. It goes on ticking, and the run ends when all motes have.
        counted: How many motes the estimate rests on.
        doubt: None, or a sentence that says why the estimate may be wrong. It makes `success` False.
        estimate_fitness: With a noisy objective, the mean of fresh evaluations at `estimate`, or None. The
            estimate, which must meet all constraints, is then the run's best, in place of the point with the
            lowest single value.
        estimate_error: The standard error of that mean.
        local_minimum: The point at which a local descent has met its tolerance, or None while none has. The
            result is `converged` if that is the run's best point.
        phase: A number from 0 up to 1, or None for jittered ticks. The next tick comes when the run's clock
            is next that share of the way through a period, so motes can keep to a common timetable.

    Example:
        >>> import math
        >>> import dowsn
        >>> class HillClimber:
        ...     slots = 2
        ...
        ...     def __init__(self, context):
        ...         self.rng = context.rng
        ...         self.x, self.fitness = context.bounds.uniform(self.rng), math.inf
        ...
        ...     def ask(self):
        ...         self.trial = [self.rng.gauss(value, 0.1) for value in self.x]
        ...         return self.trial
        ...
        ...     def tell(self, fitness):
        ...         if fitness < self.fitness:
        ...             self.x, self.fitness = self.trial, fitness
        ...
        ...     def adopt(self, x, fitness):
        ...         self.x, self.fitness = x, fitness
        >>> result = dowsn.minimize(
        ...     lambda x: sum((x - 1) ** 2), [(-2, 2)] * 2, algorithm=HillClimber, seed=1, in_process=True
        ... )
        >>> result.x.round(1).tolist()
        [1.0, 1.0]
    """

    def ask(self) -> Vector | None:
        """Return the next point to evaluate.

        Returns:
            One finite number for each variable. The mote wraps a value that is past one bound in from the
            other, and rounds it to the run's arithmetic. An algorithm with its own messages may return None,
            and the mote then sleeps until its next tick.
        """

    def tell(self, fitness: float) -> None:
        """Take the result of evaluating the point that `ask` last returned.

        Args:
            fitness: The objective's value at that point, or infinity if it has no valid value there.
        """

    def adopt(self, x: Vector, fitness: float) -> None:
        """Take a neighbour's solution that is better than any that this mote has had so far.

        The mote never calls this between `ask` and `tell`. After a restart, it calls this before any other
        method, with the best solution that was recorded for the mote.

        Args:
            x: The solution's point, as a list of floats within the bounds.
            fitness: The objective's value at `x`.
        """


class Search(ABC):
    """The base class of algorithms written as a generator of trial points, like the paper's pseudocode.

    The generator runs only inside `ask`. It therefore builds each trial from the current solution `x` as it
    is after any adoption. `accepted` says whether the last trial replaced `x`, and `told` is that trial's
    fitness. A vector must not be modified once it has been yielded.
    """

    slots: ClassVar[int]
    """The number of vectors that the algorithm needs to store on a mote."""
    spec = AlgorithmSpec(formulations=["shared"], x0_for_all=False, follows_equalities=False)

    def __init__(self, context: Context) -> None:
        self.context = context
        self.bounds = context.bounds
        self.fix = context.arithmetic.fix
        self.random = context.rng.random
        self.x = context.bounds.uniform(context.rng)
        if context.x0 is not None:
            self.x = context.x0
        self.fitness = math.inf
        self.told = math.inf
        self.accepted = False
        self._trial = self.x
        self._trials = self._start()

    def ask(self) -> Vector:
        self._trial = next(self._trials)
        return self._trial

    def tell(self, fitness: float) -> None:
        self.told = fitness
        self.accepted = self.accepts(fitness)
        if self.accepted:
            self.x, self.fitness = self._trial, fitness

    def adopt(self, x: Vector, fitness: float) -> None:
        self.x, self.fitness = x, fitness

    def accepts(self, fitness: float) -> bool:
        """Return whether a trial with this fitness replaces the current solution."""
        return fitness < self.fitness

    def state(self) -> Sequence[float]:
        """Return the few numbers, such as a stage and a radius, that a restart needs besides the best."""
        return ()

    def restore(self, state: Sequence[float]) -> None:  # noqa: B027 - an algorithm need not keep any
        """Go on from what `state` returned before a restart. It is empty if the record has none."""

    def moved(self, i: int, step: float) -> Vector:
        """Return a copy of `x` with `step` added to variable `i`, wrapped into the bounds."""
        trial = self.x.copy()
        trial[i] = self.bounds.wrap(i, trial[i] + step)
        return trial

    @abstractmethod
    def search(self) -> Iterator[Vector]:
        """Yield trial points for ever. `x` has been evaluated or adopted before this starts."""

    def _start(self) -> Iterator[Vector]:
        """Yield the starting point if it has no fitness yet, and then the trials of `search`."""
        if self.fitness == math.inf:  # a restarted mote has adopted its recorded best already
            yield self.x
        yield from self.search()
