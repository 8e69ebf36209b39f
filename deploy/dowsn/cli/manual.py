"""The commands for starting a swarm by hand: `dowsn keygen`, `dowsn broker` and `dowsn node`."""

import contextlib
import dataclasses
import signal
import threading
from pathlib import Path
from typing import Any

import click

from dowsn.cli import options
from dowsn.cli.dashboard import port_option
from dowsn.cli.options import (
    FAILURE,
    INTERRUPTION,
    PATH,
    insecure_option,
    json_option,
    keys_option,
    setting_options,
)
from dowsn.cli.run import external_endpoint, run_to_end
from dowsn.cli.topics import CommandWithTopics
from dowsn.errors import InputError, counted
from dowsn.launch import capacity, keys
from dowsn.launch.brokers import describe_exit
from dowsn.launch.launcher import Launcher
from dowsn.launch.spawners import SpawnerProcess, end_all
from dowsn.records import folders, resuming
from dowsn.records.folders import LockedRun
from dowsn.scenario.algorithm import needs_readings
from dowsn.scenario.data_setting import ON_NODES, is_function, is_table
from dowsn.scenario.events import ALGORITHM, Events
from dowsn.scenario.resolve import Resolved, own_code, resolve
from dowsn.scenario.settings import SETTINGS, Scenario, to_toml
from dowsn.support.console import to_stderr
from dowsn.support.text import parse_toml
from dowsn.user_code import packing
from dowsn_broker.record.folder import DATABASE
from dowsn_node.formulations.evidence import FINISHED
from dowsn_node.runtime.config import SpawnConfig
from dowsn_node.user.packed import PackedCode


@click.command(short_help="Make the keys for a swarm on several machines.")
@click.argument("directory", metavar="DIR", type=PATH)
def keygen(directory: Path) -> None:
    """Make the keys for a swarm on several machines. Give each host only the file that it needs."""
    keys.save(keys.generate(), directory)
    click.echo(f"{directory / 'broker.key'}   stays with `dowsn broker`")
    click.echo(f"{directory / 'mote.key'}     goes to each host that runs `dowsn node`")
    click.echo(f"{directory / 'control.key'}  goes to whoever may steer the run from another host")


@click.command(cls=CommandWithTopics, short_help="Run a broker, for motes that are started by hand.")
@click.argument("file", metavar="[SCENARIO.toml]", type=PATH, required=False)
@click.option(
    "--bind", metavar="tcp://HOST:PORT", help="Where to listen; 0.0.0.0 is every address.  [required]"
)
@keys_option
@insecure_option
@click.option(
    "--resume",
    is_flag=True,
    help="Carry on the newest run, or the one in --out, if it is unfinished and of this scenario.",
)
@setting_options(
    name for name in options.FLAGS if name not in ("bind", "hosts", "dask", "dask_workers", "in_process")
)
@port_option
@json_option
def broker(
    file: Path | None,
    keys: Path | None,
    insecure: bool,
    resume: bool,
    as_json: bool,
    port: int | None,
    **flags: Any,
) -> int:
    """Wait for --nodes motes from `dowsn node`, and then run the swarm. Later ones join it as it runs.

    Ctrl-C ends the motes too. After SIGTERM they wait for the run to be resumed.

    \b
    Example:
      dowsn broker --bind tcp://0.0.0.0:5555 --keys keys --nodes 9
    """
    scenario = options.scenario_from(file, flags | {"in_process": False})
    if scenario.hosts or scenario.dask:
        raise InputError("this scenario starts its own motes, on hosts or on Dask: use `dowsn run`")
    if scenario.bind is None:
        raise InputError("say where to listen, such as --bind tcp://0.0.0.0:5555")
    external = external_endpoint(scenario.bind, keys, insecure)
    if scenario.data is None and needs_readings(scenario.algorithm):
        scenario = dataclasses.replace(scenario, data=ON_NODES)
    resolved, locked_run = (resume and _unfinished_run(scenario)) or (resolve(scenario), None)
    launcher = Launcher(resolved, recorded=not locked_run, locked_run=locked_run, external=external)
    return run_to_end(launcher, as_json, port)


def _unfinished_run(scenario: Scenario) -> tuple[Resolved, LockedRun] | None:
    """Reopen the run in `out`, or else the newest, if it is unfinished and of this scenario."""
    try:
        directory = folders.find(Path(scenario.out).expanduser() if scenario.out else None)
    except InputError:
        return None
    if not (directory / DATABASE).exists():
        return None
    with folders.opened(directory) as record:
        recorded, saved = folders.scenario_of(record), record.checkpoint()
    if saved.state == FINISHED:
        return None
    if changed := _changed_settings(recorded, scenario):
        to_stderr(
            f"the run in {directory} is not resumed, as it has another value of {' and '.join(changed)}"
        )
        return None
    given = {name: getattr(scenario, name) for name in resuming.CHANGEABLE}
    if reopened := resuming.reopen(
        directory, {name: value for name, value in given.items() if value is not None}
    ):
        reopened[0].remarks.append(f"resuming the run in {directory} from {saved.time_us / 1e6:.1f} s")
    return reopened


def _changed_settings(recorded: Scenario, scenario: Scenario) -> list[str]:
    """Return the names of the settings that make `scenario` another run than the recorded one."""
    seed = recorded.seed if scenario.seed is None else scenario.seed
    asked = resolve(dataclasses.replace(scenario, seed=seed)).scenario
    fixed = SETTINGS.keys() - {*resuming.CHANGEABLE, "out", "events"} | {"objective", "constraints"}
    old, new = (parse_toml(to_toml(each)) for each in (recorded, asked))
    changed = sorted(name for name in fixed if old.get(name) != new.get(name))
    # A record also holds the live events, so only a scripted one that it lacks shows a change.
    old_events, new_events = (
        {(event.time, event.kind) for event in Events().check("events", each.events)}
        for each in (recorded, asked)
    )
    return [*changed, "events"] if new_events - old_events else changed


@click.command(short_help="Start motes on this host, for a broker.")
@click.option("--broker", metavar="tcp://HOST:PORT", required=True, help="Where the broker listens.")
@click.option("--count", metavar="N", help="Motes to start.  [default: 1, or as many as --data names]")
@keys_option
@click.option("--objective", metavar="FILE.py:FUNC", help="This host's copy of the run's objective.")
@click.option("--constraints", metavar="FILE.py:FUNC", help="Its copy of the run's constraints.")
@click.option(
    "--algorithm", metavar="FILE.py:CLASS", help="Its copy of the run's algorithm, if that is your own."
)
@click.option(
    "--data",
    metavar="FILE|FILE.py:FUNC",
    help="For a sum: the readings of this host's motes, which never leave it.",
)
@setting_options(["jac", "workdir", "patience"])
def node(broker: str, count: str | None, keys: Path | None, **flags: Any) -> int:
    """Start motes on this host, before or after their broker. SIGTERM or Ctrl-C takes them out cleanly.

    They run no code but what is named here: the broker sends none.

    \b
    Example:
      dowsn node --broker tcp://hub:5555 --keys keys --count 3
    """
    motes = SETTINGS["nodes"].kind.check("--count", "1" if count is None else count)
    settings = Scenario(**options.given(flags))
    patience_s = settings.patience
    if settings.algorithm in list(ALGORITHM.names):
        raise InputError(
            "the broker chooses among the built-in algorithms: here --algorithm is FILE.py:CLASS"
        )
    workdir = settings.workdir and Path(settings.workdir).absolute()
    code = packing.pack_code(own_code(settings), workdir)
    access = options.access_to(broker, keys, "mote")
    if settings.data is not None and not (is_table(settings.data) or is_function(settings.data)):
        raise InputError("here --data is this host's own table, or FILE.py:FUNC")
    with contextlib.ExitStack() as stack:
        readings = []
        if is_table(settings.data):
            from dowsn.launch.readings import kept_here

            readings = stack.enter_context(kept_here(Path(settings.data).expanduser(), to_stderr))
            if count is not None and motes != len(readings):
                holds = counted(len(readings), "mote")
                raise InputError(
                    f"{settings.data} holds the readings of {holds}, not {motes}: leave out --count"
                )
        capacity.check(motes := len(readings) or motes, 0, in_process=False)
        config = SpawnConfig(access, motes, patience_s, connect_timeout_s=patience_s, readings=readings)
        return _run_spawner(config, code)


def _run_spawner(config: SpawnConfig, code: PackedCode) -> int:
    """Run motes on this host until they end or a signal stops them, and return the exit code."""
    spawner, ended = SpawnerProcess(to_stderr), threading.Event()
    signals: list[int] = []

    def on_signal(number: int, _: object) -> None:
        signals.append(number)
        spawner.process.terminate()

    try:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup SIGHUP is ignored, and it must stay so.
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
                signal.signal(number, on_signal)
        spawner.load(code)
        if (error_message := spawner.load_error()) and not signals:
            raise InputError(error_message)
        spawner.start(config, lambda _: ended.set())
        ended.wait()
    finally:
        end_all([spawner])
    if signals:
        to_stderr("stopped: no mote is left on this host")
        return INTERRUPTION if signals[0] == signal.SIGINT else 0
    if status := spawner.process.returncode:
        if spawner.error_message is None:
            cause = "a mote was killed or failed" if status > 0 else f"the spawner {describe_exit(status)}"
            to_stderr(f"dowsn: {cause}")
        return FAILURE
    to_stderr("the broker has dismissed these motes")
    return 0


COMMANDS = (keygen, broker, node)
