"""Scout beside other optimizers on BBOB: `python -m tests.benchmarks.bbob [NAME...]`.

A run's score is the share of the 51 targets, from 1e2 to 1e-8 above the optimum, that it reaches within
5,000 evaluations. Scout was developed on other instances than these.
"""

import contextlib
import sys
import warnings
from functools import partial

import numpy as np

import dowsn

BUDGET = 5000
MOTES = 5
DIMS = (5, 15)
INSTANCES = range(101, 111)
LOW, HIGH = -5.0, 5.0
TARGETS = np.logspace(2, -8, 51)
GROUPS = {
    "separable": range(1, 6),
    "moderate": range(6, 10),
    "ill-cond.": range(10, 15),
    "multimodal": range(15, 20),
    "weak": range(20, 25),
}


class Spent(Exception):
    """The budget is used up."""


class Counted:
    """A BBOB problem that ends the optimizer at the first evaluation past the budget."""

    def __init__(self, function, instance, dim):
        import ioh

        self._problem = ioh.get_problem(function, instance, dim)
        self.evaluations = 0
        self.error = np.inf

    def __call__(self, x):
        if self.evaluations == BUDGET:
            raise Spent
        self.evaluations += 1
        value = self._problem(x)
        self.error = min(self.error, value - self._problem.optimum.y)
        return value


def motes(algorithm, fun, bounds, seed):
    dowsn.minimize(
        fun, bounds, nodes=MOTES, evaluations=BUDGET // MOTES, seed=seed, algorithm=algorithm, in_process=True
    )


def differential_evolution(fun, bounds, seed):
    """The closing polish, which scipy does by default, gets the last tenth of the budget."""
    from scipy.optimize import differential_evolution

    rng, generations = np.random.default_rng(seed), int(0.9 * BUDGET) // (15 * len(bounds)) - 1
    while True:
        differential_evolution(fun, bounds, tol=0, maxiter=generations, seed=rng)


def dual_annealing(fun, bounds, seed):
    from scipy.optimize import dual_annealing

    rng = np.random.default_rng(seed)
    while True:
        dual_annealing(fun, bounds, seed=rng)


def cma_ipop(fun, bounds, seed):
    """The start and the step size are those of pycma's own BBOB experiments."""
    with warnings.catch_warnings(action="ignore"):
        import cma

        start = partial(np.random.default_rng(seed).uniform, LOW + 1, HIGH - 1, len(bounds))
        options = {"bounds": [LOW, HIGH], "seed": seed, "verbose": -9}
        cma.fmin2(fun, start, 2.0, options, restarts=20, incpopsize=2)


def pygmo_islands(fun, bounds, seed, size=10, generations=5):
    """Five de1220 islands on a ring, evolved in turn so that one counter sees every evaluation."""
    import pygmo

    class Problem:
        def fitness(self, x):
            return [fun(x)]

        def get_bounds(self):
            return tuple(zip(*bounds, strict=True))

    seeds = range(MOTES * seed, MOTES * (seed + 1))
    islands = [pygmo.population(Problem(), size, seed=own) for own in seeds]
    solvers = [
        pygmo.algorithm(pygmo.de1220(generations, ftol=0, xtol=0, memory=True, seed=own)) for own in seeds
    ]
    while True:
        islands = [solver.evolve(island) for solver, island in zip(solvers, islands, strict=True)]
        champions = [(island.champion_x, island.champion_f) for island in islands]
        for k, island in enumerate(islands):  # pygmo's default policies: the best replaces the worst
            x, fitness = min(champions[k - 1], champions[(k + 1) % MOTES], key=lambda pair: pair[1][0])
            if fitness[0] < island.get_f().max():
                island.set_xf(island.worst_idx(), x, fitness)


OPTIMIZERS = {
    "scout": partial(motes, "scout"),
    "3some": partial(motes, "3some"),
    "cma-ipop": cma_ipop,
    "dual-annealing": dual_annealing,
    "pygmo-islands": pygmo_islands,
    "differential-evolution": differential_evolution,
}


def score(name, dim, function, instance):
    problem = Counted(function, instance, dim)
    with contextlib.suppress(Spent):
        OPTIMIZERS[name](problem, [(LOW, HIGH)] * dim, 100 * instance + function)
    assert problem.evaluations == BUDGET, f"{name} made {problem.evaluations} evaluations"
    return np.mean(problem.error <= TARGETS)


def row(name, table):
    """`table` has a row for each function. The functions are fixed, so only instances and seeds add error."""
    error = np.sqrt(table.var(axis=1, ddof=1).sum() / table.shape[1]) / len(table)
    groups = "".join(f"{table[np.array(group) - 1].mean():12.3f}" for group in GROUPS.values())
    return f"{name:24}{table.mean():7.3f}{error:7.3f}{groups}"


def main(names=tuple(OPTIMIZERS)):
    if unknown := set(names) - set(OPTIMIZERS):
        sys.exit(f"no optimizer {', '.join(sorted(unknown))}: choose from {', '.join(OPTIMIZERS)}")
    print(f"Share of 51 targets in {BUDGET} evaluations, on instances {INSTANCES[0]} to {INSTANCES[-1]}")
    for dim in DIMS:
        print(f"\n{f'n = {dim}':24}    all   s.e." + "".join(f"{group:>12}" for group in GROUPS))
        for name in names:
            table = [[score(name, dim, function, each) for each in INSTANCES] for function in range(1, 25)]
            print(row(name, np.array(table)), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or tuple(OPTIMIZERS))
