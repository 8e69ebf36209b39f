"""Running a study: making the runs that its folder lacks, and showing progress on standard error."""

import contextlib
import functools
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from dowsn.errors import printable
from dowsn.launch import dask_cluster
from dowsn.scenario.resolve import own_code
from dowsn.scenario.settings import Scenario, from_table
from dowsn.study import store, workers
from dowsn.study.design import Design, Selection, needed
from dowsn.study.workers import Job
from dowsn.support import shell
from dowsn.support.console import format_duration, to_stderr
from dowsn.support.text import parse_toml
from dowsn.user_code import packing
from dowsn_node.user.packed import PackedCode

LINE_EVERY_S = 10.0
FAILURES_SHOWN = 10


def run_study(
    design: Design, selection: Selection, directory: Path, processes: int, dask: Scenario | None
) -> None:
    """Make each selected run that has not yet succeeded in `directory`, and save its outcome there.

    The runs go to `processes` local processes, unless `dask` holds the settings that name a Dask cluster.
    """
    runs, patience_s, cluster = needed(design, selection), (dask or Scenario()).patience, None
    with contextlib.ExitStack() as stack:
        if dask:
            cluster = stack.enter_context(
                dask_cluster.connected(dask.dask, dask.dask_workers, patience_s, to_stderr)
            )
        study_store = stack.enter_context(store.locked(directory, design, selection))
        done = study_store.done()
        jobs = _jobs(design, [run for run in runs if run not in done], remote=cluster is not None)
        where = "on Dask" if cluster else f"{min(processes, len(jobs))} at a time"
        seeds = len(selection.seeds)
        size = f"{len(runs):,} runs ({len(runs) // seeds:,} configurations x {seeds:,} seeds)"
        work = f"{len(jobs):,} to do, {where}" if jobs else "all are done"
        to_stderr(f"{printable(design.name)}: {size}; {work}")
        outcomes = (
            workers.on_dask(jobs, cluster, patience_s) if cluster else workers.in_processes(jobs, processes)
        )
        stack.enter_context(contextlib.closing(outcomes))
        advance, failed = stack.enter_context(_progress(len(jobs))), 0
        cautioned = False
        for outcome in outcomes:
            study_store.save(outcome)
            failed += outcome.error is not None
            if outcome.error and failed <= FAILURES_SHOWN:
                file = directory / store.scenario_file(outcome.configuration)
                again = shell.command("dowsn", "run", file, "--seed", str(outcome.seed))
                to_stderr(printable(f"failed: {again}: {_error_summary(outcome.error)}"))
            if outcome.caution and not cautioned:
                cautioned = True
                to_stderr(f"warning: in {store.scenario_file(outcome.configuration)}, {outcome.caution}")
            advance()


def _jobs(design: Design, runs: list[tuple[int, int]], remote: bool) -> list[Job]:
    """Return a job for each (configuration index, seed) pair, with the user's code packed into it."""

    @functools.cache
    def packed(named: tuple[tuple[str, str], ...], workdir: str | None) -> PackedCode:
        # The modules always go along, so that editing them while the study runs changes none of its runs.
        code = packing.pack_code(dict(named), workdir if remote else None, remote=True)
        return code._replace(workdir=workdir)

    @functools.cache
    def code(configuration: int) -> PackedCode:
        scenario = from_table(parse_toml(design.configurations[configuration]))
        return packed(tuple(own_code(scenario).items()), str(scenario.workdir) if scenario.workdir else None)

    return [Job(index, design.configurations[index], seed, code(index)) for index, seed in runs]


def _error_summary(error: str) -> str:
    """Return an error's first line, followed by the exception's message if the error has a traceback."""
    first, *rest = error.splitlines()
    message = next((line for line in reversed(rest) if re.match(r"[\w.]+: ", line)), "")
    return f"{first.rstrip(':')}: {message.partition(': ')[2][:200]}" if message else first.rstrip(":")


@contextlib.contextmanager
def _progress(total: int) -> Iterator[Callable[[], None]]:
    """Show a study's progress, and yield a function to call after each run.

    A terminal gets a progress bar. Any other standard error gets a line every `LINE_EVERY_S` seconds.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    began_s = printed_s = time.monotonic()
    count, is_terminal = 0, sys.stderr.isatty()
    columns = BarColumn(), TextColumn("{task.description}")
    with Progress(
        *columns, console=Console(stderr=True, quiet=not is_terminal), transient=True, disable=not is_terminal
    ) as display:
        bar = display.add_task(f"0/{total:,} runs", total=total)

        def advance() -> None:
            nonlocal count, printed_s
            count, now_s = count + 1, time.monotonic()
            left_s = (now_s - began_s) * (total - count) / count
            line = f"{count:,}/{total:,} runs, about {format_duration(left_s)} left"
            display.update(bar, completed=count, description=line)
            if not is_terminal and now_s > printed_s + LINE_EVERY_S:
                to_stderr(line)
                printed_s = now_s

        yield advance
    if total:
        to_stderr(f"{total:,} runs took {format_duration(time.monotonic() - began_s)}")
