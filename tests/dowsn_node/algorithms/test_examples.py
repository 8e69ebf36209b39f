import doctest

from dowsn_node.algorithms import base


def test_the_examples_of_context_and_algorithm_run_as_shown():
    failed, attempted = doctest.testmod(base)
    assert attempted
    assert not failed
