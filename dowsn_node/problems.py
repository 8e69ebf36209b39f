"""The paper's test problems (Table 14), each step rounded by the arithmetic's `fix`.

Sums, and products with a whole number, are exact, so they pass through `fix` only to catch an overflow.
"""

from collections.abc import Callable
from itertools import accumulate
from math import cos, e, exp, fsum, pi, sin, sqrt, tau

from dowsn_node.arithmetic import Arithmetic, Fix, Vector, power

Objective = Callable[[Vector], float]

LOWER, UPPER = -2.0, 2.0


def sphere(x: Vector, fix: Fix) -> float:
    return fsum([fix(v * v) for v in x])


def rosenbrock(x: Vector, fix: Fix) -> float:
    return fsum(
        [100 * power(x[i + 1] - fix(v * v), 2, fix) + power(1 - v, 2, fix) for i, v in enumerate(x[:-1])]
    )


def ackley(x: Vector, fix: Fix) -> float:
    two_pi = fix(tau)
    radius = fix(sqrt(fix(sphere(x, fix) / len(x))))
    ripple = fix(fsum([fix(cos(fix(two_pi * v))) for v in x]) / len(x))
    return (20 - 20 * fix(exp(fix(fix(-0.2) * radius)))) + (fix(e) - fix(exp(ripple)))


def griewank(x: Vector, fix: Fix) -> float:
    product = 1.0
    for i, v in enumerate(x, 1):
        product = fix(product * fix(cos(fix(v / fix(sqrt(i))))))
    return fix(sphere(x, fix) / 4000) - product + 1


def rastrigin(x: Vector, fix: Fix) -> float:
    two_pi = fix(tau)
    return fsum([10 + fix(v * v) - 10 * fix(cos(fix(two_pi * v))) for v in x])


def michalewicz(x: Vector, fix: Fix) -> float:
    half_turn = fix(pi)
    return 0.0 - fsum(
        [
            fix(fix(sin(v)) * power(fix(sin(fix(i * fix(v * v) / half_turn))), 20, fix))
            for i, v in enumerate(x, 1)
        ]
    )


def schwefel(x: Vector, fix: Fix) -> float:
    offset = fix(418.9829)
    return fsum([offset - fix(v * fix(sin(fix(sqrt(abs(v)))))) for v in x])


def schwefel_1_2(x: Vector, fix: Fix) -> float:
    return sphere(list(accumulate(x)), fix)


def schwefel_2_21(x: Vector, fix: Fix) -> float:
    return max(x)  # as printed: no absolute value


def schwefel_2_22(x: Vector, fix: Fix) -> float:
    product = 1.0
    for v in x:
        product = fix(product * abs(v))
    return fsum(map(abs, x)) + product


def alpine(x: Vector, fix: Fix) -> float:
    tenth = fix(0.1)
    return fsum([abs(fix(v * fix(sin(v))) + fix(tenth * v)) for v in x])


def axis_parallel(x: Vector, fix: Fix) -> float:
    return fsum([i * fix(v * v) for i, v in enumerate(x, 1)])


def moved_axis_parallel(x: Vector, fix: Fix) -> float:
    return 5 * axis_parallel(x, fix)


def power_sum(x: Vector, fix: Fix) -> float:
    return fsum([power(abs(v), i + 1, fix) for i, v in enumerate(x, 1)])


def zakharov(x: Vector, fix: Fix) -> float:
    weighted = 0.0
    for i, v in enumerate(x, 1):
        weighted = fix(weighted + fix(0.5 * i * v))
    square = fix(weighted * weighted)
    return sphere(x, fix) + square + fix(square * square)


PROBLEMS: dict[str, Callable[[Vector, Fix], float]] = {  # f1 to f15
    "sphere": sphere,
    "rosenbrock": rosenbrock,
    "ackley": ackley,
    "griewank": griewank,
    "rastrigin": rastrigin,
    "michalewicz": michalewicz,
    "schwefel": schwefel,
    "schwefel-1.2": schwefel_1_2,
    "schwefel-2.21": schwefel_2_21,
    "schwefel-2.22": schwefel_2_22,
    "alpine": alpine,
    "axis-parallel": axis_parallel,
    "moved-axis-parallel": moved_axis_parallel,
    "power-sum": power_sum,
    "zakharov": zakharov,
}


def objective(name: str, arithmetic: Arithmetic) -> Objective:
    """A test problem in one arithmetic. An overflow at any step gives the worst fitness."""
    problem, fix = PROBLEMS[name], arithmetic.checked

    def evaluate(x: Vector) -> float:
        try:
            return min(arithmetic.largest, fix(problem(x, fix)))  # in this order, NaN gives the largest
        except OverflowError:
            return arithmetic.largest

    return evaluate
