"""Cases that DOWSN itself fails. Each is a strict expected failure, so mending its fault ends the excuse."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
import pytest

import dowsn
from dowsn.conformance import accounts, answers
from dowsn.conformance.cases import Case, outcome_of
from dowsn.conformance.features import Draft
from dowsn.conformance.sweep import faults_of
from tests.conformance import classes


def fault(reason, raises=AssertionError):
    return pytest.mark.xfail(strict=True, raises=raises, reason=reason)


@dataclasses.dataclass(frozen=True)
class Known:
    """A problem in a user's own units. The distance is the largest error of a variable, over its `scale`."""

    given: dict
    answer: list
    scale: object = 1.0
    true_value: Callable | None = None
    noise: float = 0.0

    def keywords(self):
        return self.given

    def value(self, x, motes):
        if self.true_value:
            return self.true_value(x)
        cost, data = self.given["fun"], self.given.get("data")
        return math.fsum(cost(x, data[mote]) for mote in motes) if data else cost(x)

    def violation(self, x):
        return 0.0

    def distance(self, x, motes):
        return float(np.max(np.abs(np.subtract(x, self.answer)) / self.scale))

    def estimate_distance(self, mote, estimate, motes):
        return self.distance(estimate, motes)


def answer_is_right_or_doubted(outcome):
    if outcome.result.success:
        yield from answers.answer_is_right(outcome)


def faults_in(algorithm, problem, check=answer_is_right_or_doubted, accuracy=0.01, **settings):
    return faults_of(Case(algorithm, problem, {"seed": 1} | settings, accuracy), [check])


def drafted(algorithm, formulation, features=(), events=(), **settings):
    return Draft(algorithm, formulation, 1, features=features, settings=settings, events=list(events)).case()


def squared_error(x, reading):
    return (x[0] - reading) ** 2


# Answers in real units


def test_the_thinnest_wire_with_an_area_in_square_metres():
    given = {"fun": sum, "bounds": [(1e-5, 1e-2)], "constraints": lambda d: 5e-7 - math.pi * d[0] ** 2 / 4}
    diameter = math.sqrt(4 * 5e-7 / math.pi)

    assert (
        faults_in(
            "team", Known(given, [diameter], diameter), nodes=2, evaluations=60, constraint_tolerance=1e-13
        )
        == {}
    )


@fault("tally stops at a bound, with success, where the answer is tiny beside the bounds' width")
def test_the_rate_of_rare_events():
    gaps_s = {1: [9e4, 2e5], 2: [4e4, 1.5e5], 3: [1.1e5, 1e4]}

    def surprise(rate, own):
        return sum(rate[0] * gap - math.log(rate[0]) for gap in own)

    assert (
        faults_in("tally", Known({"fun": surprise, "bounds": [(1e-9, 1)], "data": gaps_s}, [1e-5], 1e-5))
        == {}
    )


@pytest.mark.slow
@fault("tally ends far from the minimum, with success, where the coordinates are large beside the field")
def test_a_source_in_map_coordinates():
    corner = np.array([4e5, 5.5e6])
    source = corner + np.array([35, 60])
    places = corner + np.array([[0, 0], [90, 10], [20, 95], [80, 85], [50, 5], [5, 55]])
    data = {mote: places[mote - 1 :: 3] for mote in (1, 2, 3)}

    def misfit(x, own):
        return sum((math.dist(x, place) - math.dist(source, place)) ** 2 for place in own)

    given = {"fun": misfit, "bounds": [(0, 1e6), (5e6, 6e6)], "data": data}
    assert faults_in("tally", Known(given, source), accuracy=0.05) == {}


@pytest.mark.slow
@fault("tally does not solve linear least squares whose columns are not centred")
def test_a_parabola_in_the_calendar_year():
    truth = np.array([0.02, -78.0, 76_400.0])
    years = {mote: np.arange(1990.0 + mote, 2024, 2) for mote in (1, 2)}

    def misfit(x, own):
        return float((np.polyval(x - truth, own) ** 2).sum())

    given = {"fun": misfit, "bounds": [(-1, 1), (-1e3, 1e3), (-1e6, 1e6)], "data": years}
    assert faults_in("tally", Known(given, truth, abs(truth)), answers.answer_is_right) == {}


@pytest.mark.slow
def test_a_limit_on_the_largest_of_ten_loads():
    loads = np.linspace(4, 50, 10)
    given = {"fun": sum, "bounds": [(0.5, 10)] * 10, "constraints": lambda x: max(loads / x**3) - 1}

    assert faults_in("team", Known(given, np.cbrt(loads), np.cbrt(loads)), accuracy=0.05, x0=[6] * 10) == {}


@pytest.mark.slow
def test_a_start_beside_the_minimum():
    def valley(x):
        return float(100 * ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((x - 1) ** 2).sum())

    given = {"fun": valley, "bounds": [(-25, 25)] * 20, "x0": 1 + 0.25 * np.sin(np.arange(20))}
    assert faults_in("team", Known(given, [1] * 20), accuracy=0.5, evaluations=100) == {}


@pytest.mark.slow
def test_five_hundred_constraints():
    def bowl(x):
        return float(x @ x + x.sum() ** 2)

    given = {"fun": bowl, "bounds": [(-4, 5)] * 3, "constraints": lambda x: 1 - x.sum() - np.arange(500)}
    assert faults_in("team", Known(given, [1 / 3] * 3), target=1.334) == {}


@pytest.mark.slow
def test_a_mote_with_a_stuck_sensor():
    def measured(x):
        return -2.0 if dowsn.current_mote().id == 2 else float(((x - 2) ** 2).sum())

    given = {"fun": measured, "bounds": [(-5, 5)] * 3, "evaluations": 200}
    assert faults_in("team", Known(given, [2] * 3), accuracy=0.1) == {}


# `fun` and `success`


@pytest.mark.slow
def test_noise_with_an_equality():
    def fun_is_a_fair_mean(outcome):
        if outcome.result.run.best.standard_error is None:
            yield "expected a standard error, got none"
        yield from answers.fun_is_the_value_at_x(outcome)

    assert faults_of(drafted("team", "shared", ("noise", "equality")), [fun_is_a_fair_mean]) == {}


@pytest.mark.slow
def test_a_resume_with_a_changed_noisy_objective(tmp_path):
    def case_with(floor, evaluations):
        def true_value(x):
            return floor + float(x @ x)

        given = {"fun": lambda x: true_value(x) + np.random.normal(0, 0.1), "bounds": [(-3, 4)] * 2}
        leader_leaves = dowsn.Event(19, "remove", id=1)  # while it holds an estimate
        settings = {"seed": 1, "evaluations": evaluations, "verify": True, "events": [leader_leaves]}
        return Case("team", Known(given, [0, 0], true_value=true_value, noise=0.1), settings, 1)

    outcome_of(case_with(floor=0, evaluations=100), tmp_path)
    outcome = outcome_of(case_with(floor=20, evaluations=130), tmp_path)

    assert list(answers.fun_is_the_value_at_x(outcome)) == []


def test_batteries_that_last_for_no_evaluation():
    case = drafted("rs", "shared", battery=1e-4, eval_cost=2)

    assert faults_of(case, [answers.success_has_an_answer]) == {}


# Readings that change


def test_a_stop_soon_after_the_readings_change():
    given = {"fun": squared_error, "bounds": [(0, 90)], "data": lambda mote: 60 if mote.time_s > 15 else 10}
    settings = {"nodes": 2, "forever": True, "speed": "max", "events": [dowsn.Event(16.5, "stop")]}

    assert faults_in("tally", Known(given, [60]), **settings) == {}


# Resumes


def test_a_rerun_after_a_resume_of_motes_that_compute_while_they_listen():
    case = drafted(classes.Silent, "shared", events=[dowsn.Event(2, "stop")], duty_cycling="tsch")

    assert faults_of(case, [answers.rerun_repeats]) == {}


def test_a_rerun_after_a_resume_of_a_sum_whose_motes_all_leave():
    removals = [dowsn.Event(62, "remove", id=mote) for mote in (1, 2, 3)]
    case = drafted("tally", "sums", events=[dowsn.Event(30, "stop"), *removals])

    assert faults_of(case, [answers.rerun_repeats]) == {}


def test_a_stop_at_a_seventh_of_a_second():
    assert faults_of(drafted("rs", "shared", events=[dowsn.Event(1 / 7, "stop")])) == {}


# Frames


@fault("frames that are offered while earlier ones are still queued vanish, and no counter shows them")
def test_more_frames_than_the_channel_carries():
    class Chatty(classes.Silent):
        def send(self):
            return [bytes(120)] * 6

    case = drafted(Chatty, "shared", duty_cycling="tsch", period=0.25)

    assert faults_of(case, [accounts.offered_frames_are_counted]) == {}


def test_frames_that_the_channel_carries_are_all_counted():
    assert faults_of(drafted(classes.Flooding, "sums"), [accounts.offered_frames_are_counted]) == {}
