"""What takes `success` away, and what a result must say although it keeps it."""

import math

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import dowsn

HERE = {"seed": 1, "in_process": True, "progress": False}
LEAST_AREA_M2 = 5e-7
DIAMETER_M = math.sqrt(4 * LEAST_AREA_M2 / math.pi)


def area(diameter):
    return math.pi * diameter[0] ** 2 / 4


def squared_error(x, reading):
    return (x[0] - reading) ** 2


class Scripted:
    """Gives the estimate 4 for its first 30 ticks and then `last`, and evaluates nothing."""

    last = 4.0

    def __init__(self, context):
        self.ticks, self.estimate, self.converged = 0, [4.0], False

    def ask(self):
        return None

    def tell(self, fitness):
        pass

    def send(self):
        return []

    def receive(self, frames):
        self.ticks += 1
        if self.ticks > 30:
            self.estimate, self.converged = [self.last], True


class Straying(Scripted):
    last = 7.0


class Claiming:
    """Evaluates 1 and then 2 for ever, and calls `claim` a local minimum."""

    claim = 2.0

    def __init__(self, context):
        self.x, self.local_minimum = 1.0, None

    def ask(self):
        return [self.x]

    def tell(self, fitness):
        self.x, self.local_minimum = 2.0, [self.claim]

    def send(self):
        return []

    def receive(self, frames):
        pass


class Outdone(Claiming):
    claim = 1.0


def test_a_claim_counts_only_at_the_best_point(tmp_path):
    given = {"fun": lambda x: (x[0] - 2) ** 2, "bounds": [(0, 5)], "evaluations": 30, **HERE}
    right = dowsn.minimize(**given, algorithm=Claiming, out=tmp_path / "run")
    outdone = dowsn.minimize(**given, algorithm=Outdone)
    silent = dowsn.minimize(**given, algorithm="rs")

    assert (right.converged, outdone.converged, silent.converged) == (True, False, False)
    assert dowsn.load(tmp_path / "run").result.to_dict()["converged"] is True
    assert right.message == "The motes spent their evaluations; a local descent converged at x."
    assert "more evaluations" in outdone.message
    assert outdone.success
    assert silent.message == "The motes spent their evaluations."


def test_more_evaluations_are_not_advised_when_the_duration_ends_the_run():
    result = dowsn.minimize(lambda x: (x[0] - 2) ** 2, [(0, 5)], algorithm=Outdone, duration=1, **HERE)
    assert result.message.endswith("so a longer duration may find a better point.")


def test_a_run_that_evaluates_nothing_has_no_success():
    result = dowsn.minimize(sum, [(0, 1)], algorithm="rs", battery="0.1mJ", eval_cost=2, **HERE)
    assert (result.nfev, result.success, result.converged) == (0, False, False)
    assert "no point was evaluated" in result.message


def test_a_sum_above_one_that_was_measured_has_no_success():
    given = (squared_error, [(0, 10)], [3.0, 5.0])
    kept = dowsn.minimize_sum(*given, algorithm=Scripted, **HERE)
    strayed = dowsn.minimize_sum(*given, algorithm=Straying, **HERE)

    assert (kept.fun, kept.success, kept.converged) == (2, True, True)
    assert (strayed.fun, strayed.success, strayed.converged) == (20, False, False)
    assert "the sum is 20 here, and the run had measured 2 elsewhere" in strayed.message


@pytest.mark.parametrize(("change_s", "is_right"), [(15, False), (math.inf, True)])
def test_readings_that_are_changed_in_place_before_a_stop(change_s, is_right):
    buffer = [10.0]

    def sensed(mote):
        buffer[0] = 60.0 if mote.time_s > change_s else 10.0
        return buffer

    result = dowsn.minimize_sum(
        lambda x, own: squared_error(x, own[0]),
        [(0, 90)],
        sensed,
        **{"nodes": 2, "forever": True, "speed": "max", "events": [dowsn.Event(15.6, "stop")], **HERE},
    )
    assert result.x[0] == pytest.approx(10)
    assert result.success is is_right


def test_readings_that_were_taken_once_and_would_now_differ_get_a_warning():
    moved = [dowsn.Event(5, "move", id=1, at=(0, 24))]
    with pytest.warns(UserWarning, match="data now gives others on 1 of 2 motes"):
        dowsn.minimize_sum(
            squared_error, [(0, 40)], lambda mote: mote.position[1], nodes=2, events=moved, **HERE
        )


def test_a_source_of_readings_that_can_be_read_only_once_is_no_fault():
    stream = iter([3.0, 5.0])
    result = dowsn.minimize_sum(squared_error, [(0, 40)], lambda _: next(stream), nodes=2, **HERE)
    assert result.x[0] == pytest.approx(4)
    assert result.message == "The motes converged."


@pytest.mark.parametrize("algorithm", ["team", "3some"])
@pytest.mark.parametrize(
    "constraints",
    [
        lambda d: LEAST_AREA_M2 - area(d),
        NonlinearConstraint(area, LEAST_AREA_M2, np.inf),
        [lambda d: d[0] - 1, {"type": "ineq", "fun": lambda d: area(d) - LEAST_AREA_M2}],
    ],
)
def test_a_constraint_in_square_metres_needs_its_own_tolerance(algorithm, constraints, tmp_path):
    given = {"constraints": constraints, "algorithm": algorithm, "nodes": 2, "evaluations": 150, **HERE}
    with pytest.warns(UserWarning, match="set constraint_tolerance to 5e-13"):
        loose = dowsn.minimize(sum, [(1e-5, 1e-2)], **given)
    tight = dowsn.minimize(
        sum, [(1e-5, 1e-2)], constraint_tolerance=5e-13, history=True, out=tmp_path, **given
    )

    assert not loose.converged
    assert tight.x[0] == pytest.approx(DIAMETER_M, rel=1e-2)
    assert area(tight.x) >= LEAST_AREA_M2 - 5e-13
    history = dowsn.load(tmp_path).result.history
    assert list(history.feasible) == [LEAST_AREA_M2 - area(x) <= 5e-13 for x in history.x]


def test_a_wide_tolerance_admits_points_that_the_default_would_not():
    given = {"constraints": lambda x: 1 + x[0], "algorithm": "rs", "evaluations": 20, **HERE}
    assert not dowsn.minimize(sum, [(0, 1)], **given).success
    with pytest.warns(UserWarning, match="small beside the tolerance of 1.5"):
        assert dowsn.minimize(sum, [(0, 1)], constraint_tolerance=1.5, **given).run.best.feasible


def test_the_first_exception_of_each_type_is_shown(tmp_path):
    def solver(x):
        if x[0] > 2:
            raise ValueError("did not converge")
        return x[0]

    def limit(x):
        return {}["stress"] if x[0] < 1 else -1

    result = dowsn.minimize(
        solver,
        [(0, 3)],
        constraints=limit,
        on_error="worst",
        algorithm="rs",
        evaluations=20,
        out=tmp_path,
        **HERE,
    )
    assert "ValueError: did not converge (test_verdict.py, line" in result.message
    assert "KeyError: 'stress'" in result.message
    assert "KeyError" in dowsn.load(tmp_path).result._repr_html_()


def test_a_mote_that_differs_is_named_and_noise_is_not():
    def stuck(x):
        return -1.0 if dowsn.current_mote().id == 3 else float(x @ x)

    given = {"bounds": [(-1, 1)] * 2, "algorithm": "3some", "evaluations": 100, "verify": True, **HERE}
    faulty = dowsn.minimize(stuck, **given)
    with pytest.warns(UserWarning, match="did not repeat"):
        noisy = dowsn.minimize(lambda x: x @ x + np.random.normal(), **given)

    assert not faulty.success
    assert "mote 3 repeated -1, and motes 1, 2, 4, 5 gave" in faulty.message
    assert noisy.success
    assert not noisy.converged


def test_a_small_limit_on_a_quantity_of_many_magnitudes_is_noticed_and_a_resume_mends_it(tmp_path):
    given = {
        "fun": lambda x: x[0] / 1e6 + x[1] * 1e6,
        "bounds": [(1, 1e8), (1e-12, 1e-3)],
        "constraints": lambda x: 1e-6 - x[0] * x[1],
        **{"log_scale": True, "out": tmp_path, "resume": True, **HERE},
    }
    with pytest.warns(UserWarning, match="set constraint_tolerance to 1e-12"):
        assert not dowsn.minimize(**given, evaluations=60).converged
    with pytest.warns(UserWarning, match="no old fitness is trusted"):
        result = dowsn.minimize(**given, evaluations=200, constraint_tolerance=1e-12)
    assert result.fun == pytest.approx(2e-3, rel=1e-3)


def test_a_cost_that_is_given_as_residuals_gets_a_warning():
    given = {"bounds": [(0, 10)], "data": [[3.0, 4.0], [5.0, 9.0]], "residuals": True, **HERE}
    with pytest.warns(UserWarning, match="residuals squares it again"):
        dowsn.minimize_sum(lambda x, own: sum((x[0] - each) ** 2 for each in own), **given)
    assert dowsn.minimize_sum(lambda x, own: x[0] - own[0], **given).message == "The motes converged."


def test_a_fit_says_why_it_has_no_standard_errors():
    fit = dowsn.minimize_sum(lambda x, own: x - own, [(0, 10)], [3.0], residuals=True, **HERE)
    assert fit.standard_errors is None
    assert "the residuals are too few" in fit.message


class Tireless(Scripted):
    """Mote 1 evaluates until its budget is spent, and never converges."""

    def __init__(self, context):
        super().__init__(context)
        self.is_busy = context.node == 1

    def ask(self):
        return [4.0] if self.is_busy else None

    def receive(self, frames):
        if not self.is_busy:
            super().receive(frames)


def test_a_budget_that_ends_on_one_mote_is_named():
    result = dowsn.minimize_sum(
        squared_error, [(0, 10)], [3.0, 5.0], algorithm=Tireless, evaluations=20, **HERE
    )
    assert result.run.ended_by == "converged"
    assert result.message.endswith("give more evaluations.")
