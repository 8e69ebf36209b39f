"""The log of what has happened since the last commit to the record."""

from dataclasses import dataclass, field

from dowsn_broker.radio.delivery import FrameLog
from dowsn_broker.radio.energy import StateTimes
from dowsn_broker.topology.positions import Position
from dowsn_node.formulations.evidence import Measurement
from dowsn_node.protocol import Answer, BestUpdate


@dataclass
class Journal(FrameLog):
    """The rows that wait for the next commit. The simulation appends them, and the session clears them."""

    bests: list[tuple[int, BestUpdate]] = field(default_factory=list)
    """A (mote, update) pair for each change of a node-local best."""
    answers: list[tuple[int, int, Answer]] = field(default_factory=list)
    """A (time, mote, answer) row for each change of what a mote's algorithm says of its work."""
    measurements: list[Measurement] = field(default_factory=list)
    energy: list[tuple[int, int, StateTimes]] = field(default_factory=list)
    """A (time, mote, total time in each energy state) row for each energy sample."""
    states: list[tuple[int, int, str, Position]] = field(default_factory=list)
    """A (time, mote, state, position) row for each change of a mote's state or position."""

    def clear(self) -> None:
        for rows in vars(self).values():
            rows.clear()
