"""Seeded runs give the results that are pinned in tests/reference/pins. The README there has the rules."""

import json
import warnings

import pytest

from tests.reference.pinned_runs import PINS, RUNS, read_pin, this_platform, values_of

VERDICT = ("success", "state", "ended_by", "best.feasible", "counted")
ANSWER = ("x", "fun", "constr_violation")


def differences(pinned, now):
    """Return a line for each value that differs in any bit. JSON writes a float with all of them."""
    texts = {name: (json.dumps(pinned.get(name)), json.dumps(now.get(name))) for name in pinned | now}
    return [f"{name}: pinned {old}, now {new}" for name, (old, new) in texts.items() if old != new]


def large_differences(pinned, now, tolerance):
    """Return a line for each part of the verdict that differs, and of the answer that is out of tolerance."""
    names = [name for name in VERDICT if now.get(name) != pinned.get(name)]
    names += [name for name in ANSWER if now[name] != pytest.approx(pinned[name], abs=tolerance, nan_ok=True)]
    return [f"{name}: pinned {pinned.get(name)}, now {now.get(name)}" for name in names]


@pytest.mark.parametrize("name", RUNS)
def test_a_seeded_run_gives_its_pinned_result(shell, name):
    pin, now, tolerance = read_pin(name), values_of(RUNS[name]), RUNS[name].tolerance
    if tolerance is None or pin["platform"] == this_platform():
        lines = differences(pin["values"], now)
    else:
        warnings.warn("pins from an unlike platform are compared within a tolerance", stacklevel=1)
        lines = large_differences(pin["values"], now, tolerance)
    if lines:
        pytest.fail("\n".join(lines), pytrace=False)


def test_every_pin_has_a_run():
    assert {path.stem for path in PINS.iterdir()} == set(RUNS)
