"""The policies that decide at which ticks a mote broadcasts its best solution. Time is counted in ticks."""

import math
from collections.abc import Callable

PERIODIC = "periodic"
REFRESH_TICKS = 20
MIN_INTERVAL_TICKS = 2  # Trickle's Imin: one tick for listening and one for sending
DOUBLINGS = 6  # Trickle's Imax
REDUNDANCY = 1  # Trickle's k


class Periodic:
    """The paper's send policy, which broadcasts at every tick. It is also the base class of the others."""

    hear: Callable[[int, float, float], None] | None = None
    """An optional callback, called with (sender, its fitness, own fitness) for each solution received."""

    def __init__(self, random: Callable[[], float]) -> None:
        self._random = random

    def is_due(self, fitness: float) -> bool:
        """Return whether to broadcast at this tick. A mote that has a solution calls this once per tick."""
        return True


class OnChange(Periodic):
    """The policy that broadcasts each new best once, unless every neighbour is known to have one as good.

    It also repeats the best after REFRESH_TICKS ticks of silence.
    """

    def __init__(self, random: Callable[[], float]) -> None:
        super().__init__(random)
        self.hear = self._hear
        self._sent_fitness = math.inf
        self._silent_ticks = 0
        self._neighbours: dict[int, float] = {}

    def is_due(self, fitness: float) -> bool:
        is_news = fitness < self._sent_fitness and fitness < max(self._neighbours.values(), default=math.inf)
        first = self._sent_fitness == math.inf  # always sent, so that the neighbours learn of this mote
        self._silent_ticks += 1
        if not (is_news or first or self._silent_ticks >= REFRESH_TICKS):
            return False
        self._sent_fitness, self._silent_ticks = fitness, 0
        return True

    def _hear(self, sender: int, fitness: float, own: float) -> None:
        self._neighbours[sender] = fitness


class Trickle(Periodic):
    """The Trickle algorithm (RFC 6206), in which a fitness other than the mote's own is an inconsistency.

    The comments give the numbers of the rules in section 4.2 of the RFC.
    """

    def __init__(self, random: Callable[[], float]) -> None:
        super().__init__(random)
        self.hear = self._hear
        self._fitness = math.inf
        self._start_interval(MIN_INTERVAL_TICKS)  # rule 1

    def is_due(self, fitness: float) -> bool:
        if fitness != self._fitness:  # an external event
            self._fitness, self._c = fitness, 0
            self._reset()
        due = self._ticks == self._t and self._c < REDUNDANCY  # rule 4
        self._ticks += 1
        if self._ticks == self._interval:  # rule 5
            self._start_interval(min(2 * self._interval, MIN_INTERVAL_TICKS * 2**DOUBLINGS))
        return due

    def _start_interval(self, interval: int) -> None:  # rule 2
        self._interval, self._ticks, self._c = interval, 0, 0
        self._t = int(interval / 2 * (1 + self._random()))

    def _hear(self, sender: int, fitness: float, own: float) -> None:
        if fitness == own:  # rule 3
            self._c += 1
        else:
            self._reset()

    def _reset(self) -> None:  # rule 6
        if self._interval > MIN_INTERVAL_TICKS:
            self._start_interval(MIN_INTERVAL_TICKS)


POLICIES: dict[str, type[Periodic]] = {PERIODIC: Periodic, "on-change": OnChange, "trickle": Trickle}
