"""What a radio model does: it says whom a sender reaches, and judges each frame at each of them.

Timing, carrier sense, energy and inboxes are the channel's, and the same under every model.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from dowsn_broker.energy import Ledger
from dowsn_broker.mac import Frame, Radio
from dowsn_broker.plan import Medium
from dowsn_broker.space import Space

BYTE_US = 32  # 250 kbit/s
NEAREST_M = 0.01  # path loss has no value at a distance of 0

Link = tuple[Radio, float]
"""A radio, and what the model makes of its distance: a chance, or a power."""


class Reach(NamedTuple):
    """The radios that a sender's signal gets to. The sender is among those in range: that is half duplex.

    The lists run in parallel. In a large swarm, an object for each link would cost a cache miss each.
    """

    touched: list[Radio]
    """Those in range, by id, and then the ones that it only disturbs."""
    strengths: list[float]
    in_range: list[Radio]
    ledgers: list[Ledger]


Verdict = tuple[list[Radio], list[int], list[int]]
"""Where a frame arrived, and the motes at which it collided and was lost."""


class Model(ABC):
    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.survival = 1 - medium.loss
        self._space: Space[Radio] = Space(max(medium.range_m, medium.interference_m))
        self._reaches: dict[Hashable, Reach] = {}

    def attach(self, radio: Radio) -> None:
        self._space.add(radio, radio.position)
        self._reaches.clear()

    def detach(self, radio: Radio) -> None:
        self._space.remove(radio, radio.position)
        self._reaches.clear()

    def reach(self, sender: Radio) -> Reach:
        """Senders at one point share theirs, so that a clique needs one and not one for each mote."""
        return self._reaches.get(sender.position) or self._keep(sender.position, self._near(sender))

    @abstractmethod
    def strength(self, squared_distance: float) -> float:
        """The number that a `Link` holds."""

    @abstractmethod
    def begin(self, frame: Frame, sender: Radio, reach: Reach) -> None: ...

    @abstractmethod
    def end(self, frame: Frame, sender: Radio, reach: Reach, mute: bool) -> Verdict:
        """A frame that is `mute` has taken up the air, but arrives nowhere."""

    def _near(self, sender: Radio) -> Iterable[tuple[Link, bool]]:
        limit = self.medium.range_m * self.medium.range_m
        for radio, squared_distance in self._space.near(sender.position):
            yield (radio, self.strength(squared_distance)), squared_distance <= limit

    def _keep(self, key: Hashable, found: Iterable[tuple[Link, bool]]) -> Reach:
        """`found` says of each link whether it is in range."""
        ordered = sorted(found, key=lambda entry: (not entry[1], entry[0][0].node))
        touched, strengths = [link[0] for link, _ in ordered], [link[1] for link, _ in ordered]
        in_range = [link[0] for link, heard in ordered if heard]
        reach = Reach(touched, strengths, in_range, [radio.ledger for radio in in_range])
        self._reaches[key] = reach
        return reach
