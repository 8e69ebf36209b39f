from dowsn_node.algorithms.random_search import RandomSearch
from tests.dowsn_node.helpers import build, trials


def test_trials_are_all_new_and_do_not_depend_on_any_fitness():
    asked = trials(build(RandomSearch), range(50))
    assert asked == trials(build(RandomSearch), range(50, 0, -1))
    assert len(set(map(tuple, asked))) == 50


def test_the_first_of_the_best_trials_is_kept():
    search = build(RandomSearch)
    asked = trials(search, [3.0, 1.0, 2.0, 1.0])
    assert (search.x, search.fitness) == (asked[1], 1.0)
