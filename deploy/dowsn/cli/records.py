"""Commands that read a record."""

from pathlib import Path

import click

from dowsn.cli.options import PATH
from dowsn.launch.launcher import to_stderr
from dowsn.records import export as exports
from dowsn.records import folders
from dowsn.records.tables import TABLES
from dowsn.scenario.kinds import Choice


@click.command(short_help="Write a run's record as CSV or JSON Lines.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@click.option(
    "--format", "kind", metavar="|".join(exports.FORMATS), help="[default: by --out's ending, or csv]"
)
@click.option("--out", type=PATH, metavar="PATH", default="-", help="A file or folder.  [default: stdout]")
@click.option("--table", metavar="NAME", help=f"Only one of {', '.join(TABLES)}.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
def export(directory: Path | None, kind: str | None, out: Path, table: str | None, force: bool) -> None:
    """Write a run's record, by default the newest, as CSV or JSON Lines.

    CSV fills a folder with a file for each table. A single .csv file gets one table, by default the
    improvements. JSON Lines go to one file, each line naming its table.

    \b
    Examples:
      dowsn export runs/NAME --format csv --out tables
      dowsn export runs/NAME --table energy --out energy.csv
      dowsn export runs/NAME --format jsonl --out run.jsonl
    """
    ending = out.suffix.lower().removeprefix(".")
    kind = Choice(exports.FORMATS).check("format", kind or (ending if ending in exports.FORMATS else "csv"))
    table = table and Choice(TABLES).check("table", table)
    if written := exports.export(folders.find(directory), kind, out, table, force=force):
        to_stderr(f"wrote {written[0]}" if len(written) == 1 else f"wrote {len(written)} tables in {out}")


COMMANDS = (export,)
