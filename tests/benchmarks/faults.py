"""1,000 faults against live swarms, and the broker's resources over ten times the usual run."""

import contextlib
import tempfile
import time

import psutil

from tests.system.chaos import Chaos
from tests.system.harness import Shell

FAULTS_EACH = 500


def resources(broker):
    return f"{broker.memory_info().rss / 2**20:.1f} MiB, {broker.num_fds()} descriptors"


def chaos(shell, clock):
    began = time.monotonic()
    swarm = Chaos(shell, clock, seed=7)
    for count in range(1, FAULTS_EACH + 1):
        swarm.strike()
        if count in (FAULTS_EACH // 10, FAULTS_EACH // 2, FAULTS_EACH):
            print(
                f"{clock} clock, after {count} faults: the broker has {resources(swarm.broker)}", flush=True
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


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Shell(folder)) as shell:
        long_run(shell)
        chaos(shell, "virtual")
        chaos(shell, "wall")
