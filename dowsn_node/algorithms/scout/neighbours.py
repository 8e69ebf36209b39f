"""Who is within earshot, and so which part of the work is this mote's."""

MOST = 16


class Neighbours:
    """The ids heard lately. In a crowd, those nearest to the mote's own."""

    def __init__(self, node: int, memory: int) -> None:
        self._node = node
        self._memory = memory
        self._now = 0
        self._heard: dict[int, int] = {}

    def age(self) -> None:
        """Time is counted in evaluations, the only clock that an algorithm has."""
        self._now += 1

    def note(self, sender: int) -> None:
        if sender in self._heard:
            self._heard[sender] = self._now
            return
        nearest = sorted({sender, *self._ids()}, key=lambda node: (abs(node - self._node), node))[:MOST]
        self._heard = {node: self._now if node == sender else self._heard[node] for node in nearest}

    def team_size(self) -> int:
        return len(self._ids()) + 1

    def place_of(self, other: int) -> int | None:
        """The place that a neighbour takes if it hears the same motes, or None if it is not in the team."""
        team = sorted([self._node, *self._ids()])
        return team[0] + team.index(other) if other in team else None

    def place(self) -> int:
        """Motes that all hear each other get consecutive places, whatever their ids.

        Counting from the lowest id, rather than from 0, also keeps apart motes that hear few others or none.
        """
        below = [node for node in self._ids() if node < self._node]
        return min(below, default=self._node) + len(below)

    def _ids(self) -> list[int]:
        return [node for node, when in self._heard.items() if self._now - when <= self._memory]
