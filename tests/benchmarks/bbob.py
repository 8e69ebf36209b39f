"""Team and scout beside other optimizers on BBOB: `python -m tests.benchmarks.bbob [COUNT] [NAME...]`.

A run's score is the share of the 51 targets, from 1e2 to 1e-8 above the optimum, that it reaches within
5,000 evaluations. Both were developed on other instances than these. COUNT takes only the last few of them.
NAME chooses from `OPTIMIZERS`, or from `HARDSHIPS`, which are run only when they are given.
"""

import contextlib
import sys
import warnings
from functools import cache, partial

import numpy as np

import dowsn
from tests.benchmarks.pool import over_grid
from tests.benchmarks.slsqp import restarted_slsqp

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
    "f6-24": range(6, 25),
}


class Spent(Exception):
    """The budget is used up."""


class Counted:
    """A BBOB problem that ends the optimizer at the first evaluation past the budget."""

    def __init__(self, function, instance, dim, budget):
        import ioh

        self._problem = ioh.get_problem(function, instance, dim)
        self.evaluations, self._budget = 0, budget
        self.optimum, self.error = self._problem.optimum.y, np.inf
        self.last_target = self.optimum + 0.99 * TARGETS[-1]

    def __call__(self, x):
        if self.evaluations == self._budget:
            raise Spent
        self.evaluations += 1
        value = self._problem(x)
        self.error = min(self.error, value - self.optimum)
        return value


def motes(algorithm, fun, bounds, seed, **settings):
    settings = {"nodes": MOTES, "evaluations": BUDGET // MOTES, "seed": seed} | settings
    return dowsn.minimize(fun, bounds, algorithm=algorithm, in_process=True, **settings)


@cache
def midway_s(dim):
    return motes("team", sum, [(LOW, HIGH)] * dim, 1).run.time_s / 2


def until_solved(fun, bounds, seed, **settings):
    """Run team, and save the time that it would spend after the last target."""
    motes("team", fun, bounds, seed, target=fun.last_target, **settings)


def team_without(node, fun, bounds, seed):
    until_solved(fun, bounds, seed, events=[dowsn.Event(midway_s(len(bounds)), "remove", id=node)])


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


def pycma(function_name, fun, bounds, seed):
    """The start and the step size are those of pycma's own BBOB experiments."""
    with warnings.catch_warnings(action="ignore"):
        import cma

        start = partial(np.random.default_rng(seed).uniform, LOW + 1, HIGH - 1, len(bounds))
        options = {"bounds": [LOW, HIGH], "seed": seed, "ftarget": fun.last_target, "verbose": -9}
        getattr(cma, function_name)(fun, start, 2.0, options, restarts=20, incpopsize=2)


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
    "team": until_solved,
    "scout": partial(motes, "scout"),
    "3some": partial(motes, "3some"),
    "cma-ipop": partial(pycma, "fmin2"),
    "lq-cma": partial(pycma, "fmin_lq_surr2"),
    "slsqp": restarted_slsqp,
    "dual-annealing": dual_annealing,
    "pygmo-islands": pygmo_islands,
    "differential-evolution": differential_evolution,
}
HARDSHIPS = {
    "team-loss-30": partial(until_solved, loss=0.3),
    "team-leader-killed": partial(team_without, 1),
    "team-member-killed": partial(team_without, 3),
    "team-20-motes": partial(until_solved, nodes=20),
}


def score(name, dim, function, instance):
    budget = 4 * BUDGET if name == "team-20-motes" else BUDGET
    problem = Counted(function, instance, dim, budget)
    with contextlib.suppress(Spent):
        (OPTIMIZERS | HARDSHIPS)[name](problem, [(LOW, HIGH)] * dim, 100 * instance + function)
    may_be_short = "killed" in name or problem.error <= TARGETS[-1]
    assert problem.evaluations == budget or may_be_short, f"{name} made {problem.evaluations} evaluations"
    return np.mean(problem.error <= TARGETS)


def scores(name, dim, instances):
    """Return a row for each function, with a score for each instance."""
    return over_grid(partial(score, name, dim), range(1, 25), instances)


def row(name, table):
    """The functions are fixed, so only instances and seeds add error."""
    runs = table.shape[1]
    error = np.sqrt(table.var(axis=1, ddof=1).sum() / runs) / len(table) if runs > 1 else np.nan
    groups = "".join(f"{table[np.array(group) - 1].mean():12.3f}" for group in GROUPS.values())
    return f"{name:24}{table.mean():7.3f}{error:7.3f}{groups}"


def main(names=tuple(OPTIMIZERS), instances=INSTANCES):
    if unknown := set(names) - set(OPTIMIZERS | HARDSHIPS):
        sys.exit(
            f"no optimizer {', '.join(sorted(unknown))}: choose from {', '.join(OPTIMIZERS | HARDSHIPS)}"
        )
    print(f"Share of 51 targets in {BUDGET} evaluations, on instances {instances[0]} to {instances[-1]}")
    for dim in DIMS:
        print(f"\n{f'n = {dim}':24}    all   s.e." + "".join(f"{group:>12}" for group in GROUPS))
        for name in names:
            print(row(name, scores(name, dim, instances)), flush=True)


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), len(INSTANCES))
    main([word for word in sys.argv[1:] if not word.isdigit()] or tuple(OPTIMIZERS), INSTANCES[-count:])
