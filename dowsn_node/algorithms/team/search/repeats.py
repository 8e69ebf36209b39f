"""Telling a noisy objective from motes that compute different functions, by repeating one point."""

import math
from collections import defaultdict

from dowsn_node.algorithms.team.search.state import LEAST_NOISE, Array, Method, State

LEAST_DISAGREEMENT = 1e-6  # a smaller one between motes is the rounding of different hosts
# Noise with few outcomes repeats a value by chance. So motes differ only after this many repeats in all,
# and this many values from each.
FEWEST_REPEATS, FEWEST_EACH = 20, 3
MOST_BATCHES = 12
MOST_NAMED = 3  # of the different values, in a doubt


class Repeats:
    """The values that each mote has given at one point."""

    def __init__(self, point: Array) -> None:
        self.point = point
        self._values: defaultdict[int, list[float]] = defaultdict(list)

    def add(self, node: int, value: float) -> None:
        if math.isfinite(value):
            self._values[node].append(value)

    def rests_on(self, node: int) -> bool:
        """Return whether no other mote than this one has evaluated the point."""
        return self._values.keys() <= {node}

    def gather(self, state: State) -> Method[None]:
        """Evaluate the point until a mote contradicts itself, or each has repeated its value often."""
        for _ in range(MOST_BATCHES):
            counts = [len(values) for values in self._values.values()]
            is_enough = sum(counts) - len(counts) >= FEWEST_REPEATS and min(counts) >= FEWEST_EACH
            if is_enough or self._varies():
                return
            yield self.point[None].repeat(state.width + 1, axis=0)

    @property
    def are_steady(self) -> bool:
        """Whether the motes differ from each other, and yet each repeats its own value."""
        return not self._varies() and len(self._motes_by_value(LEAST_NOISE)) > 1

    def doubt(self) -> str | None:
        """Return the sentence that names steady motes which differ."""
        groups = sorted(self._motes_by_value(LEAST_DISAGREEMENT).items(), key=lambda group: -len(group[1]))
        if len(groups) < 2:
            return None
        (usual, most), *others = groups
        odd = " and ".join(
            f"{_named(motes)} gave a value {abs(value - usual):.3g} away"
            for value, motes in others[:MOST_NAMED]
        )
        return (
            f"at one point, {odd} from that of {_named(most)}, each time: the motes differ, so they do not "
            "compute the same objective"
        )

    def _varies(self) -> bool:
        return any(
            not math.isclose(min(values), max(values), rel_tol=LEAST_NOISE)
            for values in self._values.values()
        )

    def _motes_by_value(self, tolerance: float) -> dict[float, list[int]]:
        groups: dict[float, list[int]] = {}
        for node, values in sorted(self._values.items()):
            if len(values) < FEWEST_EACH:
                continue
            value = values[0]
            like = next((other for other in groups if math.isclose(value, other, rel_tol=tolerance)), value)
            groups.setdefault(like, []).append(node)
        return groups


def _named(motes: list[int]) -> str:
    return f"mote {motes[0]}" if len(motes) == 1 else f"motes {', '.join(map(str, motes))}"
