"""Flags that several commands share, and the exit codes."""

import contextlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal, TypeVar

import click

from dowsn.errors import InputError
from dowsn.launch import addresses, keys
from dowsn.records import folders
from dowsn.scenario.declaration import Setting
from dowsn.scenario.overrides import with_overrides
from dowsn.scenario.search_space import Flags
from dowsn.scenario.settings import SETTINGS, Scenario
from dowsn.support.values import Boolean, Choice
from dowsn_broker.record.folder import SCENARIO
from dowsn_node.runtime.connection import BrokerAccess

FAILURE, USAGE, INTERRUPTION = 1, 2, 130
FLAGS = [name for name in SETTINGS if name != "events"]
PATH = click.Path(path_type=Path, readable=False)

F = TypeVar("F", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
run_option = click.option(
    "--run", type=PATH, metavar="DIR", help="The run's folder.  [default: the newest run]"
)
keys_option = click.option("--keys", type=PATH, metavar="DIR", help="The keys from `dowsn keygen`.")
insecure_option = click.option(
    "--insecure", is_flag=True, help="Do without keys: whoever reaches the port can join, listen and control."
)


class _SwitchOption(click.Option):
    """An on/off flag that help shows briefly as --[no-]NAME, since --no- only overrides a file."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str]:
        return f"--[no-]{self.opts[0][2:]}", self.help or ""


def flag(name: str) -> str:
    """Return a setting's flag, such as --eval-cost for `eval_cost`."""
    return f"--{name.replace('_', '-')}"


def metavar(setting: Setting) -> str | None:
    """Return the placeholder that help shows for a setting's value, or None if it has none."""
    kind = setting.kind
    return setting.metavar or ("|".join(kind.names) if isinstance(kind, Choice) else None)


def setting_options(names: Iterable[str], *, defaults: bool = True) -> Callable[[F], F]:
    """Return a decorator that gives a command a flag for each of these settings.

    The command receives None for a flag that is not given. `defaults` says whether help shows the defaults.
    """

    def decorate(command: F) -> F:
        for name in reversed(list(names)):
            setting = SETTINGS[name]
            text = setting.help
            if isinstance(setting.kind, Choice) and setting.metavar:
                text += f" The names: {', '.join(setting.kind.names)}."
            if setting.usual and defaults:
                text += f"  [default: {setting.usual}]"
            if isinstance(setting.kind, Boolean):
                option = click.option(
                    f"{flag(name)}/--no-{flag(name)[2:]}", cls=_SwitchOption, default=None, help=text
                )
            elif isinstance(setting.kind, Flags):  # given alone, it marks every variable
                option = click.option(
                    flag(name), metavar=metavar(setting), is_flag=False, flag_value="1", help=text
                )
            else:
                option = click.option(flag(name), metavar=metavar(setting), help=text)
            command = option(command)
        return command

    return decorate


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the settings whose flags were given, with their values checked and parsed."""
    return {
        name: SETTINGS[name].kind.check(flag(name), value)
        for name, value in flags.items()
        if value is not None
    }


def scenario_from(file: Path | None, flags: dict[str, Any]) -> Scenario:
    """Return the scenario in a file or a run's folder, or the default one, with the flags applied."""
    changes = given(flags)
    with contextlib.suppress(OSError):  # `Scenario.load` below reports the problem
        if file and (file / SCENARIO).is_file():
            file /= SCENARIO
    return with_overrides(Scenario.load(file) if file else Scenario(), changes)


def access_to(broker: str, key_folder: Path | None, role: Literal["mote", "control"]) -> BrokerAccess:
    """Return the endpoint and keys for connecting in this role, from --broker and --keys."""
    return keys.access(key_folder, role, addresses.of_broker(broker))


def folder_from(argument: Path | None, option: Path | None) -> Path:
    """Return the folder that the DIR argument or --run names, or else that of the newest run."""
    if argument and option and argument != option:
        raise InputError(f"two runs are named, {argument} and {option}: name one")
    return folders.find(argument or option)
