"""`AlgorithmSpec`, with which an algorithm says what it solves and what it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Problem(NamedTuple):
    """What a spec's functions are told of the problem."""

    variables: int
    free_variables: int
    whole_variables: int
    constrained: bool
    has_jac: bool
    arithmetic: str


class Timing(NamedTuple):
    """What a spec's `period_s` is told of the run."""

    evaluations: int | None
    eval_step_us: int
    is_timed: bool
    motes: int
    frame_us: float


@dataclass(frozen=True, kw_only=True)
class AlgorithmSpec:
    """What an algorithm solves and what it needs. Its class holds one as the attribute `spec`.

    A class needs none. With one, a run that it cannot do is refused before any mote starts, and it gets its
    own defaults. The functions are given a `problem` with the counts `variables`, `free_variables` (which the
    bounds do not fix) and `whole_variables`, and with `constrained`, `has_jac` and `arithmetic`.

    Attributes:
        formulations: The kinds of problem that it solves: "shared" for one function that every mote can
            evaluate, and "sums". Empty stands for all that its way of sharing allows.
        own_messages: Whether it has `send` and `receive`. DOWSN fills this in from the class.
        description: What the motes do under it, in a few words for the report.
        refuses: For each setting that it cannot use, the rest of a sentence that starts with its name.
        check: A function of the problem that returns such a refusal, or None.
        arithmetic: The default arithmetic on a test problem.
        evaluations: A function of the problem that returns each mote's default budget.
        payload_bytes: A function of the problem that returns the sizes of the payloads of an average tick.
            The default period is stretched until the channel can carry them.
        period_s: A function of the problem and a `timing` that returns the default period. `timing` has
            `evaluations` (a mote's expected number, or None), `eval_step_us`, `is_timed` (see `Context`),
            `motes` (the most that hear each other) and `frame_us` (a full frame's time on the channel).
        x0_for_all: Whether every mote's `Context` has the user's `x0`, and not only the first mote's.
        follows_equalities: Whether it can move along an equality constraint. If not, the user is cautioned.

    Example:
        >>> import dowsn
        >>> class Corner:
        ...     spec = dowsn.AlgorithmSpec(
        ...         evaluations=lambda problem: 2 * problem.variables,
        ...         refuses={"constraints": "knows only the bounds: leave out constraints"},
        ...     )
        ...     def __init__(self, context): self.x = list(context.bounds.lower)
        ...     def ask(self): return self.x
        ...     def tell(self, fitness): pass
        ...     def adopt(self, x, fitness): pass
        >>> dowsn.minimize(sum, [(0, 1)] * 3, algorithm=Corner, nodes=1, in_process=True).nfev
        6
    """

    formulations: Sequence[str] = ()
    own_messages: bool | None = None
    description: str = ""
    refuses: Mapping[str, str] = field(default_factory=dict)
    check: Callable[[Problem], str | None] | None = None
    arithmetic: str | None = None
    evaluations: Callable[[Problem], int] | None = None
    payload_bytes: Callable[[Problem], Sequence[int]] | None = None
    period_s: Callable[[Problem, Timing], float] | None = None
    x0_for_all: bool = True
    follows_equalities: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.formulations, str) or not isinstance(self.formulations, Sequence):
            raise TypeError(f"formulations must be a list of names, not {self.formulations!r}")
        if not isinstance(self.refuses, Mapping):
            raise TypeError(f"refuses must map each setting to a reason, not {self.refuses!r}")
        for name in ("check", "evaluations", "payload_bytes", "period_s"):
            if not (getattr(self, name) is None or callable(getattr(self, name))):
                raise TypeError(f"{name} must be a function of the problem, not {getattr(self, name)!r}")
