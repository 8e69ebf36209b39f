"""Tests of the properties that every built-in algorithm must have."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from dowsn_node.numerics.arithmetic import FLOAT64, Q16
from dowsn_node.numerics.problems import objective
from tests.dowsn_node.helpers import SEARCHES, arithmetics, build, seeds, trials

every_algorithm = pytest.mark.parametrize("kind", SEARCHES.values())
DOMAINS = [(-2.0, 2.0), (0.1, 0.3), (1.0, 1.0), (-30000.0, 30000.0)]


@every_algorithm
@given(seed=seeds, arithmetic=arithmetics, domain=st.sampled_from(DOMAINS), budget=st.sampled_from([1, 30]))
def test_trials_are_in_bounds_exact_on_the_air_and_never_changed(kind, seed, arithmetic, domain, budget):
    low, high = domain
    algorithm = build(kind, dim=2, low=low, high=high, arithmetic=arithmetic, seed=seed, budget=budget)
    rng, sent = algorithm.context.rng, []
    for _ in range(60):
        x = algorithm.ask()
        sent.append((x, arithmetic.pack(x)))
        algorithm.tell(arithmetic.fix(rng.choice([arithmetic.largest, 0, -32768 * rng.random()])))
    assert all(low <= min(x) and max(x) <= high and arithmetic.unpack(data) == x for x, data in sent)


@every_algorithm
def test_the_first_point_is_uniform(kind):
    x = build(kind, dim=1000).ask()
    assert [sum(k <= v < k + 1 for v in x) for k in range(-2, 2)] == pytest.approx([250] * 4, abs=50)


@every_algorithm
def test_an_adopted_solution_is_the_one_to_beat(kind):
    algorithm = build(kind)
    trials(algorithm, [9.0])
    algorithm.adopt([0.5, 0.5, 0.5], 1.0)
    trials(algorithm, [5.0])
    assert (algorithm.x, algorithm.fitness) == ([0.5, 0.5, 0.5], 1.0)


@pytest.mark.parametrize("arithmetic", [Q16, FLOAT64], ids=lambda arithmetic: arithmetic.name)
@pytest.mark.parametrize("name", ["3some", "ispo", "nusa"])
def test_the_papers_algorithms_beat_random_search_on_the_sphere(name, arithmetic):
    def best(kind):
        algorithm, sphere = build(kind, dim=5, arithmetic=arithmetic), objective("sphere", arithmetic)
        for _ in range(1000):
            algorithm.tell(sphere(algorithm.ask()))
        return algorithm.fitness

    assert best(SEARCHES[name]) < best(SEARCHES["rs"]) / 2
