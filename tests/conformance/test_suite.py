"""The suite itself: its cases cover every feature, its answers are right, and its accounts can fail."""

import contextlib
import dataclasses
import shutil
import sqlite3
from types import SimpleNamespace

import pytest
import scipy.optimize

import dowsn
from dowsn.conformance import accounts, answers
from dowsn.conformance.cases import outcome_of
from dowsn.conformance.features import ROUND, Draft, draw_case
from dowsn.conformance.sweep import formulations_for
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.models import MODELS
from dowsn_node.algorithms import ALGORITHMS
from dowsn_node.formulations import FORMULATIONS
from dowsn_node.formulations.shared import reference as shared
from dowsn_node.formulations.sums import reference as sums


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("start", [0, 7 * ROUND])
def test_a_round_has_every_radio_way_of_listening_event_and_feature(formulation, start, monkeypatch):
    mote = SimpleNamespace(energy=SimpleNamespace(energy_mj=10))
    monkeypatch.setattr(Draft, "calm", SimpleNamespace(time_s=10, nodes=[mote]))

    algorithm = next(name for name in ALGORITHMS if formulation in formulations_for(name))
    cases = [draw_case(algorithm, formulation, seed) for seed in range(start, start + ROUND)]

    kinds = {event.kind for case in cases for event in case.settings["events"]}
    features = {name for case in cases for name in case.features}
    assert {case.settings["radio"] for case in cases} == set(MODELS)
    assert {case.settings["duty_cycling"] for case in cases} == set(DUTY_CYCLING)
    assert {case.settings["nodes"] for case in cases} == {1, 2, 3, 4}
    assert kinds == {"join", "remove", "move", "outage", "lost", "rejoin", "stop", "crash"}
    assert features == set(Draft(algorithm, formulation, 0).reference.FEATURES)
    assert any("battery" in case.settings for case in cases)


@pytest.mark.parametrize("features", [(), ("inequality",), ("equality",)])
def test_the_shared_answer_is_scipys(features):
    problem = shared.problem(3, [1], features)
    keywords = problem.keywords()

    found = scipy.optimize.minimize(
        keywords["fun"], [0, 0], method="SLSQP", constraints=keywords.get("constraints", ()), tol=1e-14
    )

    assert problem.distance(found.x, [1]) < 1e-5


@pytest.mark.parametrize("features", [(), ("slope",)])
def test_the_answer_of_a_sum_is_scipys_for_the_motes_that_are_left(features):
    problem = sums.problem(3, [1, 2, 3], features)

    found = scipy.optimize.minimize(problem.value, [0] * problem.variables, args=([1, 3],))

    assert problem.distance(found.x, [1, 3]) < 1e-5
    assert problem.distance(found.x, [1, 2, 3]) > 1e-3


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    case = Draft("rs", "shared", 1, settings={"battery": 1.0}).case()
    return outcome_of(case, tmp_path_factory.mktemp("run"))


@pytest.mark.parametrize(
    ("check", "damage", "words"),
    [
        (accounts.times_add_up, "UPDATE states SET time_us = 1 WHERE time_us = 0", "mote 1's state times"),
        (accounts.frames_add_up, "DELETE FROM frames WHERE number = 2", "radio.sent"),
        (accounts.frames_add_up, "INSERT INTO drops VALUES (5, 1, 20)", "radio.dropped_busy"),
        (accounts.frames_add_up, "UPDATE frames SET lost = '[9]' WHERE number = 2", "radio.lost"),
        (accounts.frames_add_up, "UPDATE states SET x_m = 900 WHERE node = 2", "expected outcomes of frame"),
        (answers.rerun_repeats, "UPDATE motes SET adopted = adopted + 1", "adopted"),
    ],
)
def test_a_record_that_disagrees_with_the_result_fails(outcome, tmp_path, check, damage, words):
    folder = shutil.copytree(outcome.record.folder, tmp_path / "run")
    with contextlib.closing(sqlite3.connect(folder / "run.db")) as database, database:
        database.execute(damage)

    assert words in next(check(dataclasses.replace(outcome, record=dowsn.load(folder))))


@pytest.mark.parametrize(("part", "field"), [("energy", "energy_mj"), ("battery", "remaining_mah")])
def test_energy_that_is_off_by_a_millionth_fails(outcome, part, field):
    mote = outcome.result.run.nodes[0]
    right = getattr(mote, part)
    wrong = dataclasses.replace(right, **{field: getattr(right, field) * 1.000001})
    run = dataclasses.replace(outcome.result.run, nodes=[dataclasses.replace(mote, **{part: wrong})])
    damaged = dataclasses.replace(outcome, result=dataclasses.replace(outcome.result, run=run))

    assert list(accounts.energy_adds_up(outcome)) == []
    assert field in next(accounts.energy_adds_up(damaged))
