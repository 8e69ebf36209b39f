"""The virtual clock.

Why results repeat: every running mote has promised the time of its next report, and hands over no frame
before it. The horizon is the earliest promise that has not been kept yet. Nothing that arrives later can
bear on what happens before the horizon, so the clock runs exactly that, in the order of time, phase and
key. The order in which reports arrive therefore changes only how long the clock waits.

A microsecond is run whole or not at all, so between calls everything up to `now_us` has happened and
nothing after it. That is what makes `now_us + 1` a safe stamp for a live change, and any pause a safe
moment for a checkpoint.
"""

import heapq
from collections.abc import Callable
from typing import Any

NEVER = 2**53

# What goes first within a microsecond.
CHANGE, TICK, FRAME_END, FRAME_START, ASSESS, RESTART, END = range(7)

_Entry = tuple[int, int, int, int, Callable[[Any], None], Any]


class Clock:
    def __init__(self, now_us: int = 0) -> None:
        self.now_us = now_us
        self.stopped = False
        self.held = False
        """Set by an action, it keeps the clock at that microsecond until it is cleared."""
        self._agenda: list[_Entry] = []
        self._soon: list[_Entry] = []
        self._promises: dict[int, set[int]] = {}
        self._entered = 0

    def at(self, time_us: int, phase: int, key: int, action: Callable[[Any], None], argument: Any) -> None:
        self._entered += 1
        heapq.heappush(self._agenda, (time_us, phase, key, self._entered, action, argument))

    def soon(self, time_us: int, phase: int, key: int, action: Callable[[Any], None], argument: Any) -> None:
        """As `at`, for the next milliseconds. Their heap is small, where the other has every mote's tick."""
        self._entered += 1
        heapq.heappush(self._soon, (time_us, phase, key, self._entered, action, argument))

    def promise(self, time_us: int, node: int) -> None:
        """Holds the clock short of `time_us`, for which the caller has entered the mote's tick."""
        self._promises.setdefault(time_us, set()).add(node)

    def release(self, time_us: int, node: int) -> None:
        nodes = self._promises[time_us]
        nodes.remove(node)
        if not nodes:
            del self._promises[time_us]

    @property
    def next_us(self) -> int:
        return min(self._agenda[0][0] if self._agenda else NEVER, self._soon[0][0] if self._soon else NEVER)

    @property
    def held_by(self) -> int | None:
        """The mote whose report the clock needs before it can go on."""
        return min(self._promises.get(self.next_us, ()), default=None)

    def run(self, limit_us: int) -> None:
        """Runs what is due by `limit_us` and before the horizon."""
        agenda, soon, promises, pop = self._agenda, self._soon, self._promises, heapq.heappop
        begun_us = None
        while heap := soon if soon and not (agenda and agenda[0] < soon[0]) else agenda:
            if (time_us := heap[0][0]) != begun_us:
                if (
                    self.held
                    or time_us > limit_us
                    or time_us in promises
                    or (self.stopped and begun_us is not None)
                ):
                    return
                self.now_us = begun_us = time_us
            _, _, _, _, action, argument = pop(heap)
            action(argument)

    def idle_until(self, limit_us: int) -> None:
        """Lets time pass in which nothing happens."""
        if not self.held:
            self.now_us = max(self.now_us, min(limit_us, self.next_us - 1))

    def keep_only(self, *phases: int) -> None:
        """Forgets every promise, and every entry of another phase."""
        for heap in (self._agenda, self._soon):
            heap[:] = sorted(entry for entry in heap if entry[1] in phases)
        self._promises.clear()
