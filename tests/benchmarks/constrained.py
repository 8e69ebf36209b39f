"""Team on constrained problems, beside restarted SLSQP: `python -m tests.benchmarks.constrained [NAME...]`.

The problems are pygmo's CEC 2006 without g20 and g22, for which no feasible point is known or easily found,
and five engineering designs. A run's score is the share of 31 targets, from 1 to 1e-6 times the optimum's
size above it, that a feasible point reaches within 5,000 evaluations. One evaluation is the objective and all
constraints. Team was developed on the problems in `DEVELOPED_ON`, with other seeds.
"""

import contextlib
import sys
import warnings
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import dowsn
from tests.benchmarks.pool import over_grid
from tests.benchmarks.slsqp import restarted_slsqp

BUDGET, MOTES = 5000, 5
SEEDS = (101, 102, 103)
TARGETS = np.logspace(0, -6, 31)
TOLERANCE = 1e-6
DEVELOPED_ON = {*(f"g{number:02}" for number in range(1, 25, 2)), "spring", "welded beam"}


class Problem(NamedTuple):
    """`values(x)` gives the objective, then the equalities, and then the inequalities."""

    values: object
    bounds: list
    equalities: int
    optimum: float


def spring(x):
    d, coil, turns = x
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4)) + 1 / (5108 * d**2) - 1
    surge = 1 - 140.45 * d / (coil**2 * turns)
    return (turns + 2) * coil * d**2, 1 - coil**3 * turns / (71785 * d**4), shear, surge, (d + coil) / 1.5 - 1


def welded_beam(x):
    h, length, t, b = x
    radius = np.hypot(length, h + t) / 2
    direct = 6000 / (np.sqrt(2) * h * length)
    inertia = 2 * np.sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4)
    twist = 6000 * (14 + length / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * twist * length / radius + twist**2)
    buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * np.sqrt(30 / 48))
    cost = 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length)
    stress, deflection = 504_000 / (b * t**2), 2.1952 / (b * t**3)
    return cost, shear - 13600, stress - 30000, h - b, 0.125 - h, deflection - 0.25, 6000 - buckling


def pressure_vessel(x):
    shell, head, r, length = x
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2 + shell**2 * (3.1661 * length + 19.84 * r)
    return cost, 0.0193 * r - shell, 0.00954 * r - head, 1_296_000 - np.pi * r**2 * (length + 4 * r / 3)


def three_bar_truss(x):
    a, b = x
    area = np.sqrt(2) * a**2 + 2 * a * b
    stresses = np.array([(np.sqrt(2) * a + b) / area, b / area, 1 / (a + np.sqrt(2) * b)])
    return 100 * (2 * np.sqrt(2) * a + b), *(2 * stresses - 2)


def cantilever(x):
    return 0.0624 * x.sum(), np.array([61, 37, 19, 7, 1]) @ x**-3.0 - 1


DESIGNS = {
    "spring": Problem(spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0, 0.01266523279),
    "welded beam": Problem(welded_beam, [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 0, 1.724852309),
    "pressure vessel": Problem(pressure_vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 0, 5885.332774),
    "three-bar truss": Problem(three_bar_truss, [(0.001, 1)] * 2, 0, 263.8958434),
    "cantilever": Problem(cantilever, [(0.01, 100)] * 5, 0, 1.339956361),
}


class Spent(Exception):
    """The budget is used up."""


class Counted:
    """A problem that counts each new point once, however many of its values are asked for."""

    def __init__(self, problem, digits=None):
        self.problem, self.digits = problem, digits
        self.last_target = problem.optimum + 0.99 * TARGETS[-1] * abs(problem.optimum)
        self.evaluations, self.best = 0, np.inf
        self._recent = {}

    def __call__(self, x):
        if (key := x.tobytes()) not in self._recent:
            if self.evaluations == BUDGET:
                raise Spent
            self.evaluations += 1
            with np.errstate(all="ignore"):
                values = np.array(self.problem.values(x))
            split = 1 + self.problem.equalities
            if (np.abs(values[1:split]) <= TOLERANCE).all() and (values[split:] <= TOLERANCE).all():
                self.best = min(self.best, values[0])
            self._recent[key] = np.array([float(f"{v:.6g}") for v in values]) if self.digits else values
            if len(self._recent) > 2 * len(x):
                del self._recent[next(iter(self._recent))]
        return self._recent[key]

    def objective(self, x):
        return self(x)[0]

    def constraints(self):
        """Return the constraints as scipy's dictionaries."""
        split, count = 1 + self.problem.equalities, len(self.problem.values(np.mean(self.problem.bounds, 1)))
        given = [{"type": "eq", "fun": lambda x: self(x)[1:split]}] * (split > 1)
        return given + [{"type": "ineq", "fun": lambda x: -self(x)[split:]}] * (count > split)


@cache
def problems():
    """Return the problems by name. CEC's optima allow equalities 1e-4, so those are solved again exactly."""
    import pygmo
    from scipy.optimize import minimize

    found = {}
    for number in sorted(set(range(1, 25)) - {20, 22}):
        known = pygmo.cec2006(number).best_known()
        own = pygmo.problem(pygmo.cec2006(number))
        bounds = list(zip(*own.get_bounds(), strict=True))
        problem = Problem(own.fitness, bounds, own.get_nec(), own.fitness(known)[0])
        if problem.equalities:
            counted, options = Counted(problem), {"ftol": 1e-12, "maxiter": 100}
            minimize(
                counted.objective, known, bounds=bounds, constraints=counted.constraints(), options=options
            )
            problem = problem._replace(optimum=counted.best if counted.best < np.inf else problem.optimum)
        found[f"g{number:02}"] = problem
    return found | DESIGNS


def motes(algorithm, counted, seed):
    dowsn.minimize(
        counted.objective,
        counted.problem.bounds,
        constraints=counted.constraints(),
        nodes=MOTES,
        evaluations=BUDGET // MOTES,
        seed=seed,
        algorithm=algorithm,
        target=None if counted.digits else counted.last_target,
        in_process=True,
    )


def slsqp(counted, seed):
    restarted_slsqp(counted.objective, counted.problem.bounds, seed, counted.constraints())


OPTIMIZERS = {"team": partial(motes, "team"), "scout": partial(motes, "scout"), "slsqp": slsqp}


def score(name, key, seed, digits=None):
    problem = problems()[key]
    counted = Counted(problem, digits)
    with contextlib.suppress(Spent), warnings.catch_warnings(action="ignore"):
        OPTIMIZERS[name](counted, seed)
    return np.mean((counted.best - problem.optimum) / abs(problem.optimum) <= TARGETS)


def scores(name, seeds=SEEDS, digits=None):
    """Return each problem's mean score over the seeds."""
    table = over_grid(partial(score, name, digits=digits), problems(), seeds)
    return dict(zip(problems(), table.mean(axis=1), strict=True))


def main(names=tuple(OPTIMIZERS)):
    if unknown := set(names) - set(OPTIMIZERS):
        sys.exit(f"no optimizer {', '.join(sorted(unknown))}: choose from {', '.join(OPTIMIZERS)}")
    print(f"Share of 31 targets in {BUDGET} evaluations, on {len(problems())} problems")
    print(f"{'':8}{'all':>8}{'unseen':>8}{'6 digits':>10}   problems below 0.9")
    for name in names:
        found = scores(name)
        unseen = np.mean([value for key, value in found.items() if key not in DEVELOPED_ON])
        rounded = np.mean([*scores(name, SEEDS[:1], digits=6).values()])
        weak = ", ".join(f"{key} {value:.2f}" for key, value in found.items() if value < 0.9)
        print(f"{name:8}{np.mean([*found.values()]):8.3f}{unseen:8.3f}{rounded:10.3f}   {weak}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or tuple(OPTIMIZERS))
