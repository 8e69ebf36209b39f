import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dowsn import InputError, Scenario
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.resolve import resolve
from dowsn.scenario.settings import SETTINGS, from_table, to_toml
from dowsn.support.text import parse_toml
from dowsn.support.values import Integer, Number

NUMERIC = [name for name, setting in SETTINGS.items() if isinstance(setting.kind, Number | Integer)]
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["time", "kind", "id", "at"]), inner),
    max_leaves=5,
)


@pytest.mark.parametrize("name", NUMERIC)
def test_a_number_is_taken_up_to_its_limits_and_no_further(name):
    kind = SETTINGS[name].kind
    for limit in (kind.low, kind.high):
        assert getattr(Scenario(**{name: str(limit)}), name) == limit
    beyond = math.nextafter(kind.low, -math.inf), math.nextafter(kind.high, math.inf)
    for value in (*beyond, math.nan, "nan", math.inf, 10**5000, True, "", "1,5", [1]):
        with pytest.raises(InputError, match=f"^{name} must be {kind.allowed}, not "):
            Scenario(**{name: value})


@pytest.mark.parametrize("name", SETTINGS)
@settings(max_examples=20)
@given(value=ANYTHING)
def test_any_value_is_taken_in_a_stable_form_or_refused_in_one_line(name, value):
    try:
        scenario = from_table({name: value})
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert dataclasses.replace(scenario) == scenario


def test_values_are_taken_as_people_and_numpy_write_them():
    table = {"Problem": " F3 ", "imitation-rate": "0.5", "dim": np.int64(4), "evaluations": 1e3}

    assert from_table(table) == Scenario(problem="ackley", imitation_rate=0.5, dim=4, evaluations=1000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "is empty"),
        ("node = 3", "unknown key 'node': did you mean 'nodes'?"),
        ('mac = "tdma-x"', "choose from csma, cca, aloha"),
        ("dim = 2.5", "dim must be a whole number"),
        ('sink = "no"', "sink must be true or false"),
        ("eval-cost = 1\neval_cost = 2", "eval_cost is given twice"),
        ("format = 4\nnovelty = 1", "has format 4 and this release reads up to 3"),
        ("format = 0", "format must be"),
        ("[events]\ntime = 1", "each an [[events]] table"),
        ('[[events]]\ntime = 1\nkind = "stop"\nnodes = 3', "`nodes` must stand above the first [[events]]"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_cause(tmp_path, text, cause):
    (path := tmp_path / "bad.toml").write_text(text)

    with pytest.raises(InputError) as refusal:
        Scenario.load(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    "table", [{}, {"forever": True}, {"clock": "wall"}, {"dim": 99, "evaluations": 7, "target": 0.1 + 0.2}]
)
def test_a_resolved_scenario_gives_the_same_plan_from_its_toml(table):
    first = resolve(Scenario(**table))
    second = resolve(from_table(parse_toml(to_toml(first.scenario))))

    assert (second.scenario, second.plan) == (first.scenario, first.plan)


def test_the_folder_is_not_recorded_so_that_a_rerun_gets_its_own():
    assert "out" not in parse_toml(to_toml(Scenario(out="here")))


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ({"duration": 5, "evaluations": 9}, {"forever": True}),
        ({"forever": True}, {"duration": 5}),
        ({"speed": "max", "in_process": True}, {"clock": "wall"}),
    ],
)
def test_a_flag_takes_back_what_it_rules_out_and_leaves_the_rest(file, flags):
    assert with_overrides(Scenario(dim=3, **file), flags) == Scenario(dim=3, **flags)
