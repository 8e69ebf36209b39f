"""The commands that show or change a running swarm: status, add, remove, move, pause, speed and stop."""

from pathlib import Path

import click

from dowsn.cli.options import PATH
from dowsn.cli.summary import print_json, show
from dowsn.cli.target import TargetRun, targeted
from dowsn.errors import printable
from dowsn.records import folders
from dowsn.result import Result
from dowsn.result.motes import Node
from dowsn.support.console import to_stderr
from dowsn_node.formulations.evidence import RUNNING

_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
_folder_argument = click.argument("directory", metavar="[DIR]", type=PATH, required=False)


def _report(result: Result, as_json: bool, line: str) -> None:
    """Print the result as JSON if `as_json` is set, or else print `line`."""
    if as_json:
        print_json(result)
    else:
        click.echo(line)


def _mote_name(node: Node) -> str:
    """Return how a message names a mote: by its id, and by its label if it has one."""
    return f"mote {node.id}" + (f" ({printable(node.label)})" if node.label else "")


@click.command(short_help="Show a live, finished or crashed run.")
@_folder_argument
@targeted
def status(directory: Path | None, target: TargetRun, as_json: bool) -> None:
    """Show a live, finished or crashed run, from its record."""
    target = target.in_folder(directory)
    result = folders.query(target.folder, folders.result_in) if target.folder else target.remote().status()
    show(result, target.folder, as_json)


@click.command(short_help="Add motes to a running swarm.")
@click.option("--count", default="1", metavar="N", show_default=True, help="Motes to add.")
@click.option("--algorithm", metavar="NAME", help="What they run.  [default: the run's]")
@click.option("--at", metavar="X,Y", help="Where they stand, in metres.  [default: beside a running mote]")
@click.option(
    "--host",
    metavar="[USER@]HOST[:PORT]",
    help="Where to start them, through ssh.  [default: by the broker, or on the run's Dask workers]",
)
@targeted
def add(
    count: str, algorithm: str | None, at: str | None, host: str | None, target: TargetRun, as_json: bool
) -> None:
    """Start motes in a running swarm, and print their ids once they have joined.

    \b
    Example:
      dowsn add --count 3 --algorithm ispo --at 10,-20
    """
    nodes, result = target.remote().add(count, algorithm, at, host)
    if as_json:
        print_json(result, added=nodes)
    else:
        click.echo("\n".join(map(str, nodes)))


@click.command(short_help="Remove motes from a running swarm.")
@click.argument("ids", metavar="ID|LABEL...", nargs=-1, required=True)
@targeted
def remove(ids: tuple[str, ...], target: TargetRun, as_json: bool) -> None:
    """End motes at their next ticks. What they found stays in the result."""
    remote = target.remote()
    nodes = remote.ids_of(ids, to_stderr)
    result = remote.remove(nodes)
    lines = [
        f"{_mote_name(node)} {'leaves at its next tick' if node.state == RUNNING else f'is {node.state}'}"
        for node in result.nodes
        if node.id in nodes
    ]
    _report(result, as_json, "\n".join(lines))


@click.command(short_help="Move a mote.", context_settings=_NEGATIVE_NUMBERS)
@click.argument("node", metavar="ID|LABEL")
@click.argument("position", metavar="X Y [Z]", nargs=-1, required=True)
@targeted
def move(node: str, position: tuple[str, ...], target: TargetRun, as_json: bool) -> None:
    """Move a mote to a position in metres."""
    place = ",".join(position)
    remote = target.remote()
    (moved,) = remote.ids_of([node], to_stderr)
    result = remote.move(moved, place)
    mote = next(each for each in result.nodes if each.id == moved)
    _report(result, as_json, f"{_mote_name(mote)} is at {place}")


@click.command(short_help="Hold the virtual clock.")
@_folder_argument
@targeted
def pause(directory: Path | None, target: TargetRun, as_json: bool) -> None:
    """Hold the virtual clock until `dowsn speed` lets it go on."""
    result = target.in_folder(directory).remote(begun=False).pause()
    _report(result, as_json, f"paused at {result.time_s:.2f} s: `dowsn speed 1` lets it go on")


@click.command(
    short_help="Set the virtual clock's speed, or end a pause.", context_settings=_NEGATIVE_NUMBERS
)
@click.argument("factor", metavar="X|max")
@targeted
def speed(factor: str, target: TargetRun, as_json: bool) -> None:
    """Run on at X times real time, or as fast as possible."""
    _report(target.remote(begun=False).speed(factor), as_json, f"running at speed {factor}")


@click.command(short_help="End a running swarm.")
@_folder_argument
@targeted
def stop(directory: Path | None, target: TargetRun, as_json: bool) -> None:
    """End the run at the motes' next ticks, and show its result."""
    target = target.in_folder(directory)
    result = target.remote(begun=False).stop()
    if result.state == RUNNING:
        to_stderr("the run ends once each mote has finished its evaluation")
    show(result, target.folder, as_json)


COMMANDS = (status, add, remove, move, pause, speed, stop)
