"""Tally and ADMM find the minimum of the pooled sum, or say that they have not."""

import numpy as np
import pytest
from scipy import optimize

import dowsn
from tests import sums
from tests.sums import FITS, pooled, readings, squares, squares_jac, worst_error

BOX = [(-10, 10)] * 5
LOSSY = {"layout": "random", "loss": 0.3, "period": 0.25}


def solve(cost, data, bounds=BOX, **settings):
    return dowsn.minimize_sum(cost, bounds, data, **{"seed": 1, "in_process": True} | settings)


def quickly(cost, data, bounds=BOX, **settings):
    """Solve with evaluations that take no time to speak of, for tests of the root's method alone."""
    return solve(cost, data, bounds, eval_cost=1e-4, **settings)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("with_jac", [False, True])
def test_every_mote_ends_at_the_pooled_optimum_over_several_lossy_hops(fit, with_jac):
    (cost, jac), data = FITS[fit], readings(fit, 10)
    result = solve(cost, data, jac=jac if with_jac else None, **LOSSY)
    assert (result.success, result.counted, result.run.ended_by) == (True, 10, "converged")
    assert worst_error(result.run, pooled(fit, data)) < 1e-6
    assert result.fun == pytest.approx(sum(cost(result.x, own) for own in data), rel=1e-14)


def test_fifty_motes_fit_five_variables_within_400_ticks():
    data = readings("logistic", 50)
    result = solve(sums.logistic, data, **LOSSY)
    assert result.success
    assert result.run.time_s <= 400 * 0.25
    assert worst_error(result.run, pooled("logistic", data)) < 1e-6


@pytest.mark.parametrize("when_s", [3, 12, 60], ids=["first wave", "midway", "converged"])
@pytest.mark.parametrize("dead", [[1], [2, 5]])
def test_the_survivors_and_joiners_find_their_own_optimum(when_s, dead):
    data = readings("huber", 10)
    events = [dowsn.Event(when_s, "lost", id=node) for node in dead] + [dowsn.Event(when_s, "join")]
    result = solve(sums.huber, data, events=events, loss=0.3, layout="grid", range=80)
    left = [own for node, own in enumerate(data, 1) if node not in dead]
    assert (result.success, result.counted) == (True, len(left))
    assert worst_error(result.run, pooled("huber", left)) < 1e-6
    assert result.fun == pytest.approx(sum(sums.huber(result.x, own) for own in left))


@pytest.mark.parametrize("dead", [1, 2, 3])
def test_any_mote_can_die_while_it_is_the_root_or_a_parent(dead):
    data = readings("logistic", 3)
    result = solve(sums.logistic, data, events=[dowsn.Event(4, "remove", id=dead)])
    del data[dead - 1]
    assert result.success
    assert worst_error(result.run, pooled("logistic", data)) < 1e-6


def test_a_mote_that_restarts_is_counted_once():
    data = readings("huber", 4)
    events = [dowsn.Event(3, "lost", id=1), dowsn.Event(4, "rejoin", id=1), dowsn.Event(8, "resume")]
    result = solve(sums.huber, data, events=events, layout="line")
    assert (result.success, result.counted) == (True, 4)
    assert worst_error(result.run, pooled("huber", data)) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_one_way_links_and_links_that_lose_most_frames_do_no_harm(seed):
    rng, data = np.random.default_rng(seed), readings("squares", 8)
    ring = [(node, node % 8 + 1) for node in range(1, 9)]
    links = [(*pair, rng.uniform(0.15, 0.9)) for a, b in ring for pair in ((a, b), (b, a))]
    result = solve(squares, data, links=[*links, (1, 5, 1.0), (7, 3, 1.0), (2, 6, 0.1)], seed=seed)
    assert (result.success, result.counted) == (True, 8)
    assert worst_error(result.run, pooled("squares", data)) < 1e-6


def test_fifty_variables_need_few_hessians():
    data = readings("squares", 2, dim=50, rows=80)
    result = quickly(squares, data, [(-10, 10)] * 50, loss=0.3)
    assert result.success
    assert worst_error(result.run, pooled("squares", data)) < 1e-6
    assert result.nfev < 2 * 2500
    assert result.run.radio.sent < 600
    assert result.run.nodes[0].memory.slot_bytes < 25_000


def test_variables_in_very_different_units_and_far_from_their_bounds_are_fitted():
    units, data = np.array([1, 1e5, 1e5, 100, 1e-2]), readings("huber", 3, rows=100)
    result = quickly(sums.huber, [(a * units, b) for a, b in data], [(-1000, 1000)] * 5)
    assert result.success
    assert result.x * units == pytest.approx(pooled("huber", data), abs=1e-6)


def test_bounds_that_bind_and_variables_that_they_fix_are_kept():
    data, box = readings("squares", 3), [(0, 1)] * 4 + [(0.5, 0.5)]
    a, b = map(np.concatenate, zip(*data, strict=True))
    best = optimize.lsq_linear(a[:, :4], b - 0.5 * a[:, 4], (0, 1), method="bvls")
    result = quickly(squares, data, box, history=True)
    assert result.success
    assert best.active_mask.any()
    assert result.x == pytest.approx([*best.x, 0.5], abs=1e-8)
    assert result.history.x.min() >= 0
    assert result.history.x.max() <= 1


def test_readings_that_fit_exactly_converge():
    x = np.array([1, 0, -2, 0.3, 0])
    result = quickly(squares, [(a, a @ x) for a, _ in readings("squares", 3)])
    assert result.success
    assert result.x == pytest.approx(x, abs=1e-9)


def test_a_saddle_is_not_taken_for_the_minimum():
    result = quickly(
        lambda x, own: (x[0] * x[1] - own) ** 2 + 0.01 * x @ x, [1, 2, 3], [(-3, 3)] * 2, x0=[0, 0]
    )
    assert result.success
    assert abs(result.x) == pytest.approx([1.99**0.5] * 2)


def test_x0_chooses_the_basin():
    def wells(x, own):
        return (x[0] ** 2 - 1) ** 2 + own * x[0]

    assert (
        quickly(wells, [0.1, 0.2], [(-2, 2)]).x[0]
        < -1
        < 0.9
        < quickly(wells, [0.1, 0.2], [(-2, 2)], x0=[0.8]).x[0]
    )


def test_a_source_is_located_from_signal_strength():
    data, bounds, optimum = sums.localization(12, seed=1)
    result = solve(sums.signal_misfit, data, bounds)
    assert result.success
    assert np.linalg.norm(result.x - optimum) < 1e-4


@pytest.mark.parametrize(
    ("cost", "settings"),
    [
        (lambda x, own: squares(x, own) + 1e-6 * np.random.normal(), {}),
        (lambda x, own: squares(x, own) / 50, {"arithmetic": "q16"}),
    ],
    ids=["noise", "fixed point"],
)
def test_the_difference_step_grows_out_of_slight_noise(cost, settings):
    data = readings("squares", 4, rows=50)
    result = quickly(cost, data, **settings)
    assert result.success
    assert np.linalg.norm(result.x - pooled("squares", data)) < 1e-3


@pytest.mark.parametrize(
    ("cost", "settings", "cause"),
    [
        (lambda x, own: abs(own[0] @ x - own[1]).sum(), {"evaluations": 9000}, "too rough"),
        (lambda x, own: squares(x, own) + np.random.normal(), {}, "too noisy"),
        (squares, {"jac": lambda x, own: squares_jac(x, own) + 1}, "jac does not agree"),
        (lambda x, own: np.nan, {}, "gives no number"),
        (sums.huber, {"evaluations": 70}, "the budget ended before"),
        (sums.huber, {"evaluations": 70, "algorithm": "admm"}, "the budget ended before"),
        (sums.huber, {"duration": 4}, "the duration ended before"),
    ],
)
def test_an_answer_that_may_be_wrong_says_so(cost, settings, cause):
    result = quickly(cost, readings("squares", 2), **settings)
    assert not result.success
    assert cause in result.message


@pytest.mark.filterwarnings("ignore:.*groups")
@pytest.mark.parametrize("algorithm", ["tally", "admm"])
@pytest.mark.parametrize("more", [[], [(3, 1, 1.0)]], ids=["split", "one way"])
def test_a_mote_that_cannot_be_counted_is_not_hidden(algorithm, more):
    links = [(1, 2, 1.0), (2, 1, 1.0), *more]
    result = solve(
        lambda x, own: (x[0] - own) ** 2, [1, 2, 9], [(0, 10)], links=links, nodes=3, algorithm=algorithm
    )
    assert not result.success
    assert "only 2 of 3 motes" in result.message
    assert "split" in result.message
    assert result.disagreement == pytest.approx(5)


@pytest.mark.parametrize("fit", ["squares", "huber"])
def test_admm_finds_the_survivors_optimum_through_loss(fit):
    data, events = readings(fit, 5, dim=2), [dowsn.Event(10, "remove", id=1), dowsn.Event(10, "join")]
    result = solve(FITS[fit][0], data, BOX[:2], algorithm="admm", loss=0.3, layout="grid", events=events)
    assert result.success
    assert worst_error(result.run, pooled(fit, data[1:])) < 1e-6


@pytest.mark.parametrize("algorithm", ["tally", "admm"])
def test_a_run_that_goes_on_follows_readings_that_change(algorithm):
    def measure(mote):
        return mote.id + (4 if mote.time_s > 60 else 0)

    def at(time_s):
        stop = [dowsn.Event(time_s, "stop")]
        settings = {"nodes": 3, "forever": True, "speed": "max", "events": stop, "algorithm": algorithm}
        return solve(lambda x, own: (x[0] - own) ** 2, measure, [(0, 10)], **settings)

    before, after = at(59), at(130)
    assert [before.x[0], after.x[0], after.fun] == pytest.approx([2, 6, 2], abs=1e-6)
    assert before.success
    assert after.success


def test_a_sum_that_is_not_convex_gets_further_descents():
    def wells(x, own):  # the deeper well is too narrow for any sample point to fall into its depths
        return own * (-np.exp(-((x[0] - 2) ** 2) / 8) - 2 * 0.02 / np.hypot(x[0] - 8.13, 0.02))

    result = quickly(wells, [1, 2], [(0, 10)])
    assert result.success
    assert result.x[0] == pytest.approx(8.13, abs=1e-3)


def test_a_restarted_mote_answers_for_the_same_sample_points_as_the_others():
    data = readings("squares", 5)
    events = [dowsn.Event(10, "lost", id=2), dowsn.Event(11, "rejoin", id=2), *[dowsn.Event(40, "join")] * 2]
    result = solve(squares, data, events=events)
    assert result.success
    assert worst_error(result.run, pooled("squares", data)) < 1e-6
