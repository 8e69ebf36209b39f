"""The command `dowsn examples`, which copies the examples out of the installed package."""

import os
from pathlib import Path

import click

from dowsn.cli.options import PATH
from dowsn.errors import DowsnError, InputError
from dowsn.support import shell

_PACKAGE = Path(__file__).parents[1]
_SOURCES = _PACKAGE / "examples", _PACKAGE.parent / "examples"  # in a wheel, and in a clone
_PATH_IN_CLONE = b"deploy/examples/"


@click.command(short_help="Copy the examples into a folder.")
@click.argument("directory", metavar="DIR", type=PATH)
def examples(directory: Path) -> None:
    """Copy the examples into DIR, which is made if need be. No file is overwritten.

    Each example opens with the commands that run it from that folder.

    \b
    Example:
      dowsn examples examples
      cd examples
      dowsn run carrier.toml
    """
    originals = _originals()
    try:
        new = {name: path for name, path in originals.items() if not os.path.lexists(directory / name)}
        for name in sorted(originals.keys() - new.keys()):
            if not (directory / name).is_file() or (directory / name).read_bytes() != _copy(originals[name]):
                raise InputError(
                    f"{directory / name} exists and differs from the example: move it, or name another folder"
                )
        for name in new:
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
        for name, original in new.items():
            (directory / name).write_bytes(_copy(original))
            if original.suffix == ".sh":
                mode = (directory / name).stat().st_mode
                may_run = (mode & 0o444) >> 2  # each read bit, moved to the execute bit beside it
                (directory / name).chmod(mode | may_run)
    except (FileExistsError, NotADirectoryError) as error:
        raise InputError(f"cannot make the folder {error.filename}: a file is in the way") from None
    except OSError as error:
        raise InputError(f"cannot copy the examples to {directory}: {error.strerror}") from None
    click.echo(f"The examples are in {directory}. Each opens with its commands. To begin:")
    click.echo(f"  {shell.command('cd', directory)}\n  dowsn run carrier.toml")


def _originals() -> dict[Path, Path]:
    """Return the examples' files by their paths within the examples' folder."""
    for source in _SOURCES:
        files = [path for path in source.rglob("*") if path.is_file() and path.parent.name != "__pycache__"]
        if files:
            return {path.relative_to(source): path for path in files}
    raise DowsnError(f"{_SOURCES[0]} is missing: install DOWSN again")


def _copy(original: Path) -> bytes:
    """Return an example's content, with its commands changed to work from the folder that it is in."""
    return original.read_bytes().replace(_PATH_IN_CLONE, b"")


COMMANDS = (examples,)
