"""What has happened since the last commit. The core appends; the record empties it."""

from dataclasses import dataclass, field

from dowsn_broker.energy import Times
from dowsn_broker.mac import Frame
from dowsn_broker.plan import Position
from dowsn_node.protocol import Entry


@dataclass
class Journal:
    bests: list[tuple[int, Entry]] = field(default_factory=list)
    """Each change of a node-local best, behind its mote."""
    frames: list[tuple[Frame, list[int], list[int], list[int]]] = field(default_factory=list)
    """Each with the receivers at which it was delivered, collided and lost."""
    overflows: list[tuple[int, int]] = field(default_factory=list)
    """The number of a delivered frame, and the mote whose full inbox then pushed it out."""
    drops: list[tuple[int, int, int]] = field(default_factory=list)
    """Time, sender and payload bytes of a frame that never found the channel clear."""
    energy: list[tuple[int, int, Times]] = field(default_factory=list)
    """Time, mote and its totals."""
    states: list[tuple[int, int, str, Position]] = field(default_factory=list)
    """Time and mote, whenever its state or position changes."""

    def clear(self) -> None:
        for rows in vars(self).values():
            rows.clear()
