"""The types of the settings `hardware` and `battery`, and what they come to in a plan."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, prefix_errors, short_repr
from dowsn.support.text import parse_toml, read_text
from dowsn.support.values import Choice, File, Number, bad_value_error, normal_keys
from dowsn_broker.radio.hardware import PROFILES, Hardware
from dowsn_broker.simulation.plan import Plan

DEFAULT_HARDWARE = "telosb"
_PROFILE = Choice(PROFILES, {"sky": "telosb", "tmote-sky": "telosb"})
_CURRENT = Number(0, 1e6)
_LIMITS = dict.fromkeys(Hardware._fields, _CURRENT) | {
    "voltage": Number(0.1, 1000),
    "speed": Number(1e-3, 1e6),
}
_JOULES = {"J": 1.0, "mJ": 1e-3, "kJ": 1e3, "Wh": 3600.0, "mWh": 3.6}
_MAH = {"mAh": 1.0, "Ah": 1000.0}


class HardwareSetting(File):
    """The type of the setting `hardware`: a profile's name, a file, or the values that such a file holds.

    A record stores the values, so repeating a recorded run does not need the file.
    """

    allowed = f"{_PROFILE.allowed}, a TOML file, or a table of {', '.join(Hardware._fields)}"

    def check(self, name: str, value: Any) -> Any:
        if isinstance(value, Hardware):
            value = value._asdict()
        if isinstance(value, Mapping):
            with prefix_errors(name):
                return _profile_of(value)
        if isinstance(value, str) and not re.search(r"[./]", value):
            return _PROFILE.check(name, value)
        path = super().check(name, value)
        return path if re.search(r"[./]", path) else f"./{path}"

    def from_folder(self, value: Any, folder: Path) -> Any:
        is_file = isinstance(value, str) and value not in PROFILES
        return Path(super().from_folder(value, folder)) if is_file else value


def hardware_of(value: Any) -> Hardware:
    """Return the profile that a checked value of the setting `hardware` stands for, reading its file."""
    if isinstance(value, Hardware):
        return value
    if value in PROFILES:
        return PROFILES[value]
    with prefix_errors(value):
        return _profile_of(parse_toml(read_text(Path(os.path.expanduser(value)))))  # noqa: PTH111


def _profile_of(table: Mapping[str, Any]) -> Hardware:
    values = normal_keys(table, Hardware._fields)
    needed = [name for name in Hardware._fields if name not in Hardware._field_defaults]
    if missing := [name for name in needed if name not in values]:
        verb = "is" if len(missing) == 1 else "are"
        raise InputError(f"{', '.join(missing)} {verb} missing: a profile needs {', '.join(needed)}")
    return Hardware(**{name: _LIMITS[name].check(name, value) for name, value in values.items()})


class BatterySetting:
    """The type of the setting `battery`. An energy becomes a number of joules, and a charge text in mAh.

    A charge stays one, since its energy depends on the hardware's voltage.
    """

    _AMOUNT = Number(1e-6, 1e12)
    allowed = f"joules from 0.000001 to 10^12, or an amount in {', '.join([*_MAH, *_JOULES])}"

    def check(self, name: str, value: Any) -> float | str:
        found = re.fullmatch(r"(.*[\d.])\s*([^\W\d][^\d]*?)\s*", value) if isinstance(value, str) else None
        number, unit = found.groups() if found else (value, "J")
        # Case matters only where it tells milli from mega.
        spellings = {each.lower(): each for each in (*_JOULES, *_MAH)}
        if unit.lower() not in spellings or unit.startswith(("MJ", "MW")):
            units = ", ".join([*_MAH, *_JOULES])
            raise InputError(f"{name} has the unknown unit {short_repr(unit)}: use one of {units}")
        unit = spellings[unit.lower()]
        try:
            amount = self._AMOUNT.check(name, Number().check(name, number) * (_JOULES | _MAH)[unit])
        except InputError:
            raise bad_value_error(name, self, value) from None
        return amount if unit in _JOULES else f"{amount:.15g}mAh"


def battery_mj(battery: float | str | None, hardware: Hardware) -> float | None:
    """Return the energy in a checked value of the setting `battery`, or None if there is no battery."""
    if isinstance(battery, str):
        return float(battery.removesuffix("mAh")) * hardware.mj_per_mah
    return battery and battery * 1000


def check_until(plan: Plan) -> None:
    """Raise InputError if the plan waits for a death that cannot come."""
    if not plan.until:
        return
    if not plan.battery_mj:
        raise InputError("until waits for a battery to run out: give battery too, such as 2500mAh")
    sleeps_out = plan.task.evaluations and not plan.task.duration_us
    if sleeps_out and plan.battery_mj > plan.hardware.energy_mj(lpm_us=2**51):
        raise InputError(
            "a mote that has spent its evaluations would sleep on this battery for over 70 years: "
            "give a duration, or leave out evaluations"
        )
