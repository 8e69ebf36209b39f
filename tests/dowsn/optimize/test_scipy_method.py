"""`scipy_method`, `rng` and unknown keywords."""

import numpy as np
import pytest
from scipy import optimize

import dowsn

QUICK = {"in_process": True, "nodes": 2, "evaluations": 150, "algorithm": "scout"}
BOX = [(-5, 5)] * 2


def bowl(x, centre=1.0):
    return ((x - centre) ** 2).sum()


def test_scipy_gets_what_minimize_gives():
    points, results = [], []
    problem = {"args": (2.0,), "constraints": {"type": "ineq", "fun": lambda x: 1 - x[0]}}
    ours = dowsn.minimize(bowl, BOX, x0=[5, 0], seed=1, **problem, **QUICK)
    for callback in (points.append, lambda intermediate_result: results.append(intermediate_result)):
        theirs = optimize.minimize(
            bowl,
            [9, 0],
            bounds=optimize.Bounds(-5, 5),
            method=dowsn.scipy_method,
            callback=callback,
            options={"rng": 1} | QUICK,
            **problem,
        )
    assert isinstance(theirs, optimize.OptimizeResult)
    assert "status: 0" in repr(theirs)
    assert theirs.fun == results[-1].fun == ours.fun == pytest.approx(1, abs=0.05)
    assert theirs.x.tolist() == points[-1].tolist() == ours.x.tolist()


def test_an_objective_that_also_returns_its_gradient_runs_in_processes(shell):
    options = QUICK | {"in_process": False, "seed": 1}
    result = optimize.minimize(
        lambda x: (bowl(x), 2 * x - 2),
        [0, 0],
        jac=True,
        bounds=BOX,
        method=dowsn.scipy_method,
        options=options,
    )
    assert result.x == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, "finite bounds"),
        ({"bounds": [(0, None)] * 2}, "must be finite"),
        ({"bounds": [(0, 1)] * 3}, "2 entries for 3"),
    ],
)
def test_what_a_swarm_cannot_take_from_scipy_is_named(given, words):
    with pytest.raises(dowsn.InputError, match=words):
        optimize.minimize(bowl, [0, 0], method=dowsn.scipy_method, **given)


def through_scipy(options=(), **given):
    options = QUICK | {"seed": 1, **dict(options)}
    return optimize.minimize(bowl, [0, 0], bounds=BOX, method=dowsn.scipy_method, options=options, **given)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"tol": 1e-3}, "tol is ignored.*use target"),
        ({"options": {"maxiter": 1}}, "maxiter is ignored.*use evaluations"),
        ({"options": {"node": 9}}, "node is ignored.*did you mean 'nodes'"),
    ],
)
def test_an_unknown_option_is_ignored_with_scipys_warning(given, words):
    with pytest.warns(optimize.OptimizeWarning, match=words):
        assert through_scipy(**given).fun == through_scipy().fun


@pytest.mark.parametrize("form", [iter, np.array, lambda each: dict(enumerate(each)).values()])
def test_constraints_come_from_any_iterable(form):
    limits = [{"type": "ineq", "fun": lambda x, i=i: 0.5 - x[i]} for i in (0, 1)]

    assert through_scipy(constraints=form(limits)).x == pytest.approx([0.5, 0.5], abs=0.05)
    assert dowsn.minimize(bowl, BOX, constraints=form(limits), seed=1, **QUICK).x.max() <= 0.5 + 1e-6


def test_a_callback_with_two_parameters_gets_what_trust_constr_passes():
    seen = []
    result = through_scipy(callback=lambda point, progress: seen.append((bowl(point), progress.fun)))

    assert seen[-1] == (result.fun, result.fun)
    assert through_scipy(callback=lambda xk, res: res.nit >= 2).nfev < result.nfev


def test_rng_takes_what_numpy_does():
    def seed(**given):
        return dowsn.minimize(bowl, BOX, **QUICK | {"evaluations": 1}, **given).seed

    assert seed(rng=7) == seed(rng=np.int64(7)) == 7
    assert seed(rng=np.random.SeedSequence(7)) == seed(rng=np.random.default_rng(7)) != seed(rng=2**70)
    for given, words in (({"rng": 1, "seed": 1}, "give one"), ({"rng": "x"}, "rng must be")):
        with pytest.raises(dowsn.InputError, match=words):
            seed(**given)


@pytest.mark.parametrize(
    ("name", "words"), [("callbak", "did you mean 'callback'"), ("zzz", "the nearest are")]
)
def test_an_unknown_keyword_gets_the_nearest_few(name, words):
    with pytest.raises(dowsn.InputError, match=words) as raised:
        dowsn.minimize(bowl, BOX, **{name: 1})
    assert len(str(raised.value)) < 100
