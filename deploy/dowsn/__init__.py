"""DOWSN: distributed optimization in wireless sensor networks.

A swarm of motes (sensor nodes) minimizes one function. Each mote is a process that runs its own optimizer
and shares its best solution with its neighbours over an emulated radio.

These names are the whole public interface, and `help()` explains each. Submodules are internal.

    `minimize`        Minimize your own function, in the style of scipy.optimize.
    `minimize_sum`    Minimize a sum of costs, over readings that differ between the motes.
    `OptimizeResult`  What those two return.
    `scipy_method`    `minimize` as a `method` for scipy.optimize.minimize.
    `current_mote`    Inside your function: which mote is calling it, and in which folder.
    `Scenario`        All the settings of a run.
    `Event`           A scripted change to a swarm, such as a mote that joins late.
    `run`             Run a scenario to its end.
    `Swarm`           Run a scenario, and add, move or remove motes while it goes on.
    `Result`          The outcome of a run: its best solution, its motes and its radio traffic.
    `load`            Open a recorded run.
    `RecordedRun`     What `load` returns: the run's result, scenario, tables and figures.
    `Algorithm`       The methods that an algorithm of your own must have.
    `AlgorithmSpec`   With which such an algorithm says what it solves and needs.
    `Context`         What such an algorithm is given when it is created.
    `check_algorithm` Test such an algorithm on problems with known answers.
    `Neighbours`      For an algorithm with its own messages: which links work both ways.
    `Fragments`       For such an algorithm: messages that are longer than one frame.
    `DowsnError`      The base class of `InputError` (bad input) and `RunError` (a failed run).
    `__version__`     The installed release.

Example:
    >>> import dowsn
    >>> result = dowsn.minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], nodes=2, evaluations=200, seed=1)
    >>> print(f"{result.x[0]:.2f}")
    1.00
"""

from typing import TYPE_CHECKING

from dowsn.conformance import check_algorithm
from dowsn.errors import DowsnError, InputError, RunError
from dowsn.optimize import minimize
from dowsn.optimize.results import OptimizeResult
from dowsn.optimize.scipy_adapter import scipy_method
from dowsn.optimize.sums import minimize_sum
from dowsn.recorded_run import RecordedRun, load
from dowsn.result import Result
from dowsn.scenario.events import Event
from dowsn.scenario.settings import Scenario
from dowsn.swarm import Swarm, run
from dowsn_node.algorithms.base import Algorithm, Context
from dowsn_node.algorithms.spec import AlgorithmSpec
from dowsn_node.sharing.fragments import Fragments
from dowsn_node.sharing.neighbours import Neighbours
from dowsn_node.user.mote_info import current_mote

__all__ = [
    "Algorithm",
    "AlgorithmSpec",
    "Context",
    "DowsnError",
    "Event",
    "Fragments",
    "InputError",
    "Neighbours",
    "OptimizeResult",
    "RecordedRun",
    "Result",
    "RunError",
    "Scenario",
    "Swarm",
    "check_algorithm",
    "current_mote",
    "load",
    "minimize",
    "minimize_sum",
    "run",
    "scipy_method",
]

if TYPE_CHECKING:
    __version__: str
else:

    def __getattr__(name: str) -> str:
        """Look `__version__` up only when it is wanted, since importlib.metadata is slow to import."""
        if name != "__version__":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib import metadata

        try:
            return metadata.version("dowsn")
        except metadata.PackageNotFoundError:  # it runs from a folder on the path
            return "unknown"
