"""The paper's claims. In process, which gives the result of real processes (see test_run.py)."""

import statistics

import pytest

from tests.benchmarks.paper_energy import TABLE_13_MJ, clique_energy_mj, network_fitnesses


def test_communication_gives_a_better_mean_than_standalone_motes_on_rastrigin():
    """The margin is within the spread of 16 seeds, so a change to any random stream may overturn it."""
    together, alone = network_fitnesses(standalone=False), network_fitnesses(standalone=True)

    assert statistics.mean(together) < statistics.mean(alone)


@pytest.mark.parametrize("dim", [5, 15])
def test_a_motes_energy_in_a_clique_is_within_30_percent_of_table_13(dim):
    assert clique_energy_mj(dim, seeds=[1, 2]) == pytest.approx(TABLE_13_MJ[dim], rel=0.3)
