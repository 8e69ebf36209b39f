"""`dowsn run` and `dowsn resume`."""

import contextlib
import signal
from pathlib import Path
from typing import Any

import click

from dowsn.cli import options
from dowsn.cli.options import FAILURE, INTERRUPTION, PATH, json_option, setting_options
from dowsn.launch.launcher import Launcher, check_capacity, to_stderr
from dowsn.records import folders
from dowsn.result import result_of
from dowsn.scenario.fields import Scenario
from dowsn.scenario.resolve import Resolved, resolve
from dowsn_broker.checkpoint import FAILED, FINISHED, INTERRUPTED
from dowsn_broker.record.folder import DATABASE


@click.command(short_help="Run a swarm of motes.")
@click.argument("file", metavar="[SCENARIO.toml]", type=PATH, required=False)
@setting_options(options.FLAGS)
@json_option
def run(file: Path | None, as_json: bool, **flags: Any) -> int:
    """Run a swarm: a radio broker, and one process for each mote.

    Flags override the file. The defaults are the paper's DOWSN-SA.

    \b
    Examples:
      dowsn run
      dowsn run --problem ackley --dim 25 --nodes 10 --seed 1
      dowsn run --layout line --mac aloha --loss 0.2 --json
      dowsn run --forever                 then, elsewhere: dowsn add
      dowsn run runs/NAME/scenario.toml   repeats a recorded run
    """
    resolved = resolve(options.scenario_from(file, flags))
    check_capacity(resolved)
    return see_through(resolved, folders.create(resolved), as_json)


@click.command(short_help="Carry on an interrupted or crashed run.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@setting_options(["speed", "in_process"], defaults=False)
@json_option
def resume(directory: Path | None, as_json: bool, **flags: Any) -> int:
    """Carry on an interrupted or crashed run, by default the newest.

    Each mote goes on from its recorded best, with the budget and energy that it had left.
    """
    from dowsn.cli.summary import show

    changes, directory = options.given(flags), folders.find(directory)
    with folders.opened(directory) as record:
        saved = record.checkpoint()
    if saved.state == FINISHED:
        to_stderr(f"the run in {directory} has finished already")
        show(result_of(saved), directory, as_json)
        return 0
    resolved, claim = folders.reopen(directory, changes)
    check_capacity(resolved)
    return see_through(resolved, claim, as_json)


def see_through(resolved: Resolved, claim: folders.Claim, as_json: bool) -> int:
    for line in (_headline(resolved.scenario), *resolved.remarks):
        to_stderr(line)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    launcher = Launcher(resolved, claim)
    with contextlib.suppress(KeyboardInterrupt), launcher:
        from dowsn.cli import progress  # loaded while the processes boot

        progress.follow(launcher)
    for number in (signal.SIGINT, signal.SIGTERM):  # nothing is left to do but to show the result
        signal.signal(number, signal.SIG_IGN)
    from dowsn.cli.summary import show

    result = result_of(launcher.latest)
    show(result, claim.folder if (claim.folder / DATABASE).exists() else None, as_json, brief=True)
    if result.state == FAILED:
        to_stderr(f"dowsn: {result.error}")
    return {FINISHED: 0, FAILED: FAILURE, INTERRUPTED: INTERRUPTION}.get(result.state, INTERRUPTION)


def _headline(scenario: Scenario) -> str:
    motes = f"{scenario.algorithm} on {scenario.nodes} mote{'s' * (scenario.nodes > 1)}"
    where = "in one process" if scenario.in_process else "as processes"
    problem = f"{scenario.problem} in {scenario.dim} variables ({scenario.arithmetic})"
    return f"{problem}, {motes} {where}, seed {scenario.seed}"


COMMANDS = (run, resume)
