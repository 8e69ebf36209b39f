"""The search for a cliff: a value of one variable past which the objective jumps up.

Price bands and surcharges make such cliffs, and a minimum often lies at the edge of one. No
gradient shows them, so a descent only crawls there. Once found, a cliff can be treated as a bound.
"""

import numpy as np

from dowsn_node.algorithms.team.search.state import Array, Method, State

SECTIONS, ROUNDS = 5, 9  # each round narrows the interval to one of its sections
LEAST_JUMP = 0.5  # a cliff keeps this share of the unexpected rise, however narrow the interval
MARGIN = 2e-7  # of the variable's value, so that forward differences stay on this side


def find_cliff(
    state: State, x: Array, fitness: float, gradient: Array, step: Array
) -> Method[tuple[int, float] | None]:
    """Return the variable that meets a cliff within a step and its last safe value, if there is one."""
    moves = np.diag(step)[step != 0]
    excess = (yield x + moves)[:, 0] - fitness - moves @ gradient
    move, jump = moves[excess.argmax()], excess.max()
    shares, ends = np.array([0.0, 1.0]), np.array([0.0, jump])
    if not 100 * state.precision.error(fitness) < jump < np.inf:
        return None
    for _ in range(ROUNDS):
        shares = np.linspace(shares[0], shares[1], SECTIONS + 1)
        inner = shares[1:-1, None] * move
        excess = np.concatenate([ends[:1], (yield x + inner)[:, 0] - fitness - inner @ gradient, ends[1:]])
        k = int(np.nan_to_num(np.diff(excess)).argmax())
        shares, ends = shares[k : k + 2], excess[k : k + 2]
        if not ends[1] - ends[0] >= LEAST_JUMP * jump:
            return None
    i = int(np.abs(move).argmax())
    return i, float(x[i] + shares[0] * move[i] - MARGIN * abs(x[i]) * np.sign(move[i]))
