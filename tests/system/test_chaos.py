import random

import pytest

import dowsn
from tests.system.chaos import ALGORITHMS, Chaos, SearchChaos, is_about_as_good, search_error


@pytest.mark.parametrize(
    ("clock", "seed", "algorithm"), [("virtual", 1, "mixed"), ("wall", 2, "mixed"), ("virtual", 3, "team")]
)
def test_a_swarm_keeps_a_true_account_through_mixed_faults(shell, clock, seed, algorithm):
    chaos = Chaos(shell, clock, seed, algorithm)
    for _ in range(30):
        chaos.strike()
    result = chaos.finish()
    assert {"removed", "lost"} <= {node["state"] for node in result["nodes"]}


def test_a_search_goes_on_through_faults_of_links_broker_and_readers(shell):
    result = SearchChaos(shell, "3some", seed=1).run()
    assert is_about_as_good([result["best"]["fitness"]], [search_error("3some", 1)])


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_each_algorithm_ends_about_as_well_after_resumes_and_rejoins(algorithm):
    def faults(seed):
        rng = random.Random(seed)
        events = [dowsn.Event(rng.uniform(3, 40), "resume") for _ in range(3)]
        for node in range(1, 6):
            time_s = rng.uniform(3, 40)
            events += [dowsn.Event(time_s, "lost", id=node), dowsn.Event(time_s + 1, "rejoin", id=node)]
        return events

    seeds = range(1, 5 if algorithm == "team" else 17)  # team's runs take the longest
    disturbed = [search_error(algorithm, seed, faults(seed)) for seed in seeds]
    assert is_about_as_good(disturbed, [search_error(algorithm, seed) for seed in seeds])
