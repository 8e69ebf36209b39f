"""Team beside its peers on every suite, and in hardship: `python -m tests.benchmarks.team`.

`bbob`, `applied` and `constrained` define the scores, and give them in more detail. The benchmark fails if a
score misses what it must reach.
"""

import sys

import numpy as np

from tests.benchmarks import applied, bbob, constrained

INSTANCES = bbob.INSTANCES[-5:]
BBOB_PEERS = ("lq-cma", "slsqp", "cma-ipop", "dual-annealing")
BBOB_GOALS = {5: ((0.76, 0.82), (0.70, 0.76)), 15: ((0.53, 0.60), (0.43, 0.50))}  # all, and non-separable
APPLIED_LEADS = {5000: 0.12, 500: 0.07}  # that are aimed for
CONSTRAINED_GOALS = 0.93, 0.98
LARGEST_FALL = 0.05
HARDSHIPS = {  # with the number of instances, which is smaller where runs are slow
    "team-leader-killed": 5,
    "team-member-killed": 5,
    "team-loss-30": 2,
    "team-20-motes": 2,
}


def rows():
    """Yield each row's title, team's score, the scores that it stands beside, and its reach and aim."""
    undisturbed = {}
    for dim, goals in BBOB_GOALS.items():
        team = undisturbed[dim] = bbob.scores("team", dim, INSTANCES)
        peers = {name: bbob.scores(name, dim, INSTANCES) for name in BBOB_PEERS}
        for title, first, goal in zip(("BBOB", "non-separable BBOB"), (0, 5), goals, strict=True):
            means = {name: table[first:].mean() for name, table in peers.items()}
            yield f"{title}, n = {dim}", team[first:].mean(), means, *goal
    for budget, row in zip(applied.BUDGETS, applied.scores(applied.OPTIMIZERS).mean(axis=0), strict=True):
        means = dict(zip(applied.OPTIMIZERS, row, strict=True))
        team, best = means.pop("team"), max(means.values())
        yield f"applied, {budget} evaluations", team, means, best, best + APPLIED_LEADS[budget]
    team, slsqp = (np.mean([*constrained.scores(name).values()]) for name in ("team", "slsqp"))
    yield "constrained", team, {"slsqp": slsqp}, *CONSTRAINED_GOALS
    for name, count in HARDSHIPS.items():
        for dim, table in undisturbed.items():
            usual = table[:, -count:].mean()
            score = bbob.scores(name, dim, INSTANCES[-count:]).mean()
            reach = usual if name == "team-20-motes" else usual - LARGEST_FALL
            yield f"{name}, n = {dim}", score, {"five undisturbed motes": usual}, reach, usual


def main():
    print(f"{'share of targets':30}{'team':>7}{'reach':>7}{'aim':>7}   beside")
    missed = []
    for title, score, others, reach, aim in rows():
        beside = ", ".join(f"{name} {value:.3f}" for name, value in others.items())
        print(
            f"{title:30}{score:7.3f}{reach:7.3f}{aim:7.3f}   {beside}{'  MISSED' * int(score < reach)}",
            flush=True,
        )
        missed += [title] * int(score < reach)
    if missed:
        sys.exit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
