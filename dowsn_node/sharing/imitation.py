"""The paper's way of sharing (its Algorithm 2): broadcast the node-local best, and imitate a better one."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

from dowsn_node.numerics.arithmetic import ARITHMETICS, Vector
from dowsn_node.numerics.bounds import Bounds
from dowsn_node.numerics.random_streams import random_stream
from dowsn_node.protocol import SINK, Assignment
from dowsn_node.sharing import packets
from dowsn_node.sharing.send_policies import POLICIES


class Solution(NamedTuple):
    """A point with its fitness, and the mote that it was received from, if any."""

    x: Vector
    fitness: float
    source: int | None = None


class Island(Protocol):
    """The part of a mote that imitation works on."""

    best: Solution
    to_adopt: Solution | None
    """A better solution, which the mote adopts as soon as it has no evaluation under way."""
    evaluations: int
    adopted: int


class Imitation:
    """The `send` and `receive` of a mote whose algorithm has none of its own, and of the sink."""

    __slots__ = (
        *("_island", "_bounds", "_hear", "_is_sink", "_rate", "_arithmetic", "_assembler", "_random"),
        *("_policy", "_encoded", "_payloads"),
    )

    def __init__(
        self,
        island: Island,
        assignment: Assignment,
        bounds: Bounds,
        hear: Callable[[int, Vector, float], None] | None,
    ) -> None:
        """`hear` is the algorithm's method of that name, if it has one."""
        task, node, incarnation = assignment.task, assignment.node, assignment.incarnation
        self._island = island
        self._bounds = bounds
        self._hear = hear
        self._is_sink = assignment.algorithm == SINK
        self._rate = task.imitation_rate
        self._arithmetic = ARITHMETICS[task.arithmetic]
        self._assembler = packets.Assembler(len(bounds), self._arithmetic)
        if task.goal.constrained:
            self._assembler = packets.ConstrainedAssembler(len(bounds), self._arithmetic, task.goal.tolerance)
        self._random = random_stream(task.seed, "imitation", node, incarnation).random
        self._policy = POLICIES[task.send](random_stream(task.seed, "sending", node, incarnation).random)
        self._encoded: Solution | None = None
        self._payloads: list[bytes] = []

    def send(self) -> list[bytes]:
        """Return the payloads of the node-local best, if the send policy wants it broadcast at this tick."""
        island, best = self._island, self._island.best
        if self._is_sink or best.fitness == math.inf or not self._policy.is_due(best.fitness):
            return []
        if best is not self._encoded:  # keeping the payloads saves 4 to 9% of a run's instructions
            version = island.evaluations + island.adopted  # grows with every change, across restarts too
            self._payloads = packets.encode(best.x, best.fitness, version, self._arithmetic)
            self._encoded = best
        return self._payloads

    def receive(self, frames: Iterable[tuple[int, bytes]]) -> None:
        """Perhaps choose the best solution in these frames to adopt, and let the algorithm hear the rest."""
        island, algorithm_hear, policy_hear = self._island, self._hear, self._policy.hear
        to_beat = (island.to_adopt or island.best).fitness
        below = math.inf if algorithm_hear or policy_hear else to_beat
        if not (taken := self._assembler.take(frames, below)):
            return
        chosen, heard = None, []
        for sender, fitness, body in taken:
            if policy_hear:
                policy_hear(sender, fitness, island.best.fitness)
            wanted = algorithm_hear or fitness < to_beat
            if wanted and self._bounds.contains(x := self._arithmetic.unpack(body)[1:]):
                heard.append(Solution(x, fitness, sender))
                if fitness < to_beat:
                    chosen, to_beat = heard[-1], fitness
        if chosen and not self._is_sink and self._random() >= self._rate:
            chosen = None
        if algorithm_hear:
            for solution in heard:
                if solution is not chosen:
                    algorithm_hear(solution.source or 0, solution.x, solution.fitness)
        if chosen:
            island.to_adopt = chosen
