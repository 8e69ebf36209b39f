"""How a setting is declared, and how those of the radio and the formulations become fields of `Scenario`."""

import dataclasses
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from dowsn.support.values import Boolean, Integer, Number, ValueType
from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.models import LINKS, MODELS
from dowsn_broker.radio.models.base import RANGE, RadioModel, RadioSetting
from dowsn_node.formulations import FORMULATIONS, formulation

T = TypeVar("T", bound=type)

RADIO_SETTINGS = {
    name: (*model.all_settings(), *(["links"] if name == LINKS else [])) for name, model in MODELS.items()
}
"""The names of the settings that each radio model takes."""
ALL_RADIO_SETTINGS = sorted({name for names in RADIO_SETTINGS.values() for name in names})
DUTY_SETTINGS = {name: tuple(each.name for each in way.settings) for name, way in DUTY_CYCLING.items()}
"""The names of the settings that each way of duty cycling takes."""
ALL_DUTY_SETTINGS = sorted({name for names in DUTY_SETTINGS.values() for name in names})


class Default:
    """The mark of a default value, for a setting whose being given at all changes another's default."""


class DefaultNumber(Default, float):
    pass


class DefaultText(Default, str):
    pass


@dataclass(frozen=True)
class Setting:
    """The values that a setting takes, and its text in `--help`, `help(Scenario)` and the reference."""

    kind: ValueType
    metavar: str | None
    help: str
    usual: str
    """The default as the help shows it, which is a phrase if it depends on other settings."""
    recorded: bool = True
    """Whether the setting is written to a recorded run's `scenario.toml`."""


def setting(
    default: Any, kind: ValueType, metavar: str | None, help: str, usual: str = "", *, recorded: bool = True
) -> Any:
    """Return the dataclass field that declares a setting."""
    if not usual and default and default is not True:
        usual = default if isinstance(default, str) else f"{default:g}"
    declared = Setting(kind, metavar, help, usual, recorded)
    return dataclasses.field(default=default, metadata={"setting": declared})


def with_radio_settings(scenario: T) -> T:
    """Add a field to the class for each setting that a radio model or a way of duty cycling declares."""
    models = {name: list(model.all_settings().values()) for name, model in MODELS.items()}
    _add_fields(scenario, "radio", "radio model", models)
    ways = {name: list(way.settings) for name, way in DUTY_CYCLING.items()}
    _add_fields(scenario, "duty_cycling", "way of duty cycling", ways)
    return scenario


def with_formulation_switches(scenario: T) -> T:
    """Add a switch to the class for each formulation that no setting of its own chooses."""
    annotations = list(scenario.__annotations__.items())
    for name, switch in FORMULATIONS.items():
        if switch and not hasattr(scenario, switch):
            setattr(
                scenario, switch, setting(False, Boolean(), None, f"The run {formulation(name).rules.aim}.")
            )
            annotations.insert([each for each, _ in annotations].index("jac"), (switch, bool))
    scenario.__annotations__ = dict(annotations)
    return scenario


def _add_fields(scenario: type, after: str, kind: str, owners: Mapping[str, list[RadioSetting]]) -> None:
    """Add a field for each setting of these owners, behind the field `after`, which chooses among them."""
    annotations = list(scenario.__annotations__.items())
    declared: dict[str, RadioSetting] = {}
    for owner, settings in owners.items():
        for each in settings:
            if hasattr(scenario, each.name) or declared.setdefault(each.name, each) != each:
                raise TypeError(
                    f"the {kind} {owner} declares the setting {each.name}, which exists already: "
                    "choose another name, or import the other model's declaration"
                )
    for name, each in declared.items():
        takers = [owner for owner, settings in owners.items() if each in settings]
        text = each.help + ("" if len(takers) == len(owners) else f" For {', '.join(takers)}.")
        values = Integer(int(each.low), int(each.high)) if each.whole else Number(each.low, each.high)
        setattr(scenario, name, setting(None, values, each.metavar, text, _default_in_words(each)))
    place = [name for name, _ in annotations].index(after) + 1
    annotations[place:place] = [
        (name, (int if each.whole else float) | None) for name, each in declared.items()
    ]
    scenario.__annotations__ = dict(annotations)


def described(settings: Mapping[str, Setting]) -> str:
    """Return the section of a docstring that lists these settings."""
    lines = ["    Args:"]
    for name, each in settings.items():
        text = f"{name}: {each.help} It takes {each.kind.allowed}."
        text += f" Default: {each.usual}." if each.usual else ""
        lines.append(textwrap.fill(text, 100, initial_indent=" " * 8, subsequent_indent=" " * 12))
    return "\n".join(lines)


def _default_in_words(declared: RadioSetting) -> str:
    if declared is RANGE:
        usual_m = RadioModel.default_range_m
        others = {name: model.default_range_m for name, model in MODELS.items()}
        words = [f"{range_m:g} for {name}" for name, range_m in others.items() if range_m != usual_m]
        return ", or ".join([f"{usual_m:g}", *words])
    return declared.usual if declared.default is None else f"{declared.default:g}"
