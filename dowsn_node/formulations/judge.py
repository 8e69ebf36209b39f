"""A formulation's part in the broker, which gathers the evidence while the run goes on."""

from collections.abc import Callable, Mapping

from dowsn_node.formulations.convergence import Convergence, Member
from dowsn_node.formulations.evidence import BestSolution, Measurement
from dowsn_node.protocol import BestUpdate, OwnCost, Probe, Task


class Judge:
    """What `Network` tells a formulation and asks of it. This class ignores what it is told.

    The network sets `best`, `measurement` and `improvements` from a checkpoint when a run is resumed.
    """

    def __init__(
        self,
        task: Task,
        members: Mapping[int, Member],
        convergence: Convergence,
        log: Callable[[Measurement], None],
    ) -> None:
        """`members` is kept up to date by the network, and `log` puts a measurement into the record."""
        self.task = task
        self.members = members
        self.convergence = convergence
        self.log = log
        self.best: BestSolution | None = None
        self.measurement: Measurement | None = None
        self.improvements = 0
        """At how many moments `solution` has changed."""

    @property
    def solution(self) -> BestSolution | None:
        """The answer so far, as a callback gets it and a target is compared with it."""
        return self.best

    @property
    def is_waiting(self) -> bool:
        """Whether a mote has yet to answer a probe."""
        return False

    def take_log(self, node: int, log: list[BestUpdate], now_us: int) -> bool:
        """Take the changes of a mote's node-local best, and return whether `solution` has changed."""
        return False

    def take_answer(self, member: Member, own_cost: OwnCost | None, now_us: int, *, is_new: bool) -> bool:
        """Take a tick of a mote with its own messages, and return whether `solution` has changed."""
        return False

    def take_cost(self, member: Member, own_cost: OwnCost | None) -> bool:
        """Take a mote's answer to a probe, and return whether it completes a measurement."""
        return False

    def probe_for(self, member: Member) -> Probe | None:
        """Return the probe that a mote has yet to answer."""
        return None

    def has_converged(self, now_us: int) -> bool:
        """Return whether the run may end. It is asked at every tick of a mote with its own messages."""
        return self.convergence.is_reached(now_us)

    def note_change(self) -> None:
        """Note that a mote has started or stopped."""

    def note_departure(self, member: Member, now_us: int) -> None:
        """Note that a mote has left the swarm."""
        self.convergence.note_change(now_us)

    def note_restart(self) -> None:
        """Note that the run is resumed. Forget all that no checkpoint holds, or a rerun would differ."""
        self.convergence.note_restart()

    def finish(self, now_us: int, ended_by: str) -> list[int]:
        """Note that the clock has stopped, and return the motes that must answer a last probe."""
        return []

    def failure(self) -> str | None:
        """After `finish`, return why the run has failed to find an answer, or None if it has not."""
        return None
