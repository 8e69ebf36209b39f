"""The settings of hardware, batteries and duty cycling, and the period that a channel can carry."""

import pytest

from dowsn import InputError, Scenario
from dowsn.errors import Caution
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.resolve import resolve
from dowsn.scenario.settings import from_table, to_toml
from dowsn.support.text import parse_toml

PROFILE = "voltage = 2\ncpu_ma = 4\nlpm_ma = 0.001\ntx_ma = 9\nrx_ma = 8\n"


@pytest.mark.parametrize(
    ("given", "joules"),
    [
        (5, 5),
        ("1e3", 1000),
        ("5 J", 5),
        ("2kJ", 2000),
        ("2500mAh", 27_000),
        ("2.5 Ah", 27_000),
        ("1e3 mah", 10_800),
        ("1Wh", 3600),
    ],
)
def test_a_battery_is_an_energy_or_a_charge(given, joules):
    assert resolve(Scenario(battery=given)).plan.battery_mj == pytest.approx(1000 * joules)


def test_a_profile_from_a_file_is_found_beside_its_scenario_and_recorded_by_value(tmp_path):
    (tmp_path / "mote.toml").write_text(PROFILE + "speed = 5")
    (tmp_path / "s.toml").write_text('hardware = "mote.toml"\nbattery = "1mAh"\ndim = 5')
    first = resolve(Scenario.load(tmp_path / "s.toml"))
    (tmp_path / "mote.toml").unlink()
    assert (first.plan.battery_mj, first.plan.task.eval_cost_us) == (7200, (8150 + 5 * 2510) / 5)
    assert resolve(from_table(parse_toml(to_toml(first.scenario)))).plan == first.plan


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PROFILE.replace("rx_ma = 8", ""), "rx_ma is missing"),
        (PROFILE.replace("9", "-9"), "tx_ma must be a number from 0 to 1,000,000, not -9"),
        (PROFILE.replace("cpu_ma", "cpu"), "unknown key 'cpu': did you mean 'cpu_ma'?"),
        (PROFILE + "speed = 0", "speed must be"),
        ("", "voltage, cpu_ma, lpm_ma, tx_ma, rx_ma are missing"),
    ],
)
def test_a_bad_profile_is_refused_with_its_name_and_cause(tmp_path, text, cause):
    (path := tmp_path / "mote.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        resolve(Scenario(hardware=path))
    assert str(refusal.value).startswith(f"{path}: {cause}")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"battery": "2500mA"}, "battery has the unknown unit 'mA': use one of mAh, Ah, J"),
        ({"battery": "3MJ"}, "unknown unit 'MJ'"),
        ({"battery": "-1mAh"}, "battery must be"),
        ({"battery": "2,500mAh"}, "battery must be"),
        ({"hardware": "z2"}, "unknown hardware 'z2'"),
        ({"check_rate": 4}, "check-rate is for duty-cycling contikimac, and this is ideal"),
        ({"duty_cycling": "contikimac", "slotframe": 3}, "slotframe is for duty-cycling tsch"),
        ({"duty_cycling": "contikimac", "mac": "aloha"}, "takes the mac csma or cca, not aloha"),
        ({"duty_cycling": "tsch", "mac": "csma"}, "tsch has its own medium access"),
        ({"degree": 5}, "degree is for the layout uniform"),
        ({"until": "all-dead"}, "give battery too"),
        ({"until": "all-dead", "battery": 1e9, "evaluations": 5}, "for over 70 years"),
    ],
)
def test_settings_that_cannot_be_used_are_refused(flags, cause):
    with pytest.raises(InputError, match=cause):
        resolve(with_overrides(Scenario(), flags))


@pytest.mark.parametrize(
    "flags",
    [
        {"hardware": "cc2650"},
        {"duty_cycling": "tsch"},
        {"layout": "grid"},
        {"until": "first-death"},
    ],
    ids=str,
)
def test_a_flag_on_a_record_gives_what_it_gives_on_the_scenario(flags):
    scenario = Scenario(seed=1, duty_cycling="contikimac", layout="uniform", period=9, battery="1mAh")
    on_record, on_scenario = (with_overrides(each, flags) for each in (resolve(scenario).scenario, scenario))
    assert resolve(on_record).plan == resolve(on_scenario).plan


def test_a_cost_of_an_evaluation_that_the_user_set_is_not_scaled():
    assert resolve(with_overrides(Scenario(dim=3, eval_cost=1), {"hardware": "z1"})).scenario.eval_cost == 1


@pytest.mark.parametrize(
    ("way", "nodes", "period_s"),
    [
        ("ideal", 200, 0.25),
        ("always-on", 5, 0.25),
        ("always-on", 200, 3.36),
        ("tsch", 5, 1.75),
        ("contikimac", 5, 3.282),
    ],
)
def test_a_default_period_is_stretched_where_the_traffic_cannot_fit(way, nodes, period_s):
    resolved = resolve(Scenario(duty_cycling=way, nodes=nodes, layout="clique"))
    assert resolved.scenario.period == period_s
    assert [f"stretched to {period_s:g} s" in each for each in resolved.remarks] == [True] * (period_s > 0.25)
    assert not resolve(resolved.scenario).remarks


def test_a_period_that_the_user_set_is_kept_with_a_caution():
    resolved = resolve(Scenario(duty_cycling="tsch", layout="clique", period=0.25))
    (caution,) = resolved.remarks
    assert resolved.scenario.period == 0.25
    assert isinstance(caution, Caution)
    assert "needs 140% of the channel" in caution
    assert "--period 1.75 would fit" in caution
