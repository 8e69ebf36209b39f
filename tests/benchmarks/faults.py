"""Faults against live swarms: the accounts must hold, the broker stay small and the search go on."""

import contextlib
import functools
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from tests.system.chaos import ALGORITHMS, SEARCH, Chaos, SearchChaos, is_about_as_good, search_error
from tests.system.harness import Shell

FAULTS_EACH = 500
SEEDS = range(1, 17)


def resources(broker):
    return f"{broker.memory_info().rss / 2**20:.1f} MiB, {broker.num_fds()} descriptors"


def chaos(shell, clock, algorithm):
    began = time.monotonic()
    swarm = Chaos(shell, clock, seed=7, algorithm=algorithm)
    for count in range(1, FAULTS_EACH + 1):
        swarm.strike()
        if count in (FAULTS_EACH // 10, FAULTS_EACH // 2, FAULTS_EACH):
            print(
                f"{algorithm}, {clock} clock, after {count} faults: the broker has {resources(swarm.broker)}",
                flush=True,
            )
    result = swarm.finish()
    made = ", ".join(f"{count} {fault}" for fault, count in sorted(swarm.made.items()))
    print(f"  {made}; {len(result['nodes'])} motes in {time.monotonic() - began:.0f} s; every check held")


def long_run(shell):
    job = shell.launch("--nodes", 20, "--forever", "--speed", 20, "--seed", 1)
    broker = psutil.Process(job.under_way()["live"]["broker_pid"])
    for time_s in (60, 300, 600):
        job.until(lambda status, time_s=time_s: status["time_s"] >= time_s)
        print(f"20 motes at {time_s} s: the broker has {resources(broker)}", flush=True)
    shell.dowsn("stop", "--run", job.folder)
    job.finish()


def disturbed_error(algorithm, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Shell(folder)) as shell:
        return SearchChaos(shell, algorithm, seed).run()["best"]["fitness"]


def searches():
    """Prints each algorithm's median error with and without real faults, and exits if one suffers."""
    print(f"Median error over {len(SEEDS)} seeds on {SEARCH}, with {', '.join(SearchChaos.FAULTS)}:")
    worse = []
    for algorithm in ALGORITHMS:
        with ThreadPoolExecutor(3) as pool:  # the runs mostly wait
            disturbed = list(pool.map(functools.partial(disturbed_error, algorithm), SEEDS))
        undisturbed = [search_error(algorithm, seed) for seed in SEEDS]
        medians = [f"{statistics.median(errors):10.2g}" for errors in (undisturbed, disturbed)]
        print(f"{algorithm:6}{medians[0]} undisturbed{medians[1]} disturbed", flush=True)
        worse += [] if is_about_as_good(disturbed, undisturbed) else [algorithm]
    if worse:
        sys.exit(f"over ten times worse when disturbed: {', '.join(worse)}")


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Shell(folder)) as shell:
        long_run(shell)
        for algorithm in ("mixed", "team"):
            chaos(shell, "virtual", algorithm)
            chaos(shell, "wall", algorithm)
    searches()
