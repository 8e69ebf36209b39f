"""200 real motes finish the default run. Fails if one takes more than 5 MiB of PSS."""

import contextlib
import statistics
import sys
import tempfile
import time

import psutil

from tests.system.harness import Shell

MOTES = 200
TARGET_MIB = 5
MIB = 2**20


def _pss_mib(pid):
    return psutil.Process(pid).memory_full_info().pss / MIB


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Shell(folder)) as shell:
        began_s = time.monotonic()
        job = shell.launch("--nodes", MOTES, "--seed", 1)
        # Measured from outside while all are alive: a mote's share of the common pages grows as others end.
        status = job.until(lambda s: s["time_s"] >= 30, "the middle of the run", timeout_s=600)
        motes = [_pss_mib(node["pid"]) for node in status["nodes"]]
        everything = sum(_pss_mib(process.pid) for process in shell.processes())
        result = job.result(timeout_s=600)
        elapsed_s = time.monotonic() - began_s

    done = sum(node["state"] == "done" and node["evaluations"] == 1000 for node in result["nodes"])
    processes = len({node["pid"] for node in result["nodes"]})
    print(f"{done} of {MOTES} motes finished, in {processes} processes and {elapsed_s:.1f} s")
    print(f"PSS per mote: mean {statistics.mean(motes):.2f} MiB, most {max(motes):.2f} (target {TARGET_MIB})")
    print(
        f"With the launcher, broker and spawner: {everything:.0f} MiB, or {everything / MOTES:.2f} per mote"
    )
    if done < MOTES or max(motes) > TARGET_MIB:
        sys.exit("the target is missed")
