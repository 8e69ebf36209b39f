"""3SOME, Three Stage Optimal Memetic Exploration (Iacca, Neri, Mininno, Ong and Lim, 2012)."""

from collections.abc import Iterator, Sequence

from dowsn_node.algorithms.base import Context, Search
from dowsn_node.numerics.arithmetic import Vector

ALPHA = 0.05  # the share of the elite that a long-distance trial inherits
DELTA = 0.2  # the side of the middle stage's cube, as a share of the width
K = 4  # middle-distance trials for each variable
RHO = 0.4  # the short stage's first radius, as a share of the width
SWEEPS = 150  # passes over all variables in the short stage
_LONG, _MIDDLE, _SHORT = range(3)


class ThreeSome(Search):
    """A search that refines one solution, the elite, in long-, middle- and short-distance stages."""

    slots = 3

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._stage = _LONG
        self._begin_short_stage()

    def state(self) -> Sequence[float]:
        return (
            self._stage,
            self._sweep,
            self._variable,
            self._share,
            self._sweep_improved,
            self._stage_improved,
        )

    def restore(self, state: Sequence[float]) -> None:
        # Uniform points would hardly ever improve on a point that has been refined, and the long stage ends
        # only when one does. So where the stage is not known, it is the short one.
        self._stage = _SHORT
        if len(state) == 6:
            self._stage, self._sweep, self._variable = map(int, state[:3])
            self._share, self._sweep_improved, self._stage_improved = state[3], bool(state[4]), bool(state[5])

    def search(self) -> Iterator[Vector]:
        while True:
            if self._stage == _LONG:
                yield from self._long()
                self._stage = _MIDDLE
            elif self._stage == _MIDDLE:
                yield from self._middle()
                self._stage = _SHORT
            else:
                yield from self._short()
                self._stage = _MIDDLE if self._stage_improved else _LONG
                self._begin_short_stage()

    def _long(self) -> Iterator[Vector]:
        """Yield uniform points, crossed with the elite, until one improves on it."""
        rate = self._crossover_rate(ALPHA)
        while True:
            yield self._crossed(self.bounds.uniform(self.context.rng), rate)
            if self.accepted:
                return

    def _middle(self) -> Iterator[Vector]:
        """Yield batches of points from a cube around the elite, until a whole batch brings no improvement."""
        fix, random, wrap = self.fix, self.random, self.bounds.wrap
        rate = self._crossover_rate(1 - ALPHA)
        widths = self.bounds.widths
        improved = True
        while improved:
            improved = False
            for _ in range(K * len(widths)):
                trial = [wrap(i, v + fix(DELTA * widths[i] * (random() - 0.5))) for i, v in enumerate(self.x)]
                yield self._crossed(trial, rate)
                improved |= self.accepted

    def _begin_short_stage(self) -> None:
        self._sweep, self._variable, self._share = 0, 0, RHO
        self._sweep_improved = self._stage_improved = False

    def _short(self) -> Iterator[Vector]:
        """Yield the rest of a coordinate search whose radius halves after each sweep that fails."""
        widths, resolution = self.bounds.widths, self.context.arithmetic.resolution
        while self._sweep < SWEEPS:
            for i in range(self._variable, len(widths)):
                self._variable = i
                radius = max(self.fix(self._share * widths[i]), resolution)
                yield self.moved(i, -radius)
                if not self.accepted:
                    yield self.moved(i, self.fix(radius / 2))
                self._sweep_improved |= self.accepted
            self._stage_improved |= self._sweep_improved
            if not self._sweep_improved:
                self._share /= 2
            self._sweep, self._variable, self._sweep_improved = self._sweep + 1, 0, False

    def _crossover_rate(self, inherited: float) -> float:
        """Return the crossover rate at which a trial inherits about this share of the elite's genes."""
        return self.fix(0.5 ** (1 / (len(self.bounds) * inherited)))

    def _crossed(self, trial: Vector, rate: float) -> Vector:
        """Copy a cyclic run of the elite's genes into the trial (exponential crossover), and return it."""
        if (n := len(trial)) == 1:  # the one gene that is always copied would leave nothing new
            return trial
        first = int(self.random() * n)
        for i in range(first, first + n):
            trial[i % n] = self.x[i % n]
            if self.random() > rate:
                break
        return trial
