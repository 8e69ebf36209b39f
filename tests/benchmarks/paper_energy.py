"""The default run beside the paper: what communication gains, and what a mote spends (its Table 13)."""

import statistics

from scipy import stats

import dowsn

SEEDS = range(1, 17)
TABLE_13_MJ = {5: 197, 15: 356, 25: 346}


def _runs(seeds, **settings):
    return [dowsn.run(dowsn.Scenario(seed=seed, in_process=True, **settings)) for seed in seeds]


def network_fitnesses(*, standalone):
    return [result.network_fitness for result in _runs(SEEDS, standalone=standalone)]


def clique_energy_mj(dim, seeds=SEEDS):
    results = _runs(seeds, dim=dim, layout="clique")
    return statistics.mean(node.energy.energy_mj for result in results for node in result.nodes)


def main():
    together, alone = network_fitnesses(standalone=False), network_fitnesses(standalone=True)
    print(f"Network fitness on Rastrigin, n = 15, over {len(SEEDS)} seeds (mean +- standard deviation)")
    for name, values in (("communicating", together), ("standalone", alone)):
        print(f"  {name:14}{statistics.mean(values):6.2f} +- {statistics.stdev(values):.2f}")
    wins = sum(a < b for a, b in zip(together, alone, strict=True))
    print(f"  communication is better with {wins} of {len(SEEDS)} seeds")
    print(f"  Wilcoxon rank-sum p = {stats.ranksums(together, alone).pvalue:.2f}\n")

    print(f"A mote's mean energy in a clique of 5, over {len(SEEDS)} seeds")
    print("   n  DOWSN mJ  paper mJ  difference")
    for dim, paper_mj in TABLE_13_MJ.items():
        energy_mj = clique_energy_mj(dim)
        print(f"{dim:4}{energy_mj:10.1f}{paper_mj:10}{energy_mj / paper_mj - 1:+12.1%}")
