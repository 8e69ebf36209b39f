"""What is known of a run's answer at one moment, as plain data."""

from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.ranking import Goal
from dowsn_node.protocol import Answer, Observations, Verification

# The states of a mote, which `dowsn_broker.simulation.network` explains.
RUNNING, DONE, REMOVED, LOST, DEPLETED, FAILED = "running", "done", "removed", "lost", "depleted", "failed"
PRESENT = (RUNNING, DONE)
"""The states of a mote that is in the swarm."""
# The states of a run, besides RUNNING and FAILED.
FINISHED, INTERRUPTED = "finished", "interrupted"

NO_SOLUTION = "no solution was found"
"""The start of the error message of a run that ended normally but found no solution."""


class BestSolution(NamedTuple):
    """The best point that any mote has evaluated, with that mote and the time. `x` is little-endian float64.

    While no point is feasible, it is the one with the least violation.
    """

    fitness: float
    x: bytes
    node: int
    violation: float | None = None
    time_us: int | None = None

    def score(self, goal: Goal) -> float:
        """Return the number by which the solution ranks. Lower is better."""
        return goal.score(self.fitness, self.violation)


class Measurement(NamedTuple):
    """The total of the motes' own costs, which the judge has asked them for beside the radio."""

    time_us: int
    value: float | None
    """None if a mote's cost gave no number."""
    x: bytes = b""
    """The point at which they were asked, if it was the same for all."""
    disagreement: float = 0.0
    """The largest distance of a mote's estimate from that point."""
    agrees: bool = True
    """Whether that distance is negligible."""
    counted: int = 0
    """How many motes the estimates rest on."""
    alive: int = 0
    stale: int = 0
    """In a run's last measurement, how many motes' readings have changed since their estimates did."""
    follows_readings: bool = False
    """Whether the motes were to follow such changes."""
    lowest: float | None = None
    """The best value that was measured earlier for the same motes and readings, if this one is worse."""
    costs: list[tuple[int, float | None]] = []  # noqa: RUF012 - never changed
    """Each mote's id and its share of `value`."""


class MoteEvidence(NamedTuple):
    """What one mote has found. `fitness`, `violation` and `x` are its node-local best."""

    id: int
    state: str
    algorithm: str
    fitness: float | None = None
    violation: float | None = None
    adopted: int = 0
    answer: Answer | None = None
    """What its algorithm last said of its work, if that has its own messages."""
    answer_us: int | None = None
    """When that last changed."""
    x: bytes | None = None
    invalid: int = 0
    verification: Verification | None = None
    observations: Observations | None = None
    crash: bytes | None = None
    """The first point during whose evaluation its process ended."""
    evaluations: int = 0


class Evidence(NamedTuple):
    """All that a verdict rests on."""

    formulation: str
    goal: Goal
    time_us: int
    motes: list[MoteEvidence]
    best: BestSolution | None = None
    measurement: Measurement | None = None
    state: str = RUNNING
    ended_by: str | None = None
    error: str | None = None


_mote_fields = attrgetter(*MoteEvidence._fields)


def crash_remarks(motes: Iterable[MoteEvidence]) -> list[str]:
    """Return a clause that names a point at which a mote's process has ended, if there is one."""
    return [
        f"the process of mote {mote.id} ended while it evaluated x = {FLOAT64.unpack(mote.crash)}"
        for mote in motes
        if mote.crash
    ][:1]


def evidence_of_motes(motes: Iterable[object]) -> list[MoteEvidence]:
    """Return the evidence in objects that have all the fields of `MoteEvidence`."""
    return [MoteEvidence._make(_mote_fields(mote)) for mote in motes]
