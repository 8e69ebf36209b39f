"""The command `dowsn export`, which writes a run's record as CSV, JSON Lines or pcap."""

from pathlib import Path

import click

from dowsn.cli.options import PATH, folder_from, run_option
from dowsn.errors import InputError
from dowsn.records import export as exports
from dowsn.records.tables import TABLES
from dowsn.support.console import to_stderr
from dowsn.support.values import Choice


@click.command(short_help="Write a run's record as CSV, JSON Lines or pcap.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@click.option(
    "--format",
    "kind",
    metavar="|".join(exports.FORMATS),
    help="The files' format.  [default: by --out's ending, or csv]",
)
@click.option("--out", type=PATH, metavar="PATH", default="-", help="A file or folder.  [default: stdout]")
@click.option("--table", metavar="NAME", help=f"Only one of {', '.join(TABLES)}.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@run_option
def export(
    directory: Path | None, run: Path | None, kind: str | None, out: Path, table: str | None, force: bool
) -> None:
    """Write a run's record, by default the newest, as CSV, JSON Lines or pcap.

    CSV fills a folder with a file for each table. A single .csv file, or stdout, gets one table, by
    default the improvements. JSON Lines go to one file, each line naming its table. pcap holds the
    frames, for Wireshark.

    \b
    Examples:
      dowsn export runs/NAME --format csv --out tables
      dowsn export runs/NAME --table energy --out energy.csv
      dowsn export runs/NAME --format jsonl --out run.jsonl
      dowsn export runs/NAME --format pcap --out run.pcap
    """
    kind = _format_of(out) if kind is None else Choice(exports.FORMATS).check("format", kind)
    table = None if table is None else Choice(TABLES).check("table", table)
    if written := exports.export(folder_from(directory, run), kind, out, table, force=force):
        to_stderr(f"wrote {written[0]}" if len(written) == 1 else f"wrote {len(written)} tables in {out}")


def _format_of(out: Path) -> str:
    """Return the export format that the ending of `out` implies, which is CSV for a folder or stdout."""
    ending = out.suffix.lower().removeprefix(".")
    if ending in exports.FORMATS:
        return ending
    if ending.isalpha() and not out.is_dir():  # a file was meant, but CSV would make a folder of it
        raise InputError(f"the ending of {out} names no format: give --format {'|'.join(exports.FORMATS)}")
    return "csv"


COMMANDS = (export,)
