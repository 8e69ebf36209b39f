"""Time series that hold one mote's rows of one table, in packed arrays because a long run has millions."""

from array import array
from bisect import bisect_right
from collections.abc import Sequence

import numpy
from numpy.typing import NDArray

Floats = NDArray[numpy.float64]


class TimeSeries:
    """Rows of `width` numbers, each with a time. Rows must be appended in order of time."""

    def __init__(self, width: int) -> None:
        self.times_s = array("d")
        self._values = array("d")
        self._width = width

    def append(self, time_s: float, values: Sequence[float]) -> None:
        self.times_s.append(time_s)
        self._values.extend(values)

    def count(self, time_s: float) -> int:
        """Return the number of rows at or before this time."""
        return bisect_right(self.times_s, time_s)

    def row(self, index: int) -> list[float]:
        """Return the row at this index as [time, *values]."""
        return [self.times_s[index], *self._values[index * self._width : (index + 1) * self._width]]

    def at(self, time_s: float) -> list[float] | None:
        """Return the row in effect at this time, or None before the first."""
        return self.row(count - 1) if (count := self.count(time_s)) else None

    def between(self, start_s: float, end_s: float, max_rows: int) -> list[list[float]]:
        """Return the row in effect at `start_s` and all later rows up to `end_s`.

        If there are more than `max_rows`, which must be at least 2, they are thinned evenly to that many.
        """
        indices: Sequence[int] = range(max(self.count(start_s) - 1, 0), self.count(end_s))
        if len(indices) > max_rows:
            indices = [indices[i * (len(indices) - 1) // (max_rows - 1)] for i in range(max_rows)]
        return [self.row(index) for index in indices]

    def table(self) -> Floats:
        """Return the values without their times, as a numpy view. Drop it before the next `append`."""
        return numpy.frombuffer(self._values).reshape(-1, self._width)


class RunningTotals(TimeSeries):
    """A series of running totals. It thins itself to bound its memory, since readers interpolate it."""

    MAX_ROWS = 1024

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self._spacing_s = 0.0

    def append(self, time_s: float, values: Sequence[float]) -> None:
        times_s = self.times_s
        if len(times_s) > 1 and times_s[-1] - times_s[-2] < self._spacing_s:  # the newest is always kept
            del times_s[-1], self._values[-self._width :]
        super().append(time_s, values)
        if len(times_s) > self.MAX_ROWS:
            rows = [self.row(index) for index in range(len(times_s))]
            self._spacing_s = 2 * max(self._spacing_s, (times_s[-1] - times_s[0]) / self.MAX_ROWS, 1e-6)
            del times_s[:], self._values[:]
            for row in rows:
                self.append(row[0], row[1:])
