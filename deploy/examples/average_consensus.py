"""An algorithm with its own messages: the motes agree on the mean of their readings, over a lossy radio.

python deploy/examples/average_consensus.py

This is ratio consensus with running sums. Each mote gives half of its value and weight away at every tick,
and broadcasts how much it has given to each neighbour in all, so the next frame makes up for a lost one.
"""

import struct

import numpy as np

import dowsn

GIFT = struct.Struct("<Idd")  # the neighbour, and the total value and weight that it has been given


class AverageConsensus:
    spec = dowsn.AlgorithmSpec(
        formulations=["sums"], check=lambda problem: "finds one mean" if problem.variables > 1 else None
    )

    def __init__(self, context: dowsn.Context) -> None:
        self.node, self.rng, self.table = context.node, context.rng, dowsn.Neighbours(context.node)
        self.held = np.array([np.sum(context.data), len(context.data)], float)
        self.given: dict[int, np.ndarray] = {}
        self.taken: dict[int, np.ndarray] = {}
        self.estimate = [self.held[0] / self.held[1]]

    def ask(self) -> None:
        """Sleep, as there is nothing to evaluate."""

    def tell(self, fitness: float) -> None:
        pass

    def send(self) -> list[bytes]:
        chosen = self.rng.sample(self.table.two_way, min(6, len(self.table.two_way)))  # six fill a frame
        self.held /= 2 if chosen else 1
        self.given |= {other: self.given.get(other, 0) + self.held / len(chosen) for other in chosen}
        return [self.table.wrap(b"".join(GIFT.pack(other, *self.given[other]) for other in chosen))]

    def receive(self, frames: list[tuple[int, bytes]]) -> None:
        for sender, body in self.table.receive(frames):
            for to, *total in GIFT.iter_unpack(body):
                if to == self.node:
                    self.held += np.array(total) - self.taken.get(sender, 0)
                    self.taken[sender] = np.array(total)
        self.estimate = [self.held[0] / self.held[1]]


if __name__ == "__main__":
    readings = np.random.default_rng(1).normal(20, 3, (9, 4))  # four temperatures on each of nine motes
    result = dowsn.minimize_sum(
        lambda x, own: ((x - own) ** 2).sum(),  # the mean is what minimizes this sum
        [(-40, 60)],
        readings,
        algorithm=AverageConsensus,
        layout="grid",
        loss=0.3,
        duration=90,
        seed=1,
    )
    print(f"the motes agree on {result.x[0]:.6f}, to within {result.disagreement:.1e}")
    print(f"the true mean is   {readings.mean():.6f}")
