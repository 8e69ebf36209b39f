"""`load`, which reads a recorded run from Python: its result, its scenario, its tables and its figures."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dowsn.errors import InputError, short_repr, unknown_name_error
from dowsn.records import folders
from dowsn.records.tables import TABLES, Row, flat_table
from dowsn.support import extras

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

_USUAL_FIGURES = ("convergence", "layout", "traffic", "energy", "duty-cycle", "memory")


def load(folder: str | os.PathLike[str] | None = None) -> "RecordedRun":
    """Open a recorded run, whether it is live, has finished or has crashed. None of its code is run.

    Args:
        folder: The run's folder, or its `run.db`. The default is the newest run, as `dowsn status` finds it.

    Returns:
        A `RecordedRun`, with `result`, `scenario`, `table(name)` and `plot(name)`.

    Raises:
        InputError: If the folder holds no run that can be read.

    Example:
        >>> import dowsn
        >>> result = dowsn.run(dowsn.Scenario(nodes=3, evaluations=50, in_process=True, out="run"))
        >>> dowsn.load("run").result.best == result.best
        True
    """
    if not isinstance(folder, str | os.PathLike | None):
        raise InputError(f"expected a run's folder, not {short_repr(folder)}: a run with `out` has one")
    return RecordedRun(folders.find(None if folder is None else Path(os.path.expanduser(folder))))  # noqa: PTH111


class RecordedRun:
    """A run as its record has it. `load` returns one.

    `result` and `scenario` are from the moment of loading. Each table and figure is read when it is asked
    for, so those of a live run go further. No file is kept open.

    Args:
        folder: The run's folder.

    Attributes:
        folder: That folder, as an absolute path.
        result: The run's `Result`.
        scenario: Its `Scenario`, with every default and event. `dowsn.run` repeats the run from it.

    Example:
        >>> import dowsn
        >>> _ = dowsn.run(dowsn.Scenario(nodes=3, evaluations=50, in_process=True, out="run"))
        >>> run = dowsn.load("run")
        >>> run.scenario.problem, run.result.state
        ('rastrigin', 'finished')
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        with folders.opened(folder, slow=True) as record:
            self.result = folders.result_in(record)
            self.scenario = folders.scenario_of(record)

    def __repr__(self) -> str:
        return f"RecordedRun({os.fspath(self.folder)!r}, {self.result!r})"

    def _repr_html_(self) -> str:
        return self.result._repr_html_()

    def table(self, name: str) -> "dict[str, NDArray[Any]]":
        """Return a table of `dowsn export`, with the columns of its CSV file. `pandas.DataFrame` takes it.

        Args:
            name: "improvements", "adoptions", "history", "frames", "receptions", "drops", "energy",
                "states", "events" or "motes".

        Returns:
            A numpy vector for each column, by its name. A missing number is NaN.

        Raises:
            InputError: If there is no such table, or the run kept no history and that is asked for.

        Example:
            >>> import dowsn
            >>> _ = dowsn.run(dowsn.Scenario(dim=2, evaluations=50, in_process=True, out="run"))
            >>> list(dowsn.load("run").table("improvements"))
            ['time_s', 'node', 'evaluations', 'fitness', 'x1', 'x2']
        """
        if name not in list(TABLES):
            raise unknown_name_error("table", name, TABLES)
        if name == "history" and not self.scenario.history:
            raise InputError(f"the run in {self.folder} kept no history: that needs the setting `history`")
        with folders.opened(self.folder, slow=True) as record:
            table = flat_table(record, name)
            columns = list(zip(*table.rows(record), strict=True)) or [()] * len(table.columns)
        return dict(zip(table.columns, map(_vector, columns), strict=True))

    def plot(self, name: str = "convergence") -> "Figure":
        """Draw a figure of `dowsn report`. This needs the extra `report`.

        Args:
            name: "convergence", "layout", "traffic", "energy", "duty-cycle" or "memory".

        Returns:
            A matplotlib `Figure`, which a notebook shows and `savefig` writes. pyplot does not manage it.

        Raises:
            InputError: If there is no such figure, or the run has nothing to draw in it.

        Example:
            >>> import dowsn
            >>> _ = dowsn.run(dowsn.Scenario(nodes=3, evaluations=50, in_process=True, out="run"))
            >>> dowsn.load("run").plot("convergence").axes[0].get_ylabel()
            'Fitness'
        """
        extras.require("report", "a plot")
        from dowsn.report import of_run, style

        page, wanted = of_run.page_of(self.folder), str(name).replace("_", "-")
        figures = {spec.name: spec for spec in page.figures}
        if wanted not in figures and wanted not in _USUAL_FIGURES:
            raise unknown_name_error("figure", name, figures)
        if wanted not in figures:
            remarks = " ".join(remark for section in page.sections for remark in section.remarks)
            raise InputError(f"the run in {self.folder} has no figure {wanted}. {remarks}".rstrip())
        with style.applied():
            figure = figures[wanted].draw()
            figure.draw_without_rendering()  # matplotlib makes the ticks only now, in the style of the moment
        return figure


def _vector(cells: Row) -> "NDArray[Any]":
    import numpy

    if any(isinstance(cell, str) for cell in cells):
        return numpy.array(cells, object)
    return numpy.array(cells, float if None in cells else None)
