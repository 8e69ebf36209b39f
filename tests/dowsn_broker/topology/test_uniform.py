import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from dowsn_broker.topology.uniform import uniform


def links(positions):
    return cdist(positions, positions) <= 50


@pytest.mark.parametrize(("count", "degree"), [(10, 8), (10, 8.9), (30, 8), (1000, 8), (300, 20)])
def test_a_mote_has_the_asked_number_of_neighbours_at_any_size(count, degree):
    graphs = [links(uniform(count, 50, seed, degree)) for seed in range(3000 // count)]
    assert np.mean([graph.sum() / count - 1 for graph in graphs]) == pytest.approx(degree, rel=0.04)


@pytest.mark.parametrize(("count", "degree"), [(1, 8), (2, 2), (5, 8), (200, 2), (200, 5)])
def test_the_layout_is_connected_and_repeats(count, degree):
    for seed in range(5):
        positions = uniform(count, 50, seed, degree)
        assert len(positions) == count
        assert connected_components(links(positions))[0] == 1
        assert positions == uniform(count, 50, seed, degree)


def test_only_the_motes_outside_the_largest_group_are_drawn_again():
    # With a degree this high nothing is drawn again, and the first draws differ only in scale.
    dense, sparse = (np.array(uniform(200, 50, 1, degree)) for degree in (100, 5))
    first_draw = dense * np.median(sparse[:, 0] / dense[:, 0])
    _, groups = connected_components(links(first_draw))
    in_largest = groups == np.bincount(groups).argmax()
    assert 0 < sum(~in_largest) < 100
    assert (np.isclose(first_draw, sparse, atol=1e-3).all(axis=1) == in_largest).all()
