"""`dowsn dashboard`, and what `--dashboard` adds to the commands that run a swarm."""

import contextlib
import os
import signal
from pathlib import Path

import click

from dowsn.cli.options import PATH, folder_from, run_option
from dowsn.dashboard.host import Dashboard
from dowsn.errors import RunError, printable
from dowsn.records import folders
from dowsn.support import shell
from dowsn.support.console import to_stderr
from dowsn.support.values import Integer

port_option = click.option(
    "--port",
    metavar="N",
    callback=lambda _, __, value: None if value is None else Integer(0, 65535).check("--port", value),
    help="The dashboard's port, on 127.0.0.1.  [default: a free one]",
)


@click.command(short_help="Watch and steer a run in a browser, or replay one.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@port_option
@run_option
def dashboard(directory: Path | None, run: Path | None, port: int | None) -> None:
    """Serve a page that shows a run, by default the newest, and print its address.

    A live run can be steered there. A finished or crashed one is replayed. Ctrl-C ends the dashboard and
    leaves the run alone.

    \b
    Examples:
      dowsn dashboard
      dowsn dashboard runs/NAME --port 8050     remotely: ssh -L 8050:127.0.0.1:8050 HOST
    """
    with Dashboard(port) as page:
        folder = folder_from(directory, run)
        folders.query(folder, lambda record: record.checkpoint())  # raises an error if it holds no run
        page.serve(folder)
        to_stderr(f"serving the run in {printable(str(folder))} until Ctrl-C")
        click.echo(page.url)
        _serve_until_interrupted(page)


def after_the_run(page: Dashboard, folder: Path, may_stay: bool) -> None:
    """Keep the dashboard up for a replay until Ctrl-C, if `may_stay` and a user is at the terminal.

    Otherwise, as in a script, wait only until an open page has fetched the end of the run.
    """
    if may_stay and _is_in_foreground():
        to_stderr(f"the dashboard stays up for a replay until Ctrl-C: {page.url}")
        with contextlib.suppress(KeyboardInterrupt, RunError):  # neither changes how the run ended
            _serve_until_interrupted(page)
    else:
        page.serve_the_end()
    to_stderr(f"to replay the run: {shell.command('dowsn', 'dashboard', folder)}")


def _serve_until_interrupted(page: Dashboard) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    page.wait()


def _is_in_foreground() -> bool:
    """Return whether the output goes to a terminal on which Ctrl-C would reach this process."""
    try:
        return all(os.tcgetpgrp(descriptor) == os.getpgrp() for descriptor in (1, 2))
    except OSError:
        return False


COMMANDS = (dashboard,)
