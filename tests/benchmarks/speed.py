"""DOWSN beside its peers, each measured in the same run. Fails if a ratio misses what it must reach.

Needs g++ and Debian's libns3-dev and libgsl-dev. Short timings are the best of several, taken in turns.
"""

import contextlib
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scipy.optimize import differential_evolution

import dowsn
from tests.system.harness import DOWSN, Shell

PEERS = Path(__file__).with_name("peers")
NS3_LIBRARIES = ("lr-wpan", "spectrum", "propagation", "mobility", "network", "core")
MOTES = 1000
TICKS_A_SECOND = 4
MIB = 2**20


def output_of(*command, cwd=None):
    return subprocess.run(list(map(str, command)), cwd=cwd, check=True, capture_output=True, text=True).stdout


def best_of(turns, *works):
    """The least cost that each work reports."""
    return list(map(min, zip(*([work() for work in works] for _ in range(turns)), strict=True)))


def timed(work, clock=time.perf_counter):
    began_s = clock()
    result = work()
    return clock() - began_s, result


def build_ns3(folder):
    program = Path(folder, "lrwpan")
    libraries = [f"-lns3-{name}" for name in NS3_LIBRARIES]
    try:
        output_of("g++", "-O2", "-std=c++17", PEERS / "lrwpan_clique.cc", "-o", program, *libraries)
    except (OSError, subprocess.CalledProcessError):
        sys.exit("the ns-3 peer cannot be built: apt-get install g++ libns3-dev libgsl-dev")
    return program


def frame_rates(ns3, layout, nodes, duration_s):
    """Frames per CPU second. Ours includes its motes and its start-up; ns-3's is its event loop alone."""
    traffic = {"period": 0.25, "eval_cost": 1, "duration": duration_s, "seed": 1}
    scenario = dowsn.Scenario(layout=layout, nodes=nodes, in_process=True, **traffic)
    payload = dowsn.run(dowsn.Scenario(duration=1, in_process=True)).radio.max_payload_bytes
    spacing = 30 if layout == "grid" else 0

    def ours():
        cpu_s, result = timed(lambda: dowsn.run(scenario), time.process_time)
        return cpu_s / result.radio.sent

    def theirs():
        options = {"nodes": nodes, "payload": payload, "duration": duration_s, "spacing": spacing}
        result = json.loads(output_of(ns3, *(f"--{key}={value}" for key, value in options.items())))
        return result["cpu_s"] / result["sent"]

    return [1 / cost for cost in best_of(2, ours, theirs)]


def rastrigin(x):
    return 10 * len(x) + np.sum(x * x - 10 * np.cos(2 * np.pi * x))


def in_process_times():
    def ours():
        return timed(lambda: dowsn.run(dowsn.Scenario(seed=1, in_process=True)))[0]

    def theirs():  # whole generations of 225 come to 4,950
        settings = {"maxiter": 21, "tol": 0, "polish": False, "seed": 1}
        elapsed_s, result = timed(lambda: differential_evolution(rastrigin, [(-2, 2)] * 15, **settings))
        assert result.nfev == 4950
        return elapsed_s

    return best_of(9, ours, theirs)


def command_times(folder):
    def ours():
        return timed(lambda: output_of(DOWSN, "run", "--seed", 1, cwd=folder))[0]

    def theirs():
        return timed(lambda: output_of(sys.executable, PEERS / "pygmo_islands.py"))[0]

    return best_of(7, ours, theirs)


def bare_loop():
    result = json.loads(output_of(sys.executable, PEERS / "zmq_floor.py", MOTES, 120))
    return result["round_trips_per_s"], result["pss_mib_per_mote"]


def real_motes(folder):
    """Ticks per second and MiB a mote, over the middle of the default run."""
    with contextlib.closing(Shell(folder)) as shell:
        job = shell.launch("--nodes", MOTES, "--seed", 1)
        marks = []
        for mark_s in (5, 35):
            while job.time_s() < mark_s:
                time.sleep(0.1)
            marks.append((job.time_s(), time.perf_counter()))
        pids = [node["pid"] for node in job.status()["nodes"]]
        pss = statistics.mean(psutil.Process(pid).memory_full_info().pss for pid in pids) / MIB
        assert all(node["state"] == "done" for node in job.result(timeout_s=600)["nodes"])
    (first_s, began_s), (last_s, ended_s) = marks
    return (last_s - first_s) * TICKS_A_SECOND * MOTES / (ended_s - began_s), pss


def main():
    missed = []

    def row(work, peer, ours, theirs, reach, aim, ratio=True):
        value = ours / theirs if ratio else ours
        holds = value >= reach if aim > reach else value <= reach
        unit = "x" if ratio else ""
        figures = "".join(f"{each:>10,.0f}" if each > 99 else f"{each:>10.3f}" for each in (ours, theirs))
        goals = "".join(f"{f'{each:g}{unit}':>7}" for each in (reach, aim))
        print(
            f"{work:42}{peer:14}{figures}{ours / theirs:7.2f}x{goals}{'' if holds else '  MISSED'}",
            flush=True,
        )
        missed.extend([] if holds else [work])

    print(f"{'work':42}{'beside':14}{'DOWSN':>10}{'peer':>10}{'ratio':>8}{'reach':>7}{'aim':>7}")
    with tempfile.TemporaryDirectory() as folder:
        ns3 = build_ns3(folder)
        row("frames per CPU second, clique of 50", "ns-3", *frame_rates(ns3, "clique", 50, 60), 1, 3)
        row("frames per CPU second, grid of 1,000", "ns-3", *frame_rates(ns3, "grid", MOTES, 30), 5, 20)
        row("seconds for the default run, in process", "scipy", *in_process_times(), 1.5, 0.7)
        row("seconds for `dowsn run`, start to exit", "pygmo", *command_times(folder), 2, 1)
        before, (ticks, pss), after = bare_loop(), real_motes(folder), bare_loop()  # a machine's pace drifts
        trips, bare_pss = map(statistics.mean, zip(before, after, strict=True))
        row("ticks per second, 1,000 processes", "bare ZeroMQ", ticks, trips, 0.4, 0.7)
        row("MiB for each mote's process", "bare ZeroMQ", pss, bare_pss, 4, 3, ratio=False)
    if missed:
        sys.exit(f"missed: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
