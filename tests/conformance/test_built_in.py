"""Every built-in algorithm passes the conformance suite on every formulation that it solves."""

import pytest

import dowsn
from dowsn.conformance.features import ROUND
from dowsn.conformance.sweep import formulations_for
from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.formulations import FORMULATIONS

PAIRS = [(name, formulation) for name in ALGORITHMS for formulation in formulations_for(name)]
ACCURACY = {"team": 1e-4, "scout": 1e-4, "tally": 1e-6, "admm": 1e-4}


def test_every_formulation_has_an_algorithm_that_is_checked_on_it():
    assert {formulation for _, formulation in PAIRS} == set(FORMULATIONS)


@pytest.mark.parametrize(("name", "formulation"), PAIRS)
def test_one_case_passes(name, formulation):
    seed = ROUND + PAIRS.index((name, formulation))  # each pair gets other settings

    dowsn.check_algorithm(name, formulation=formulation, seed=seed, cases=1, accuracy=ACCURACY.get(name))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "formulation"), PAIRS)
def test_a_whole_round_passes(name, formulation):
    dowsn.check_algorithm(name, formulation=formulation, accuracy=ACCURACY.get(name))
