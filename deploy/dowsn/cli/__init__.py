"""The `dowsn` command: its group of subcommands, and the mapping of errors to exit codes."""

import gc
import os
import sys
from typing import NoReturn

import click

from dowsn.cli import dashboard, examples, export, live, manual, report, run, study
from dowsn.cli.options import FAILURE, INTERRUPTION, USAGE
from dowsn.errors import DowsnError, InputError, MultipleInputErrors, printable, unknown_name_error
from dowsn.support.console import to_stderr


class _Commands(click.Group):
    """A command group that lists its commands in the order added, and suggests one for a misspelt name."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if not args[0].startswith("-") and args[0] not in self.commands and not ctx.resilient_parsing:
            raise unknown_name_error("command", args[0], self.commands)
        return super().resolve_command(ctx, args)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="dowsn", prog_name="dowsn")
def dowsn() -> None:
    """Distributed optimization in wireless sensor networks: real mote processes on an emulated radio.

    Begin with `dowsn run`. Each command has its own --help.
    """


for _module in (run, live, dashboard, manual, study, report, export, examples):
    for _command in _module.COMMANDS:
        dowsn.add_command(_command)


def main() -> NoReturn:
    """Run the command line, print any error without a traceback, and exit with the matching code."""
    gc.freeze()  # the interpreter's exit then skips what the imports have made
    try:
        code = dowsn.main(prog_name="dowsn", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        code = 0
    except click.ClickException as error:
        code = _report_error(" ".join(error.format_message().split()), USAGE)
    except MultipleInputErrors as error:
        code = _report_error("\ndowsn: ".join(map(printable, error.faults)), USAGE)
    except InputError as error:
        code = _report_error(printable(str(error)), USAGE)
    except DowsnError as error:
        code = _report_error(str(error), FAILURE)
    except (click.Abort, KeyboardInterrupt):
        code = INTERRUPTION
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # otherwise the flush at exit would fail again
        code = FAILURE if isinstance(error, BrokenPipeError) else _report_error(str(error), FAILURE)
    sys.exit(code or 0)


def _report_error(message: str, code: int) -> int:
    """Print an error message on standard error, and return the exit code `code`."""
    to_stderr(f"dowsn: {message}")
    return code
