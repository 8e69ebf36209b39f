"""`dowsn.check_algorithm` on a user's classes: sound ones pass, and each mistake is found and named."""

import ast
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import dowsn
from dowsn.conformance.sweep import formulations_for
from tests.conformance import classes

EXAMPLES = Path(__file__).parents[2] / "deploy" / "examples"
CLIMBER = f"{EXAMPLES / 'hill_climber.py'}:HillClimber"


def failure_of(algorithm, **keywords):
    with pytest.raises(AssertionError) as caught:
        dowsn.check_algorithm(algorithm, **keywords)
    assert isinstance(caught.value, dowsn.DowsnError)
    return str(caught.value)


def failed_checks(message):
    return re.findall(r"^(\w+) fails in \d+ of", message, re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [classes.RandomSearch, classes.HillClimber, classes.Silent, classes.Flooding, CLIMBER],
    ids=["random search", "help", "silent", "flooding", "example"],
)
def test_a_sound_but_weak_class_passes_by_default(algorithm):
    assert dowsn.check_algorithm(algorithm) is None


def test_it_leaves_no_file_and_says_nothing(tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    dowsn.check_algorithm(CLIMBER, seed=1, cases=1)

    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr() == ("", "")
    assert recwarn.list == []


@pytest.mark.parametrize(
    ("algorithm", "formulation", "seed", "check", "words"),
    [
        (classes.AsksOnePoint, "shared", 0, "answer_is_right", "expected an x within 0.2"),
        (classes.GoesUphill, "shared", 0, "answer_is_right", "expected an x within 0.2"),
        (classes.DrawsFromTheSystem, "shared", 0, "rerun_repeats", "from the rerun"),
        (classes.SeedsFromTheClock, "shared", 0, "rerun_repeats", "from the rerun"),
        (classes.HasNoSeed, "shared", 0, "rerun_repeats", "from the rerun"),
        (classes.KeepsStateInItsClass, "shared", 0, "rerun_repeats", "from the rerun"),
        (classes.CrashesOnRestart, "shared", 1, "run_finishes", "has no attribute 'trial'"),
        (classes.CrashesOnConstraints, "shared", 0, "run_finishes", "OverflowError"),
        (classes.ConvergesAtAWrongEstimate, "shared", 0, "answer_is_right", "expected an estimate"),
        (classes.FlattersItsEstimate, "shared", 0, "fun_is_the_value_at_x", "got 2.99"),
        (classes.CrashesAlone, "sums", 3, "run_finishes", "ZeroDivisionError"),
        (classes.EstimatesWrongly, "sums", 1, "answer_is_right", "success=True"),
        (classes.EstimatesOnItsOwn, "sums", 2, "answer_is_right", "expected an estimate"),
        (classes.HidesThatAMoteLeft, "sums", 0, "answer_is_right", "success=True"),
    ],
)
def test_a_mistake_fails_its_own_check_in_a_case_of_the_default_sweep(
    algorithm, formulation, seed, check, words
):
    message = failure_of(algorithm, formulation=formulation, seed=seed, cases=1)

    assert message.startswith(f"{algorithm.__name__} fails the conformance suite.")
    assert failed_checks(message) == [check]
    assert words in message


def test_the_failure_gives_settings_and_keywords_that_repeat_the_case():
    message = failure_of(classes.CrashesOnRestart, cases=2)
    call = ast.parse(f"f({re.search('to repeat it: (.*)', message)[1]})", mode="eval").body
    keywords = {each.arg: ast.literal_eval(each.value) for each in call.keywords}

    assert re.search(r"settings: seed=1, .*radio=.*duty_cycling=", message)
    assert "kind='stop'" in message
    assert failure_of(classes.CrashesOnRestart, **keywords) == message.replace("1 of 2", "1 of 1")


def test_a_class_in_a_file_is_loaded_once_so_that_its_state_shows():
    message = failure_of(f"{classes.__file__}:KeepsStateInItsClass", cases=1)

    assert failed_checks(message) == ["rerun_repeats"]


def test_a_weak_class_fails_at_a_finer_accuracy():
    assert "within 1e-06" in failure_of(classes.RandomSearch, seed=1, cases=1, accuracy=1e-6)


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [(classes.RandomSearch, ["shared"]), (classes.Silent, ["shared"]), (classes.EstimatesWrongly, ["sums"])],
)
def test_a_class_without_a_spec_is_checked_on_what_it_is_meant_for(algorithm, expected):
    assert formulations_for(algorithm) == expected


def test_a_spec_decides_the_formulations():
    class Declared(classes.FlattersItsEstimate):
        spec = dowsn.AlgorithmSpec(formulations=("shared",))

    assert formulations_for(classes.FlattersItsEstimate) == ["sums"]
    assert formulations_for(Declared) == ["shared"]


def test_a_class_is_not_given_what_its_spec_refuses():
    class Unconstrained(classes.CrashesOnConstraints):
        spec = dowsn.AlgorithmSpec(refuses={"constraints": "knows only the bounds"})

    assert dowsn.check_algorithm(Unconstrained, cases=1) is None


def test_a_spec_that_names_no_known_formulation_is_refused():
    class Misspelt(classes.Flooding):
        spec = dowsn.AlgorithmSpec(formulations=("sum",))

    with pytest.raises(dowsn.InputError, match="the spec of Misspelt must list"):
        dowsn.check_algorithm(Misspelt)


def test_average_consensus_passes_the_cases_that_its_spec_takes():
    assert dowsn.check_algorithm(f"{EXAMPLES / 'average_consensus.py'}:AverageConsensus", cases=4) is None


@pytest.mark.parametrize(
    ("algorithm", "keywords", "cause"),
    [
        ("scuot", {}, "did you mean 'scout'"),
        (None, {}, "algorithm must be"),
        (classes.RandomSearch.__new__(classes.RandomSearch), {}, "algorithm must be"),
        (dict, {}, "it lacks ask"),
        ("missing.py:Climber", {}, "there is no file missing.py"),
        (f"{classes.__file__}:Floding", {}, "did you mean 'Flooding'"),
        ("scout", {"formulation": "sum"}, "did you mean 'sums'"),
        ("scout", {"formulation": "sums"}, "scout does not solve 'sums', only 'shared'"),
        (classes.RandomSearch, {"formulation": "sums"}, "RandomSearch does not solve 'sums'"),
        ("scout", {"cases": 0}, "cases must be a whole number from 1"),
        ("scout", {"seed": -1}, "seed must be a whole number from 0"),
        ("scout", {"seed": 2**32 - 1}, "seed must be a whole number from 0"),
        ("scout", {"accuracy": 0}, "accuracy must be a number"),
        ("scout", {"accuracy": float("nan")}, "accuracy must be a number"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(algorithm, keywords, cause):
    with pytest.raises(dowsn.InputError, match=cause):
        dowsn.check_algorithm(algorithm, **keywords)


@pytest.mark.slow
def test_importing_dowsn_loads_neither_the_suite_nor_numpy():
    code = "import dowsn, sys; print([n for n in sys.modules if n == 'numpy' or 'conformance.' in n])"

    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
