"""The commands `dowsn run` and `dowsn resume`, and the code that runs a swarm and shows its result."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from dowsn.cli import options
from dowsn.cli.dashboard import after_the_run, port_option
from dowsn.cli.options import (
    FAILURE,
    INTERRUPTION,
    PATH,
    insecure_option,
    json_option,
    keys_option,
    setting_options,
)
from dowsn.cli.topics import CommandWithTopics
from dowsn.dashboard.host import Dashboard
from dowsn.errors import Caution, InputError, counted
from dowsn.launch import addresses
from dowsn.launch import keys as key_files
from dowsn.launch.launcher import Launcher
from dowsn.records import folders, resuming
from dowsn.result import view_of_result
from dowsn.scenario.resolve import Resolved, resolve
from dowsn.support.console import to_stderr, wrapped
from dowsn_broker.record.folder import DATABASE
from dowsn_broker.service.auth import ExternalEndpoint
from dowsn_node.formulations.evidence import FAILED, FINISHED, INTERRUPTED


@click.command(cls=CommandWithTopics, short_help="Run a swarm of motes.")
@click.argument("file", metavar="[SCENARIO.toml]", type=PATH, required=False)
@setting_options(options.FLAGS)
@port_option
@json_option
def run(file: Path | None, port: int | None, as_json: bool, **flags: Any) -> int:
    """Run a swarm: a radio broker, and one process for each mote.

    Flags override the file. The defaults are the paper's DOWSN-SA.

    \b
    Examples:
      dowsn run
      dowsn run --problem ackley --dim 25 --nodes 10 --seed 1
      dowsn run --layout line --mac aloha --loss 0.2 --json
      dowsn run --objective model.py:cost --bounds -5:5 --dim 10
      dowsn run --dashboard --nodes 30    watch and steer it in a browser
      dowsn run --forever                 then, elsewhere: dowsn add
      dowsn run runs/NAME/scenario.toml   repeats a recorded run
    """
    scenario = options.scenario_from(file, flags)
    return run_to_end(Launcher(resolve(scenario), recorded=True), as_json, port)


@click.command(short_help="Carry on an interrupted or crashed run.")
@click.argument("directory", metavar="[DIR]", type=PATH, required=False)
@setting_options(resuming.CHANGEABLE, defaults=False)
@click.option(
    "--evaluations", metavar="N", help="A larger budget for each mote. It extends a finished run too."
)
@port_option
@keys_option
@insecure_option
@json_option
def resume(
    directory: Path | None, keys: Path | None, insecure: bool, port: int | None, as_json: bool, **flags: Any
) -> int:
    """Carry on an interrupted or crashed run, by default the newest.

    Each mote goes on from its recorded best, with the budget and energy that it had left. The motes
    run on this machine, unless --hosts or --dask places them or --bind waits for `dowsn node`.
    """
    from dowsn.cli.summary import show

    changes, directory = options.given(flags), folders.find(directory)
    saved = folders.query(directory, lambda record: record.checkpoint())
    by_hand = "bind" in changes and not changes.keys() & {"hosts", "dask"}
    if (keys or insecure) and not by_hand:
        raise InputError("--keys and --insecure go with --bind alone, for motes that are started by hand")
    external = external_endpoint(changes["bind"], keys, insecure) if by_hand else None
    if changes.keys() & {"bind", "hosts", "dask"}:
        changes = {"in_process": False} | changes
    reopened = (
        resuming.reopen(directory, changes) if saved.state != FINISHED or "evaluations" in changes else None
    )
    if reopened is None:
        to_stderr(f"the run in {directory} has finished already")
        with folders.opened(directory) as record:
            result = folders.result_in(record)
        show(result, directory, as_json)
        return 0
    resolved, locked_run = reopened
    resolved.remarks.append(f"resuming the run in {directory} from {saved.time_us / 1e6:.1f} s")
    return run_to_end(Launcher(resolved, locked_run=locked_run, external=external), as_json, port)


def external_endpoint(bind: str, key_folder: Path | None, insecure: bool) -> ExternalEndpoint:
    """Return the endpoint for motes that are started by hand, from --bind, --keys and --insecure.

    An address that other hosts can reach is refused unless it has keys or `insecure` is set.
    """
    if key_folder and insecure:
        raise InputError("--keys and --insecure rule each other out: give one")
    endpoint = addresses.to_bind(bind)
    if endpoint.is_loopback and not any(local in bind for local in ("127.", "localhost", "::1")):
        to_stderr(f"{bind} is {endpoint.host} here, which no other host can reach: 0.0.0.0 is every address")
    if key_folder:
        return key_files.external(key_folder, str(endpoint))
    if not (insecure or endpoint.is_loopback):
        raise InputError(f"other hosts can reach {bind}: give --keys from `dowsn keygen`, or else --insecure")
    return ExternalEndpoint(str(endpoint), None, [], "", "" if insecure else None)


def run_to_end(launcher: Launcher, as_json: bool, port: int | None = None) -> int:
    """Run a swarm with its progress and dashboard, print its result, and return the exit code."""

    def on_sigterm(*_: object) -> None:  # a service manager sends it to restart a broker
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if not launcher.fleet.suspend():
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, on_sigterm)
    if not launcher.resolved.scenario.dashboard:
        if port is not None:
            raise InputError("--port is the dashboard's port: give --dashboard too")
        return _run_and_show(launcher, as_json, None)
    with Dashboard(port) as dashboard:
        code = _run_and_show(launcher, as_json, dashboard)
        assert launcher.locked_run
        sys.stdout.flush()
        after_the_run(dashboard, launcher.locked_run.folder, may_stay=not as_json and code != INTERRUPTION)
    return code


def _run_and_show(launcher: Launcher, as_json: bool, dashboard: Dashboard | None) -> int:
    with prints_to_stderr():
        _launch_and_follow(launcher, dashboard)
    locked_run = launcher.locked_run
    assert locked_run
    for number in (signal.SIGINT, signal.SIGTERM):  # the run is over, so let nothing cut off its result
        signal.signal(number, signal.SIG_IGN)
    from dowsn.cli.summary import show

    result = launcher.result()
    show(result, locked_run.folder if (locked_run.folder / DATABASE).exists() else None, as_json, brief=True)
    in_summary = view_of_result(result).warnings()
    for caution in launcher.cautions():
        if as_json or not sys.stdout.isatty() or caution not in in_summary:
            to_stderr(wrapped(caution, sys.stderr))
    if result.state != FINISHED and launcher.fleet.is_remote:
        to_stderr("to resume on other hosts, give --hosts, --dask or --bind and --keys again")
    if result.state == FAILED:
        to_stderr(f"dowsn: {result.error}")
    return {FINISHED: 0, FAILED: FAILURE, INTERRUPTED: INTERRUPTION}.get(result.state, INTERRUPTION)


def _launch_and_follow(launcher: Launcher, dashboard: Dashboard | None) -> None:
    """Start the run, and show its progress until it ends or Ctrl-C interrupts it."""
    resolved = launcher.resolved
    # A caution about the hosts file may explain why connecting fails, so it comes first.
    early: list[str] = [
        remark for remark in resolved.remarks if resolved.hosts and isinstance(remark, Caution)
    ]
    for line in early:
        to_stderr(line)
    launcher.prepare()
    for line in (_headline(resolved), *(remark for remark in resolved.remarks if remark not in early)):
        to_stderr(wrapped(line, sys.stderr))
    with contextlib.suppress(KeyboardInterrupt), launcher:
        if dashboard:
            dashboard.attach(launcher)
        from dowsn.cli import progress

        progress.follow(launcher)


@contextlib.contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Redirect standard output to standard error for the duration of the block.

    This keeps an objective that runs in this process from printing into the result.
    """
    saved_stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved_stdout, 1)
        os.close(saved_stdout)


def _headline(resolved: Resolved) -> str:
    """Return the line that announces a run: its problem, algorithm, number of motes and seed."""
    scenario = resolved.scenario
    motes = f"{resolved.plan.algorithm} on {counted(scenario.nodes or 0, 'mote')}"
    variables = f"{counted(scenario.dim or 0, 'variable')} ({scenario.arithmetic})"
    problem = f"{resolved.plan.task.objective or scenario.problem} in {variables}"
    if scenario.maximize:
        problem = f"maximizing {problem}"
    if scenario.constraints:
        problem += " with constraints"
    return f"{problem}, {motes}, seed {scenario.seed}"


COMMANDS = (run, resume)
