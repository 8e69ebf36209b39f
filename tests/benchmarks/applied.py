"""Team beside its peers on applied problems: `python -m tests.benchmarks.applied [NAME...]`.

A run's error is the true value at its answer, less the lowest that is known. Its score is the share of 41
targets that this error meets, from 1 to 1e-8 times the error of a good random point (the tenth best of 100).
The answer of DOWSN is `result.x`, and that of a peer is the point with the lowest value it saw.
"""

import contextlib
import itertools
import sys
import warnings
from functools import partial

import numpy as np

import dowsn
from tests.benchmarks.applied_problems import LOWEST, PROBLEMS
from tests.benchmarks.pool import over_grid
from tests.benchmarks.slsqp import restarted_slsqp

MOTES = 5
BUDGETS, SEEDS = (5000, 500), (101, 102, 103)
TARGETS = np.logspace(0, -8, 41)


class Spent(Exception):
    """The budget is used up."""


class Counted:
    """A problem that ends the optimizer at the first evaluation past the budget."""

    def __init__(self, problem, budget, seed):
        self._problem, self.left, self._rng = problem, budget, np.random.default_rng(seed)
        self.lowest, self.x = np.inf, None

    def __call__(self, x):
        if not self.left:
            raise Spent
        self.left -= 1
        value = self._problem.fun(x := np.array(x))
        if self._problem.noise:
            value = self._problem.noise(value, self._rng)
        if value < self.lowest:
            self.lowest, self.x = value, x
        return value


def motes(algorithm, fun, bounds, seed):
    settings = {"nodes": MOTES, "evaluations": fun.left // MOTES, "seed": seed, "in_process": True}
    fun.x = dowsn.minimize(fun, bounds, algorithm=algorithm, **settings).x


def pycma(function_name, fun, bounds, seed):
    """pycma searches the unit cube, as its authors advise for variables of unlike ranges."""
    import cma

    low, high = np.transpose(bounds)
    start = partial(np.random.default_rng(seed).uniform, 0.1, 0.9, len(bounds))
    options = {"bounds": [0, 1], "seed": seed, "verbose": -9}
    fmin = getattr(cma, function_name)
    fmin(lambda u: fun(low + u * (high - low)), start, 0.2, options, restarts=20, incpopsize=2)


def dual_annealing(fun, bounds, seed):
    from scipy.optimize import dual_annealing

    rng = np.random.default_rng(seed)
    while True:
        dual_annealing(fun, bounds, seed=rng)


def lbfgsb(fun, bounds, seed):
    """L-BFGS-B from one uniform point after another."""
    from scipy.optimize import minimize

    rng = np.random.default_rng(seed)
    while True:
        minimize(fun, rng.uniform(*np.transpose(bounds)), method="L-BFGS-B", bounds=bounds)


OPTIMIZERS = {
    "team": partial(motes, "team"),
    "scout": partial(motes, "scout"),
    "cma-ipop": partial(pycma, "fmin2"),
    "lq-cma": partial(pycma, "fmin_lq_surr2"),
    "slsqp": restarted_slsqp,
    "dual-annealing": dual_annealing,
    "l-bfgs-b": lbfgsb,
}


def final_value(title, budget, name, seed):
    problem = PROBLEMS[title]
    counted = Counted(problem, budget, seed)
    with contextlib.suppress(Spent), warnings.catch_warnings(action="ignore"):
        OPTIMIZERS[name](counted, problem.bounds, seed)
    assert not counted.left, f"{name} left {counted.left} evaluations"
    return problem.fun(counted.x)


def shares(title, values):
    """Return the share of the targets that each of a problem's final values meets."""
    problem = PROBLEMS[title]
    known = next(LOWEST[first] for first, each in PROBLEMS.items() if each.fun is problem.fun)
    points = np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (100, len(problem.bounds)))
    errors = (values - known) / (sorted(map(problem.fun, points))[9] - known)
    if errors.min() < -TARGETS[-1]:
        print(f"{title}: a run reached {float(values.min())!r}. Put that in LOWEST, and measure all again")
    return (errors[..., None] <= TARGETS).mean(axis=-1)


def scores(names):
    """Return the mean score over the seeds, indexed by problem, budget and optimizer."""
    values = over_grid(final_value, PROBLEMS, BUDGETS, names, SEEDS)
    return np.mean([shares(title, own) for title, own in zip(PROBLEMS, values, strict=True)], axis=-1)


def main(names=tuple(OPTIMIZERS)):
    if unknown := set(names) - set(OPTIMIZERS):
        sys.exit(f"no optimizer {', '.join(sorted(unknown))}: choose from {', '.join(OPTIMIZERS)}")
    table, columns = scores(names), list(itertools.product(BUDGETS, names))
    print(f"{'':22}" + "".join(f"{budget:>9}" for budget, _ in columns))
    print(f"{'':22}" + "".join(f"{name[:8]:>9}" for _, name in columns))
    for title, row in zip([*PROBLEMS, "mean"], [*table, table.mean(axis=0)], strict=True):
        print(f"{title:22}" + "".join(f"{score:9.3f}" for score in row.flat))


if __name__ == "__main__":
    main(sys.argv[1:] or tuple(OPTIMIZERS))
