"""`minimize`, which runs a swarm through an interface like that of scipy's optimizers."""

import inspect
import numbers
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, RunError, short_repr, unknown_name_error
from dowsn.launch.launcher import Launcher
from dowsn.launch.progress import Estimate
from dowsn.optimize.callbacks import Callback
from dowsn.optimize.results import OptimizeResult, optimize_result
from dowsn.records import folders, resuming
from dowsn.result import view_of_result
from dowsn.scenario.settings import SETTINGS, Scenario
from dowsn.support.values import Boolean
from dowsn.swarm import launched, launcher_for
from dowsn_broker.record.folder import DATABASE
from dowsn_node.formulations.evidence import FAILED, NO_SOLUTION
from dowsn_node.user.guards import WithArguments

_SCIPY_KEYWORDS = {
    **dict.fromkeys(("maxiter", "maxfun", "maxfev"), "evaluations, which is each mote's budget"),
    **dict.fromkeys(("workers", "popsize"), "nodes"),
    **dict.fromkeys(("tol", "atol"), "target, a fitness at which to end"),
    "method": "algorithm",
    "disp": "progress, or a callback that prints",
    "port": "out, and then `dowsn dashboard --port`",
}


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    nodes: int | None = None,
    evaluations: int | None = None,
    seed: Any = None,
    x0: Any = None,
    callback: Callable[..., Any] | None = None,
    *,
    constraints: Any = None,
    integrality: Any = None,
    log_scale: Any = None,
    maximize: bool = False,
    rng: Any = None,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> OptimizeResult:
    """Minimize `fun(x, *args)` within `bounds`, on a swarm of mote processes.

    Args:
        fun: Takes a numpy vector and returns a number. NaN and both infinities rank worst.
        bounds: A (low, high) pair for each variable, or a `scipy.optimize.Bounds`.
        args: Further arguments for `fun`.
        nodes: The number of motes, 5 by default.
        evaluations: Each mote's budget, 1000 by default.
        seed: A whole number or a numpy generator. The same seed gives the same result.
        x0: A point for the first mote to start from.
        callback: Called in the caller's thread whenever the best feasible point improves. It may have any
            of scipy's forms: `(intermediate_result)`, `(xk)`, `(xk, convergence)` or `(x, f, context)`. It
            ends the run by raising `StopIteration` or returning True.
        constraints: A `NonlinearConstraint`, a `LinearConstraint` or a dictionary as scipy takes them, a
            function whose values must all be at most 0, or a list of these. A point is feasible if it breaks
            none by more than the setting `constraint_tolerance`, 1e-6 by default. `args` does not go
            to them.
        integrality: For each variable, whether it takes whole values only.
        log_scale: For each variable, or once for all, whether to search it by its logarithm. Its bounds must
            be positive. They, `x0` and every point that you see stay in your own units.
        maximize: Whether to seek the highest value. `target` and every value that you see keep their sign.
        rng: scipy's newer name for `seed`. It also takes whatever `numpy.random.default_rng` does.
        resume: Whether to go on from the run in `out`, if there is one. A larger `evaluations` extends a
            run that has finished.
        progress: Whether a call of over two seconds shows its progress, on a terminal or in a notebook.
        **settings: Any other field of `Scenario`, such as `target`, `workdir`, `history`, `in_process`,
            `hosts` or `out`.

    Returns:
        An `OptimizeResult`, with the best point as `x` and its value as `fun`.

    Raises:
        InputError: If the arguments cannot be used. No mote has started.
        RunError: If your code raised, with the traceback and the point. Its `result` is the `Result` so far.
        KeyboardInterrupt: After Ctrl-C. Its `result` is the `OptimizeResult` of all that had finished.

    Example:
        >>> import dowsn
        >>> result = dowsn.minimize(lambda x, a: ((x - a) ** 2).sum(), [(-5, 5)] * 2, args=(1.5,), seed=1)
        >>> result.x.round(3).tolist(), result.nfev, result.success
        ([1.5, 1.5], 5000, True)
    """
    for name in settings:
        if error := keyword_error(name):
            raise error
    for name, function in (("fun", fun), ("callback", callback or fun)):
        if not callable(function):
            raise InputError(f"{name} must be a function, not {short_repr(function)}")
    arguments = args if isinstance(args, tuple) else (args,)
    given: dict[str, Any] = settings | {
        "objective": WithArguments(fun, arguments) if arguments else fun,
        **(
            {"jac": WithArguments(jac, arguments)}
            if arguments and callable(jac := settings.get("jac"))
            else {}
        ),
        "bounds": bounds,
        "nodes": nodes,
        "evaluations": evaluations,
        "seed": _seed(seed, rng),
        "x0": x0,
        "integrality": integrality,
        "constraints": constraints,
        "log_scale": log_scale,
        "maximize": maximize,
    }
    scenario, watcher = Scenario(**given), Callback(callback) if callback else None
    progress = Boolean().check("progress", progress)
    if Boolean().check("resume", resume) and (folder := _recorded_run(scenario)):
        named = {name: getattr(scenario, name) for name, value in given.items() if value is not None}
        named["constraints"] = scenario.constraints  # the call states the whole problem
        if not (reopened := resuming.reopen(folder, {"in_process": False} | named, after_stop=True)):
            return _recorded_result(folder)
        launcher = Launcher(reopened[0], locked_run=reopened[1], reports_bests=bool(watcher))
    else:
        launcher = launcher_for(scenario, reports_bests=bool(watcher))
    task = launcher.resolved.plan.task
    estimate, dim = Estimate(launcher.resolved), len(task.lower)
    try:
        with launched(launcher, progress=progress):
            launcher.follow(
                on_best=lambda new: bool(
                    watcher and watcher(new, estimate.share_done(launcher.latest) or 0.0, task.goal)
                )
            )
    except KeyboardInterrupt as interrupt:
        run = vars(interrupt).get("result") or launcher.result()
        vars(interrupt)["result"] = optimize_result(run, dim, launcher.latest.best_changes, stopped=False)
        raise
    run = launcher.result()
    if run.state == FAILED and not (run.error or "").startswith(NO_SOLUTION):
        raise RunError(run.error or "the run failed", run)
    return optimize_result(run, dim, launcher.latest.best_changes, bool(watcher and watcher.stopped))


_KEYWORDS = sorted(
    {*inspect.signature(minimize).parameters, *SETTINGS} - {"objective", "problem", "settings"}
)


def keyword_error(name: str) -> InputError | None:
    """Return the error for a keyword that `minimize` does not take, or None if it takes it."""
    if name in _SCIPY_KEYWORDS:
        return InputError(f"minimize has no {name}: use {_SCIPY_KEYWORDS[name]}")
    return None if name in _KEYWORDS else unknown_name_error("keyword", name, _KEYWORDS)


def _seed(seed: Any, rng: Any) -> Any:
    """Return the run's seed. A generator gives the next number that it draws."""
    if rng is not None and seed is not None:
        raise InputError("seed and rng are two names for one thing: give one")
    if isinstance(rng, numbers.Integral) and 0 <= int(rng) < 2**32:
        return rng
    if rng is not None:
        import numpy

        try:
            seed = rng if hasattr(rng, "bytes") else numpy.random.default_rng(rng)
        except (TypeError, ValueError):
            raise InputError(f"rng must be a seed or a numpy generator, not {short_repr(rng)}") from None
    return int.from_bytes(seed.bytes(4), "big") if hasattr(seed, "bytes") else seed


def _recorded_run(scenario: Scenario) -> Path | None:
    """Return the folder `out` if it holds a run."""
    if scenario.out is None:
        raise InputError("resume needs out, the folder in which the run is recorded")
    folder = Path(os.path.expanduser(scenario.out))  # noqa: PTH111 - it raises no error
    return folder if os.path.isfile(folder / DATABASE) else None  # noqa: PTH113 - nor does this


def _recorded_result(folder: Path) -> OptimizeResult:
    """Return the result of a run that has finished, and repeat the warnings about its answer."""
    with folders.opened(folder) as record:
        run, improvements = folders.result_in(record), record.checkpoint().best_changes
        dim = folders.scenario_of(record).dim or 0
    for warning in view_of_result(run).verdict.warnings():
        warnings.warn(warning, stacklevel=3)
    return optimize_result(run, dim, improvements, stopped=False)
