"""Team through `minimize`: its answers, its use of the budget, and what it survives."""

import os
import random
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl

import dowsn
from dowsn.scenario.resolve import resolve
from dowsn.study import study_file
from dowsn_node.algorithms.team.handover import Handover

AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.logspace(0, 2, 6)
BOX = [(-4, 5)] * 6


def valley(x):
    """A rotated valley with a condition of 10,000, whose minimum is 0 at (1, ..., 1)."""
    return float((((x - 1) @ AXES) ** 2).sum())


def sphere(x):
    return float(((x - 1) ** 2).sum())


def minimize(fun=valley, bounds=BOX, **settings):
    return dowsn.minimize(fun, bounds, **{"evaluations": 120, "seed": 1, "in_process": True} | settings)


def repeats(result):
    return result.nfev - len({x.tobytes() for x in result.history.x})


@pytest.mark.parametrize(
    ("settings", "algorithm"),
    [
        ({}, "team"),
        ({"arithmetic": "float64", "loss": 0.1, "period": 1}, "team"),
        ({"send": "trickle"}, "scout"),
        ({"send": "periodic"}, "scout"),
        ({"imitation_rate": 0.9}, "scout"),
        ({"standalone": True}, "scout"),
        ({"sink": True}, "scout"),
        ({"arithmetic": "q16"}, "scout"),
    ],
    ids=str,
)
def test_it_is_the_default_unless_a_setting_asks_for_the_papers_sharing(settings, algorithm):
    assert resolve(dowsn.Scenario(objective=sphere, bounds=BOX, **settings)).scenario.algorithm == algorithm


def test_a_study_that_names_no_algorithm_keeps_scout(tmp_path):
    (tmp_path / "model.py").write_text("def cost(x): return x @ x")
    (tmp_path / "s.toml").write_text('[scenario]\nobjective = "model.py:cost"\nbounds = [[0, 1]]')
    assert 'algorithm = "scout"' in study_file.read_study(tmp_path / "s.toml")[0].configurations[0]


@pytest.mark.parametrize("settings", [{"sink": True}, {"arithmetic": "q16"}], ids=str)
def test_settings_that_it_cannot_serve_are_refused(settings):
    with pytest.raises(dowsn.InputError, match="use the algorithm scout"):
        minimize(algorithm="team", **settings)


def test_five_motes_solve_what_one_of_them_cannot_and_only_over_the_radio():
    assert minimize().fun < 1e-12
    assert minimize(nodes=1).fun > 1e-4
    assert minimize(loss=1).fun > 1e-4


@pytest.mark.parametrize(
    "problem",
    [
        {"objective": valley, "bounds": BOX},
        {"objective": lambda x: sphere(x) + float((np.diff(x) ** 4).sum()), "bounds": [(-4, 5)] * 100},
        {"problem": "rosenbrock", "dim": 100},
    ],
    ids=["small", "large", "built-in"],
)
def test_processes_give_the_same_result_as_one_process_whose_blas_has_several_threads(problem, monkeypatch):
    for name in [name for name in os.environ if name.endswith("_NUM_THREADS")]:
        monkeypatch.delenv(name)
    settings = {"algorithm": "team", "evaluations": 200, "seed": 1, "history": True} | problem
    with threadpoolctl.threadpool_limits(2):
        apart, together = (dowsn.run(dowsn.Scenario(in_process=way, **settings)) for way in (False, True))
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {2}
    assert apart.history.tobytes() == together.history.tobytes()


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": 0.3},
        {"events": [dowsn.Event(3, "remove", id=1)]},
        {"events": [dowsn.Event(3, "remove", id=4)]},
        {"events": [dowsn.Event(3, "join")]},
        {"events": [dowsn.Event(3, "join", algorithm="scout")]},
        {"events": [dowsn.Event(2, "outage", until=12)]},
        {"layout": "line", "evaluations": 250},
        {"nodes": 13},
    ],
    ids=str,
)
def test_it_goes_on_through_trouble_and_each_mote_spends_its_budget(settings):
    result, budget = minimize(**{"evaluations": 180} | settings), settings.get("evaluations", 180)
    assert result.fun < 1e-10
    assert result.fun == valley(result.x)
    assert {node.evaluations for node in result.run.nodes if node.state != "removed"} == {budget}


def test_a_new_leader_goes_on_with_the_curvature_of_the_one_that_was_removed(monkeypatch):
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(12, 12)))[0] * np.logspace(0, 3, 12)

    def wavy_valley(x):
        squares = ((x - 1) @ axes) ** 2 + 1e-300
        return float(squares @ np.exp(0.1 * np.sin(5 * np.log(squares))))

    def errors():
        runs = [{"bounds": [(-4, 5)] * 12, "evaluations": 600, "seed": seed} for seed in (1, 2)]
        late_s = 0.6 * minimize(wavy_valley, **runs[0]).run.time_s
        return [
            minimize(wavy_valley, events=[dowsn.Event(late_s, "remove", id=1)], **run).fun for run in runs
        ]

    with_outlines = errors()
    monkeypatch.setattr(Handover, "take", lambda self: {})
    assert min(with_outlines) < min(errors()) / 100


def test_the_largest_error_of_a_fit_is_minimized_to_its_exact_value():
    """Of the polynomials x^6 + ..., Chebyshev's is the smallest on [-1, 1], and its extremes are known."""
    points = np.cos(np.linspace(0, np.pi, 37))
    powers = np.vander(points, 7)
    result = minimize(lambda c: np.abs(powers @ [1, *c]).max(), evaluations=1000)
    assert result.fun == pytest.approx(1 / 32, abs=1e-7)
    assert result.x == pytest.approx(np.array([0, -48, 0, 18, 0, -1]) / 32, abs=1e-4)


def test_a_kink_is_followed_to_a_bound():
    def chain(x):
        return float(10 * np.abs(np.diff(x) - 0.1).sum() + x[0])

    assert minimize(chain, evaluations=1000).x == pytest.approx(-4 + 0.1 * np.arange(6), abs=1e-6)


def test_loss_costs_no_evaluations():
    result = minimize(bounds=[(-99, 99)] * 6, integrality=True, evaluations=60, loss=0.3, history=True)
    assert repeats(result) <= 2 + 5  # the tests for noise, and the verifications


def test_teams_that_cannot_hear_each_others_leaders_exchange_their_bests():
    def needle(x):
        return -1.0 if (x == 4.321).all() else sphere(x) + (x[0] * x[1]) ** 2

    result = minimize(needle, [(-4, 5)] * 2, x0=[4.321] * 2, layout="line", nodes=6, history=True)
    far_end = result.history[result.history.node >= 5]
    assert (far_end.x == 4.321).any(axis=1).any()  # a hop from the needle keeps one of its variables


def test_a_resumed_run_goes_on_from_its_best(tmp_path):
    first = minimize(evaluations=40, out=tmp_path / "run")
    second = minimize(evaluations=160, out=tmp_path / "run", resume=True)
    assert first.fun > 1e-6 > second.fun
    assert second.nfev == 800


def test_in_a_timed_run_no_mote_idles():
    result = minimize(evaluations=None, duration=10)
    assert result.nfev == 5 * 400
    assert result.fun < 1e-10


def test_on_the_wall_clock_the_motes_share_a_search():
    def slow(x):
        import time

        time.sleep(0.01)
        return sphere(x) + x[0] * x[1]

    result = minimize(slow, BOX[:3], clock="wall", in_process=False, evaluations=250)
    assert result.fun == pytest.approx(2 / 3)
    assert result.nfev == 1250
    assert result.run.radio.sent > 50


def test_each_mote_draws_its_own_random_numbers_in_process_as_in_a_process_of_its_own():
    def draw(x):
        return np.random.normal() + random.random()

    def draws(in_process):
        history = minimize(draw, evaluations=30, verify=False, history=True, in_process=in_process).history
        return history.fitness.tolist()

    before = np.random.get_state()[1].tolist(), random.getstate()
    assert len(set(together := draws(True))) == 150
    assert together == draws(False)
    assert before == (np.random.get_state()[1].tolist(), random.getstate())


def test_with_a_small_budget_a_target_ends_the_run_within_a_round():
    result = minimize(target=1e-3, history=True, verify=False)
    assert result.nfev - np.argmax(result.history.fitness <= 1e-3) <= 5


def test_a_separable_objective_is_solved_whatever_its_ripples():
    def rastrigin(x):
        return float(((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum())

    assert minimize(rastrigin, [(-4, 5)] * 10, evaluations=400).fun < 1e-8


def test_outputs_of_six_digits_are_minimized_to_the_last():
    assert minimize(lambda x: float(f"{1 + valley(x):.6g}"), evaluations=200).fun <= 1.00002


def test_many_variables_take_vectors_only():
    def chain(x):
        return sphere(x) + float((np.diff(x) ** 2).sum())

    assert minimize(chain, [(-4, 5)] * 150, evaluations=600).fun < 1e-6


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_values_near_the_limits_of_float64_end_no_run(scale):
    assert minimize(lambda x: scale * valley(x)).fun < scale * 100


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
@pytest.mark.parametrize("sign", [1, -1])
def test_with_noise_fun_is_a_fair_estimate_and_not_the_luckiest_draw(sign, tmp_path):
    def noisy(x):
        return sign * (10 + sphere(x) + np.random.normal())

    settings = {"evaluations": 400, "history": True, "maximize": sign < 0, "out": tmp_path / "run"}
    result = minimize(noisy, BOX[:3], **settings)
    error = result.run.best.standard_error
    assert sphere(result.x) < 0.2
    assert 0.05 < error < 0.2
    assert "noisy" in result.message
    assert abs(sign * result.fun - 10 - sphere(result.x)) < 3 * error
    assert (sign * result.history.fitness).min() < 8
    assert dowsn.load(tmp_path / "run").result.best == result.run.best


def slightly_noisy(x):
    return sphere(x) + 0.05 * np.random.normal()


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
@pytest.mark.parametrize("equality", [lambda x: x.sum() - 4, lambda x: x @ x - 1], ids=["plane", "sphere"])
def test_with_noise_and_an_equality_fun_is_a_fair_estimate(equality):
    result = minimize(slightly_noisy, BOX[:3], constraints={"type": "eq", "fun": equality})
    assert abs(equality(result.x)) <= 1e-6
    assert abs(result.fun - sphere(result.x)) < 4 * result.run.best.standard_error < 0.1


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
@pytest.mark.parametrize("time_s", [6, 9, 14, 22, 30])
def test_a_noisy_run_that_is_stopped_has_a_fair_estimate(time_s):
    result = minimize(slightly_noisy, BOX[:3], evaluations=200, events=[dowsn.Event(time_s, "stop")])
    assert result.run.ended_by == "stop"
    assert result.run.best.standard_error
    assert result.fun == pytest.approx(sphere(result.x), abs=0.08)


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
@pytest.mark.parametrize("more", [3, 25])
def test_a_short_resume_keeps_the_estimate(more, tmp_path):
    first = minimize(slightly_noisy, BOX[:3], out=tmp_path / "run")
    second = minimize(slightly_noisy, BOX[:3], out=tmp_path / "run", evaluations=120 + more, resume=True)
    assert second.nfev == first.nfev + 5 * more
    assert second.run.best.standard_error
    assert second.fun == pytest.approx(sphere(second.x), abs=0.04)


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
def test_a_target_that_is_reached_under_faint_noise_is_not_hidden_by_an_old_estimate():
    result = minimize(lambda x: sphere(x) + 1e-7 * np.random.normal(), BOX[:3], evaluations=400, target=1e-3)
    assert result.fun <= 1e-3


@pytest.mark.parametrize("faulty", [1, 2, 5])
@pytest.mark.parametrize("fault", [lambda x: -1.0, lambda x: sphere(x) - 50], ids=["stuck", "offset"])
def test_a_mote_that_computes_another_function_is_named_and_not_taken_for_noise(faulty, fault):
    result = minimize(lambda x: (fault if dowsn.current_mote().id == faulty else sphere)(x), evaluations=40)
    assert not result.success
    assert f"mote {faulty} gave" in result.message
    assert result.run.best.standard_error is None


@pytest.mark.filterwarnings("ignore:the best value did not repeat")
@pytest.mark.parametrize("seed", range(4))
def test_noise_with_two_outcomes_is_not_taken_for_motes_that_differ(seed):
    assert minimize(lambda x: sphere(x) + (np.random.random() < 0.5), nodes=2, seed=seed).success


def under_many_constraints(count, **settings):
    """Only the last binds, and puts the minimum of 1/3 at (2/3, 2/3, 2/3)."""
    limits = np.linspace(3, 2, count)
    return minimize(sphere, BOX[:3], constraints=lambda x: x.sum() - limits, evaluations=30, **settings)


def test_frames_grow_no_faster_than_the_number_of_constraints():
    few, many = under_many_constraints(250), under_many_constraints(1000)
    assert many.fun == pytest.approx(1 / 3, abs=1e-5)
    assert many.run.radio.sent <= 4 * few.run.radio.sent


def test_the_values_of_many_constraints_arrive_despite_loss():
    assert under_many_constraints(300, loss=0.3).fun == pytest.approx(1 / 3, abs=1e-5)


def test_too_many_constraints_are_refused_at_the_first_evaluation():
    with pytest.raises(dowsn.RunError, match="team takes at most 2,000 constraints") as caught:
        under_many_constraints(2001)
    assert sum(node.evaluations for node in caught.value.result.nodes) <= 5


@pytest.mark.parametrize("log_scale", [False, True])
def test_whole_variables_are_paid_for_once_and_the_run_ends_with_the_last(log_scale):
    result = minimize(sphere, [(1, 6)] * 3, integrality=True, log_scale=log_scale, history=True)
    assert result.run.ended_by == "converged"
    assert result.success
    assert result.fun == 0
    assert result.nfev - repeats(result) == 6**3
    assert repeats(result) <= 2 + 5


def test_whole_and_continuous_variables_are_searched_together():
    result = minimize(
        lambda x: valley(x - [2, 0, -3, 0, 0, 0]), integrality=[1, 0, 1, 0, 0, 0], evaluations=500
    )
    assert result.x == pytest.approx([3, 1, -2, 1, 1, 1], abs=1e-3)


@pytest.mark.parametrize("digits", [17, 6])
def test_it_follows_an_equality_and_stops_at_an_inequality(digits):
    constraints = [
        {"type": "eq", "fun": lambda x: float(f"{x @ x - 1:.{digits}g}")},
        {"type": "ineq", "fun": lambda x: 0.1 - x[0]},
    ]
    result = minimize(lambda x: float(f"{sphere(x):.{digits}g}"), BOX[:4], constraints=constraints)
    assert result.success
    assert result.x == pytest.approx([0.1, *[0.33**0.5] * 3], abs=3e-3)
    assert result.fun == pytest.approx(0.81 + 3 * (1 - 0.33**0.5) ** 2, abs=2e-5)


def test_only_motes_that_need_them_load_team_and_scipy():
    program = """if True:
        import sys, dowsn
        dowsn.run(dowsn.Scenario(evaluations=20, in_process=True))
        assert not {"scipy", "dowsn_node.algorithms.team.mote"} & set(sys.modules)
        dowsn.minimize(lambda x: x @ x, [(-1, 1)] * 2, evaluations=50, in_process=True)
        assert "scipy" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", program], check=True)
