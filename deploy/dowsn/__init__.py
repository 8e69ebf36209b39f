"""DOWSN: distributed optimization in wireless sensor networks.

The names below are the whole public interface. Submodules are internal.
"""

from dowsn.errors import DowsnError, InputError, RunError
from dowsn.result import Result
from dowsn.scenario.events import Event
from dowsn.scenario.fields import Scenario
from dowsn.swarm import Swarm, run

__all__ = ["DowsnError", "Event", "InputError", "Result", "RunError", "Scenario", "Swarm", "run"]
