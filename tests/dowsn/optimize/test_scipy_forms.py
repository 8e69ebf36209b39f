"""Callbacks and results as scipy's users write and handle them."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import dowsn


def run(callback=None):
    return dowsn.minimize(
        lambda x: x @ x, [(-5, 5)] * 2, evaluations=40, seed=1, in_process=True, callback=callback
    )


@pytest.mark.parametrize(
    ("parameters", "first"),
    [
        *[
            (each, np.ndarray)
            for each in ("xk", "x", "xk, /", "xk, convergence", "xk, convergence=0", "x, f, context")
        ],
        *[(each, dict) for each in ("intermediate_result", "*, intermediate_result", "r", "x, more=1", "*a")],
    ],
)
def test_each_form_of_callback_gets_what_it_expects(parameters, first):
    seen = []
    result = run(eval(f"lambda {parameters}: seen.append(dict(locals())) or 1", {"seen": seen}))
    last = seen[-1]
    given = last["a"][0] if "a" in last else last[parameters.strip("*, ").partition(",")[0]]
    assert isinstance(given, first)
    assert (given if first is np.ndarray else given.x).tolist() == result.x.tolist()
    assert last.get("f", result.fun) == result.fun
    assert 0 <= last.get("convergence", 0) <= 1
    assert result.success
    assert result.nit == len(seen) > 1


def test_the_intermediate_result_counts_evaluations_and_improvements():
    seen = []
    result = run(seen.append)
    assert [each.nit for each in seen] == list(range(1, result.nit + 1))
    assert seen[0].nfev > 0
    assert sorted({each["nfev"] for each in seen}) == [each.nfev for each in seen]


def test_a_callback_of_no_known_form_is_refused():
    with pytest.raises(dowsn.InputError, match=r"callback takes \(\)"):
        run(lambda: None)


def test_the_result_is_a_dictionary_whose_keys_are_its_attributes():
    result = run()
    assert {"x", "fun", "nfev", "nit", "success", "message"} <= dict(result).keys()
    assert result.get("jac") is None
    result.fun, result["note"] = -1.0, "mine"
    for each in (result, copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert (each["fun"], each.note) == (-1.0, "mine")
        each.nit = 0
        assert each["nit"] == 0
    assert dataclasses.replace(result, seed=3)["seed"] == 3
    assert not hasattr(result, "jac")
    assert result in {result}
