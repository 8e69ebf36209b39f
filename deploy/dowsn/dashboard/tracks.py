"""One mote's rows of one table, in order of time. Packed, since a long run has millions."""

from array import array
from bisect import bisect_right
from collections.abc import Sequence

import numpy
from numpy.typing import NDArray

Floats = NDArray[numpy.float64]


class Track:
    def __init__(self, width: int) -> None:
        self.times_s = array("d")
        self._values = array("d")
        self._width = width

    def append(self, time_s: float, values: Sequence[float]) -> None:
        self.times_s.append(time_s)
        self._values.extend(values)

    def count(self, time_s: float) -> int:
        """The rows up to and at this time."""
        return bisect_right(self.times_s, time_s)

    def row(self, index: int) -> list[float]:
        """With its time in front."""
        return [self.times_s[index], *self._values[index * self._width : (index + 1) * self._width]]

    def between(self, start_s: float, end_s: float, most: int) -> list[list[float]]:
        """The row in force at the start and those up to the end, thinned evenly to `most`, 2 or more."""
        indices: Sequence[int] = range(max(self.count(start_s) - 1, 0), self.count(end_s))
        if len(indices) > most:
            indices = [indices[i * (len(indices) - 1) // (most - 1)] for i in range(most)]
        return [self.row(index) for index in indices]

    def table(self) -> Floats:
        """Without the times. A view, to be dropped before the next `append`."""
        return numpy.frombuffer(self._values).reshape(-1, self._width)


class Totals(Track):
    """Running totals, which are read by interpolation. So a long run's can be thinned to bound the memory."""

    MOST = 1024

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self._spacing_s = 0.0

    def append(self, time_s: float, values: Sequence[float]) -> None:
        times_s = self.times_s
        if len(times_s) > 1 and times_s[-1] - times_s[-2] < self._spacing_s:  # the newest is always kept
            del times_s[-1], self._values[-self._width :]
        super().append(time_s, values)
        if len(times_s) > self.MOST:
            rows = [self.row(index) for index in range(len(times_s))]
            self._spacing_s = 2 * max(self._spacing_s, (times_s[-1] - times_s[0]) / self.MOST, 1e-6)
            del times_s[:], self._values[:]
            for row in rows:
                self.append(row[0], row[1:])
