"""Fourteen nonlinear regressions with certified answers, from NIST's Statistical Reference Datasets.

The files are those of NIST's Information Technology Laboratory, unchanged. Each credits its own source.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np


def _rational(b, x):
    return np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x)


def _decays(b, x):
    return sum(b[i] * np.exp(-b[i + 1] * x) for i in (0, 2, 4))


def _peaks(b, x):
    return b[0] * np.exp(-b[1] * x) + sum(b[i] * np.exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Chwirut1": lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "Eckerle4": lambda b, x: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss2": _peaks,
    "Hahn1": _rational,
    "Lanczos1": _decays,
    "Lanczos3": _decays,
    "MGH10": lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
    "Misra1a": lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Nelson": lambda b, time, heat: b[0] - b[1] * time * np.exp(-b[2] * heat),
    "Rat43": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Thurber": _rational,
}


class Regression(NamedTuple):
    model: Callable
    rows: np.ndarray
    """The response, and then the predictors."""
    starts: np.ndarray
    certified: np.ndarray
    standard_errors: np.ndarray
    squares: float

    @property
    def bounds(self):
        """From 0 to ten times the largest of the starts and the answer, on each side that one of them has."""
        points = 10 * np.vstack([self.starts, self.certified])
        return np.column_stack([points.min(axis=0).clip(max=0), points.max(axis=0).clip(min=0)])

    def residuals(self, b, rows):
        with np.errstate(all="ignore"):
            return self.model(b, *rows.T[1:]) - rows[:, 0]

    def is_right(self, squares):
        return abs(squares - self.squares) <= 1e-4 * self.squares + 1e-18


def regression(name):
    text = Path(__file__).with_name(f"{name}.dat").read_text()
    table = np.array([line.split() for line in re.findall(r"^ *b\d+ = +([-\d].*)$", text, re.M)], float).T
    rows = np.loadtxt(text.splitlines()[60:])
    if name == "Nelson":
        rows[:, 0] = np.log(rows[:, 0])
    squares = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    return Regression(MODELS[name], rows, table[:2], table[2], table[3], squares)
