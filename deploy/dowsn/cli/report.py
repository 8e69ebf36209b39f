"""The command `dowsn report`, which draws a run or a study as an HTML page."""

from pathlib import Path

import click

from dowsn.cli.options import PATH, folder_from, run_option
from dowsn.support import extras
from dowsn.support.console import to_stderr


@click.command(short_help="Draw a run or a study: one HTML page, and its figures.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@click.option("--out", type=PATH, metavar="DIR", help="The report's folder.  [default: DIR/report]")
@run_option
def report(directory: Path | None, run: Path | None, out: Path | None) -> None:
    """Draw a study or a run, by default the newest run, as far as it has come.

    The report is one HTML file that needs no network, with each figure as PNG and SVG beside it. It
    replaces an earlier report, and no other file.

    \b
    Examples:
      dowsn report
      dowsn report runs/NAME --out figures
      dowsn report paper
    """
    extras.require("report", "dowsn report")
    from dowsn.report import output
    from dowsn.study import store

    source = folder_from(directory, run)
    if source.name == store.DATABASE and store.is_study(source.parent):
        source = source.parent
    if store.is_study(source):
        from dowsn.report.of_study import page_of
    else:
        from dowsn.report.of_run import page_of
    page = page_of(source)
    click.echo(output.write(page, out or source / "report", to_stderr))


COMMANDS = (report,)
