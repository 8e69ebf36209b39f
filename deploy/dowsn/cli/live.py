"""Commands to a running swarm."""

import time
from pathlib import Path

import click

from dowsn.cli.options import PATH, folder_from, json_option, run_option
from dowsn.cli.summary import print_json, show
from dowsn.errors import InputError
from dowsn.launch.launcher import to_stderr
from dowsn.launch.remote import Remote
from dowsn.records import folders
from dowsn.result import Result, result_of
from dowsn_broker.checkpoint import FINISHED, RUNNING
from dowsn_broker.record.folder import is_alive

START_S = 120.0
_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}


def _remote(run: Path | None, *, begun: bool = True) -> Remote:
    """Waits for a run that is just starting: for its socket, and with `begun` for its first motes."""
    directory = folders.find(run)
    deadline_s = time.monotonic() + START_S
    while True:
        with folders.opened(directory) as record:
            saved = record.checkpoint()
        if saved.state == FINISHED:
            raise InputError(
                f"the run in {directory} has finished: to change a swarm while it runs, "
                "start it with --speed 1 or --forever"
            )
        if not is_alive(directory):
            raise InputError(f"the run in {directory} is not running: `dowsn resume {directory}` carries on")
        access = folders.control_access(directory)
        if access and (not begun or (saved.live and not saved.live.waiting_for)):
            return Remote(*access, lambda: is_alive(directory))
        if time.monotonic() > deadline_s:
            raise InputError(f"the run in {directory} has not started within {START_S:g} s")
        time.sleep(0.05)


def _report(result: Result, as_json: bool, line: str) -> None:
    if as_json:
        print_json(result)
    else:
        click.echo(line)


@click.command(short_help="Show a live, finished or crashed run.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@run_option
@json_option
def status(directory: Path | None, run: Path | None, as_json: bool) -> None:
    """Show a live, finished or crashed run, from its record."""
    directory = folder_from(directory, run)
    with folders.opened(directory) as record:
        result = result_of(record.checkpoint())
    show(result, directory, as_json)


@click.command(short_help="Add motes to a running swarm.")
@click.option("--count", default="1", metavar="N", show_default=True, help="Motes to add.")
@click.option("--algorithm", metavar="NAME", help="What they run.  [default: the run's]")
@click.option("--at", metavar="X,Y", help="Where they stand, in metres.  [default: beside a running mote]")
@run_option
@json_option
def add(count: str, algorithm: str | None, at: str | None, run: Path | None, as_json: bool) -> None:
    """Start motes in a running swarm, and print their ids once they have joined.

    \b
    Example:
      dowsn add --count 3 --algorithm ispo --at 10,-20
    """
    nodes, result = _remote(run).add(count, algorithm, at)
    if as_json:
        print_json(result, added=nodes)
    else:
        click.echo("\n".join(map(str, nodes)))


@click.command(short_help="Remove motes from a running swarm.")
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@run_option
@json_option
def remove(ids: tuple[str, ...], run: Path | None, as_json: bool) -> None:
    """End motes at their next ticks. What they found stays in the result."""
    result = _remote(run).remove(ids)
    lines = [
        f"mote {node.id} {'leaves at its next tick' if node.state == RUNNING else f'is {node.state}'}"
        for node in result.nodes
        if node.id in {float(given) for given in ids}
    ]
    _report(result, as_json, "\n".join(lines))


@click.command(short_help="Move a mote.", context_settings=_NEGATIVE_NUMBERS)
@click.argument("node", metavar="ID")
@click.argument("position", metavar="X Y [Z]", nargs=-1, required=True)
@run_option
@json_option
def move(node: str, position: tuple[str, ...], run: Path | None, as_json: bool) -> None:
    """Move a mote to a position in metres."""
    place = ",".join(position)
    _report(_remote(run).move(node, place), as_json, f"mote {node} is at {place}")


@click.command(short_help="Hold the virtual clock.")
@run_option
@json_option
def pause(run: Path | None, as_json: bool) -> None:
    """Hold the virtual clock until `dowsn speed` lets it go on."""
    result = _remote(run, begun=False).pause()
    _report(result, as_json, f"paused at {result.time_s:.2f} s: `dowsn speed 1` lets it go on")


@click.command(
    short_help="Set the virtual clock's speed, or end a pause.", context_settings=_NEGATIVE_NUMBERS
)
@click.argument("factor", metavar="X|max")
@run_option
@json_option
def speed(factor: str, run: Path | None, as_json: bool) -> None:
    """Run on at X times real time, or as fast as possible."""
    _report(_remote(run, begun=False).speed(factor), as_json, f"running at speed {factor}")


@click.command(short_help="End a running swarm.")
@run_option
@json_option
def stop(run: Path | None, as_json: bool) -> None:
    """End the run at the motes' next ticks, and show its result."""
    directory = folders.find(run)
    result = _remote(directory).stop()
    if result.state == RUNNING:
        to_stderr("the run ends once each mote has finished its evaluation")
    show(result, directory, as_json)


COMMANDS = (status, add, remove, move, pause, speed, stop)
