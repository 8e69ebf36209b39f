"""Ticks per second on both clocks, for nine motes on three hosts whose links are delayed."""

import contextlib
import sys
import tempfile
import time

from tests.system.harness import Shell
from tests.system.lab import ADDRESS, HOSTS, Lab, lacking

DELAYS_MS = (0, 1, 10)
MOTES_EACH = 3
WINDOW_S = 8.0

# Only the kernel answers a connection to a closed port, so this times the link and no process on the host.
PROBE = """
import socket, statistics, sys, time
trips, end = [], time.monotonic() + float(sys.argv[1])
while time.monotonic() < end:
    for address in sys.argv[2:]:
        with socket.socket() as probe:
            began = time.perf_counter()
            probe.connect_ex((address, 9))
            trips.append(time.perf_counter() - began)
        time.sleep(0.02)
print(statistics.median(trips) * 1000)
"""


def round_trip_ms(lab, window_s):
    probe = lab.daemon("hub", sys.executable, "-c", PROBE, window_s, *(ADDRESS[host] for host in HOSTS))
    return float(probe.finish().stdout)


def sample(job, clock):
    """The real time of the record's next change, and the ticks until then: each hands over one frame."""
    stale_s = job.status()["time_s"]
    status = job.until(lambda status: status["time_s"] > stale_s)
    real_s = status["time_s"] if clock == "wall" else time.monotonic()
    return real_s, status["radio"]["sent"] + status["radio"]["dropped_busy"]


def measure(lab, clock):
    speed = ("--speed", "max") if clock == "virtual" else ()
    motes = MOTES_EACH * len(HOSTS)
    job = lab.broker("--nodes", motes, "--seed", 1, "--forever", "--clock", clock, *speed)
    nodes = [lab.node(host, MOTES_EACH) for host in HOSTS]
    job.under_way()
    began_s, before = sample(job, clock)
    trip_ms = round_trip_ms(lab, WINDOW_S)
    ended_s, after = sample(job, clock)
    assert [node["state"] for node in job.status()["nodes"]] == ["running"] * motes
    lab.start("hub", "stop", "--run", job.folder).finish()
    for each in (job, *nodes):
        each.finish()
    return (after - before) / (ended_s - began_s), trip_ms


def main():
    if reason := lacking("vde_switch", "wirefilter"):
        print(f"skipped: {reason}")
        return
    print("| Delay each way | Idle round trip | Clock | Ticks a second | Round trip in the run |")
    print("| --- | --- | --- | --- | --- |")
    for delay_ms in DELAYS_MS:
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.closing(Shell(folder)) as shell,
            Lab(shell) as lab,
        ):
            for host in HOSTS if delay_ms else ():
                lab.delay(host, delay_ms)
            idle_ms = round_trip_ms(lab, 1)
            for clock in ("virtual", "wall"):
                rate, trip_ms = measure(lab, clock)
                link = f"{delay_ms} ms | {idle_ms:.2f} ms"
                print(f"| {link} | {clock} | {rate:,.0f} | {trip_ms:.2f} ms |", flush=True)
