"""The command `dowsn study`, which runs many configurations over many seeds and compares them."""

import signal
import sys
from pathlib import Path
from typing import Any

import click

from dowsn.cli import options
from dowsn.cli.options import FAILURE, INTERRUPTION, PATH
from dowsn.cli.run import prints_to_stderr
from dowsn.errors import InputError
from dowsn.launch import capacity
from dowsn.scenario.settings import Scenario
from dowsn.support import extras, shell
from dowsn.support.console import terminal_size, to_stderr, wrapped
from dowsn.support.values import Integer


@click.command(short_help="Sweep settings over many seeds, or reproduce the paper.")
@click.argument("file", metavar="STUDY.toml|paper")
@click.option("--out", type=PATH, metavar="DIR", required=True, help="The study's folder.")
@click.option("--seeds", metavar="N", help="Use the seeds 1 to N.  [default: the study's, or 16]")
@click.option(
    "--metric", metavar="NAME[,NAME...]", help="Compare by these columns of runs.csv.  [default: the study's]"
)
@click.option("--tables", metavar="1,2,3", help="Only these of the paper's tables, 1 to 13.")
@click.option("--jobs", metavar="N", help="Runs at a time.  [default: one for each core]")
@click.option("--dask", metavar="ADDRESS", help="Make the runs on this Dask scheduler's workers.")
@options.setting_options(["dask_workers"])
@click.option("--patience", metavar="SECONDS", help="How long to wait for a Dask worker.  [default: 120]")
def study(
    file: str,
    out: Path,
    seeds: str | None,
    metric: str | None,
    tables: str | None,
    jobs: str | None,
    **flags: Any,
) -> int:
    """Run every configuration of a study with every seed, and compare them as the paper does.

    Each run is saved as it ends, and the same command does only what is missing.

    \b
    Examples:
      dowsn examples examples
      dowsn study examples/loss_study.toml --out loss
      dowsn study paper --tables 2 --seeds 4 --out paper
      dowsn report paper
    """
    extras.require("report", "dowsn study")
    from dowsn.study import paper, store, study_file
    from dowsn.study.design import Selection, check_metrics
    from dowsn.study.metrics import metrics_of
    from dowsn.study.runner import run_study

    given = options.given(flags)
    dask = Scenario(**given) if "dask" in given else None
    if given and not dask:
        raise InputError(f"{options.flag(min(given))} is for a Dask cluster: give --dask too")
    if jobs and dask:
        raise InputError("--jobs is for this machine, and with --dask the cluster's size decides: give one")
    if tables is not None and file != "paper":
        raise InputError("--tables is for `dowsn study paper`")
    if metric is not None and file == "paper":
        raise InputError("the paper compares by network fitness: --metric is for a study file")
    processes = capacity.parallel_runs() if jobs is None else Integer(1, 1024).check("--jobs", jobs)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with prints_to_stderr():
        if file == "paper":
            design, own = paper.design(), Selection(study_file.seeds_of("seeds", study_file.PAPER_SEEDS), [])
        else:
            design, own = study_file.read_study(Path(file), to_stderr)
        selection = Selection(
            own.seeds if seeds is None else study_file.seeds_of("--seeds", seeds),
            _table_numbers(tables, len(design.tables)),
            own.metrics if metric is None else metrics_of("--metric", metric.split(",")),
        )
        check_metrics(design, selection.metrics)
        try:
            run_study(design, selection, out, processes, dask)
        except KeyboardInterrupt:
            to_stderr("interrupted: the runs that have ended are saved, and the same command does the rest")
            return INTERRUPTION
    from dowsn.study import writing

    finished = store.read(out)
    screen = terminal_size(sys.stdout)
    click.echo(wrapped(writing.write(finished, out, screen.columns if screen else None), sys.stdout))
    report = shell.command("dowsn", "report", out)
    to_stderr(f"saved in {out}: runs.csv, summary.csv, tables.md, tables.tex; `{report}` draws it")
    if failures := finished.failures:
        to_stderr(
            f"dowsn: {len(failures):,} runs failed: runs.csv says why, and the same command tries them again"
        )
    return FAILURE if failures else 0


def _table_numbers(text: str | None, count: int) -> list[int]:
    """Parse a value of --tables such as "1,3-5" into sorted numbers. None selects all `count` tables."""
    numbers: set[int] = set()
    for part in (f"1-{count}" if text is None else text).split(","):
        ends = [Integer(1, count).check("each of --tables", end) for end in part.split("-", 1)]
        numbers.update(range(min(ends), max(ends) + 1))
    return sorted(numbers)


COMMANDS = (study,)
