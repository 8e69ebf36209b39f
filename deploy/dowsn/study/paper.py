"""The paper's experiments as a study, and its published results to compare DOWSN's with.

paper_tables.csv and ENERGY are Tables 1 to 13 of G. Iacca, "Distributed optimization in wireless sensor
networks: an island-model framework", Soft Computing.
"""

import csv
import functools
from importlib import resources
from typing import Any, NamedTuple

from dowsn.scenario.settings import Scenario
from dowsn.study.design import Comparison, Design, Designer
from dowsn_node.numerics.arithmetic import Q16
from dowsn_node.numerics.problems import PROBLEMS

DIMS = (5, 15, 25)
ENERGY_TABLE = 13
ENERGY_COLUMNS = ("cpu_s", "lpm_s", "tx_s", "rx_s", "power_mw", "energy_mj")
ENERGY = {
    5: (20.7, 36.1, 0.169, 1.06, 3.4, 197),
    15: (45.8, 9.43, 0.308, 1.37, 6.26, 356),
    25: (51.9, 1.55, 0.165, 0.851, 6.35, 346),
}
_FUNCTIONS = {f"f{number}": name for number, name in enumerate(PROBLEMS, 1)}
_MICHALEWICZ = {5: -4.2565, 15: -14.2152, 25: -24.202}

# Each experiment gives three tables, one for each of DIMS. Its first column is the reference.
_EXPERIMENTS: dict[str, dict[str, dict[str, Any]]] = {
    "Communication and mixed networks": {
        "SA": {},
        "SA stand-alone": {"standalone": True},
        "MA": {"algorithm": "mixed"},
        "MA stand-alone": {"algorithm": "mixed", "standalone": True},
    },
    "Network size": {f"{nodes} motes": {"nodes": nodes} for nodes in (5, 10)},
    "Imitation rate": {f"q = {q:g}": {"imitation_rate": q} for q in (0.9, 0.1, 0.5, 1.0)},
    "Period": {f"{period:g} s": {"period": period} for period in (0.25, 0.125, 0.5, 1.0)},
}


class Printed(NamedTuple):
    """One cell of the paper's Tables 1 to 12: a mean, a standard deviation and the Wilcoxon test's sign."""

    mean: float
    std: float
    sign: str
    precision: float
    """The value of one unit in the last printed digit of the mean."""


def design() -> Design:
    """Return the design of the study that reproduces the paper's Tables 1 to 13."""
    designer = Designer()
    tables: list[Comparison] = []

    def add(title: str, dims: tuple[int, ...], columns: dict[str, dict[str, Any]]) -> None:
        rows = [[function, name, str(dim)] for dim in dims for function, name in _FUNCTIONS.items()]
        cells = [
            [designer.add(Scenario(problem=function, dim=int(dim), **each)) for each in columns.values()]
            for function, _, dim in rows
        ]
        tables.append(
            Comparison(len(tables) + 1, title, ["function", "problem", "dim"], rows, list(columns), cells)
        )

    for title, columns in _EXPERIMENTS.items():
        for dim in DIMS:
            add(f"{title}, n = {dim}", (dim,), columns)
    add("Time and energy of a mote", DIMS, {"SA": {}})
    return designer.design("The paper's experiments", tables, is_paper=True)


@functools.cache
def printed() -> dict[tuple[int, str, str], Printed]:
    """Return the cells of the paper's Tables 1 to 12, keyed by (table number, function, column)."""
    cells = {}
    for row in csv.DictReader(
        resources.files(__package__).joinpath("paper_tables.csv").read_text().splitlines()
    ):
        table = int(row["table"])
        column = (
            row["config"].replace("-standalone", " stand-alone"),
            f"{row['nodes']} motes",
            f"q = {float(row['imitation_rate'] or 0):g}",
            f"{float(row['period_s'] or 0):g} s",
        )[(table - 1) // len(DIMS)]
        digits, _, exponent = row["mean"].partition("e")
        precision = 10.0 ** (int(exponent) - len(digits.partition(".")[2])) if float(digits) else 0.0
        cells[table, row["function"], column] = Printed(
            float(row["mean"]), float(row["std"]), row["wilcoxon"], precision
        )
    return cells


def optimum(problem: str, dim: int) -> float:
    """Return the lowest fitness that a test problem has within the paper's bounds."""
    return {"michalewicz": _MICHALEWICZ[dim], "schwefel": 417.00737 * dim, "schwefel-2.21": -2.0}.get(
        problem, 0.0
    )


def error_ratio(ours: float, theirs: Printed, problem: str, dim: int) -> float:
    """Return DOWSN's distance from the optimum divided by the paper's.

    The paper's distance counts as at least one least significant bit of Q16.16, and at least the precision
    that it was printed with.
    """
    best = optimum(problem, dim)
    return (ours - best) / max(theirs.mean - best, Q16.resolution, theirs.precision)
