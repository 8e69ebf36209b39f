"""A variable that is searched by its natural logarithm."""

import math


class LogVariable:
    """The map between one positive variable and the coordinate that algorithms search."""

    def __init__(self, low: float, high: float, *, is_whole: bool) -> None:
        self._low, self._high, self._is_whole = low, high, is_whole
        margin = 0.5 if is_whole else 0.0  # so that the first and the last whole value get their full share
        self.lower, self.upper = math.log(low - margin), math.log(high + margin)
        self._exact = {self.lower: low, self.upper: high}

    def value(self, coordinate: float) -> float:
        """Return the variable's value at a coordinate. It is always within the variable's bounds."""
        if coordinate in self._exact:
            return self._exact[coordinate]
        value = math.exp(min(coordinate, self.upper))
        return min(max(float(round(value)) if self._is_whole else value, self._low), self._high)

    def coordinate(self, value: float) -> float:
        """Return the coordinate of a value, which from now on maps back to exactly that value.

        exp(log(v)) can differ from v in its last digits, and a starting point must be evaluated as it is.
        """
        near = math.log(value)
        around = (near, math.nextafter(near, self.lower), math.nextafter(near, self.upper))
        coordinate = next((each for each in around if self.value(each) == value), near)
        if not self._is_whole:
            self._exact[coordinate] = value
        return coordinate
