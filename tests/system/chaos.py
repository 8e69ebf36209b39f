"""Seeded faults against a live swarm, for the test and the benchmark alike."""

import contextlib
import math
import random
import signal
import statistics
import subprocess
import sys
from collections import Counter

import psutil

import dowsn
from dowsn.errors import InputError
from dowsn.launch.control_client import ControlClient
from dowsn.records.folders import control_access
from dowsn_node.runtime.connection import BrokerAccess
from tests.dowsn_node.helpers import SEARCHES
from tests.system.harness import DOWSN, check_accounts, essence, mote, wait_for
from tests.system.relay import Relay, free_port

FAULTS = ("add", "remove", "move", "kill", "freeze", "thaw")
ALGORITHMS = (*SEARCHES, "team")
FEWEST, MOST = 3, 12
SEARCH = {"problem": "sphere", "dim": 15, "evaluations": 1000}  # its minimum is 0


class Chaos:
    def __init__(self, shell, clock, seed, algorithm="mixed"):
        self.clock = clock
        self.made = Counter()
        self._shell = shell
        self._random = random.Random(seed)
        self._frozen = {}
        self._best = math.inf
        pace = ("--speed", 10) if clock == "virtual" else ("--period", 0.05)
        self.job = shell.launch(
            *("--forever", "--nodes", 6, "--dim", 5, "--algorithm", algorithm, "--seed", seed),
            *("--clock", clock, "--failure-timeout", 0.5, *pace),
        )
        self.broker = psutil.Process(self.job.under_way()["live"]["broker_pid"])
        self._remote = ControlClient(BrokerAccess(*control_access(self.job.folder)))

    def strike(self):
        status = self._checked(self._remote.status().to_dict())
        running = [node for node in status["nodes"] if node["state"] == "running"]
        fault = "add" if len(running) <= FEWEST else self._random.choice(FAULTS[len(running) >= MOST :])
        if fault == "thaw" and not self._frozen:
            fault = "freeze"
        node = self._random.choice(running) if running else None
        # Its mote may leave between the status and the fault.
        with contextlib.suppress(psutil.NoSuchProcess), _unless_it_has_left():
            getattr(self, f"_{fault}")(node)
        self.made[fault] += 1

    def finish(self):
        """Stops the run, checks it, and on the virtual clock reruns it."""
        self._remote.stop()
        result = self._checked(self.job.result())
        assert (result["state"], result["ended_by"]) == ("finished", "stop")
        assert [node["id"] for node in result["nodes"]] == list(range(1, 7 + self.added))
        assert all(node["state"] != "running" for node in result["nodes"])
        assert not self._shell.processes()
        if self.clock == "virtual":
            rerun = self._shell.launch(self.job.folder / "scenario.toml", "--in-process", "--speed", "max")
            assert essence(rerun.result(timeout_s=600)) == essence(result)
        return result

    @property
    def added(self):
        return self.made["add"]

    def _checked(self, status):
        check_accounts(status)
        assert status["best"]["fitness"] <= self._best
        self._best = status["best"]["fitness"]
        return status

    def _process(self, node):
        process = psutil.Process(node["pid"])
        if self.job.process.pid not in [parent.pid for parent in process.parents()]:
            raise psutil.NoSuchProcess(node["pid"])  # the pid has gone to another process
        return process

    def _place(self):
        return [self._random.uniform(-60, 60) for _ in "xy"]

    def _add(self, node):
        self._remote.add(1, None, self._random.choice([None, self._place()]))

    def _remove(self, node):
        self._remote.remove([node["id"]])

    def _move(self, node):
        self._remote.move(node["id"], self._place())

    def _kill(self, node):
        self._process(node).kill()

    def _freeze(self, node):
        self._frozen[node["id"]] = process = self._process(node)
        process.send_signal(signal.SIGSTOP)

    def _thaw(self, node):
        self._frozen.pop(self._random.choice(sorted(self._frozen))).send_signal(signal.SIGCONT)


@contextlib.contextmanager
def _unless_it_has_left():
    try:
        yield
    except InputError as error:
        if "has left already" not in str(error):
            raise


class SearchChaos:
    """Faults of links, broker and readers against a run with a budget, whose search must go on regardless."""

    FAULTS = ("cut_every_link", "throttle", "kill_broker", "stall_readers", "freeze_a_mote")

    def __init__(self, shell, algorithm, seed):
        self._shell = shell
        self._random = random.Random(seed)
        port = free_port()
        self._relay, self._bind = Relay(port), ("--bind", f"tcp://127.0.0.1:{port}")
        settings = [word for name, value in SEARCH.items() for word in (f"--{name}", value)]
        self._job = shell.launch(
            *(*self._bind, *settings, "--algorithm", algorithm, "--seed", seed),
            *("--speed", 10, "--failure-timeout", 0.6),
            command="broker",
        )
        shell.start(DOWSN, "node", "--broker", self._relay.endpoint, "--count", 5)

    def run(self):
        """Strikes each fault once, in a random order and at random times, and returns the checked result."""
        faults = self._random.sample(self.FAULTS, len(self.FAULTS))
        with contextlib.ExitStack() as self._until_the_end:
            self._until_the_end.callback(self._relay.close)
            for time_s, fault in zip(
                sorted(self._random.uniform(3, 30) for _ in faults), faults, strict=True
            ):
                status = self._job.until(lambda s, time_s=time_s: s["live"] and s["time_s"] >= time_s, fault)
                getattr(self, f"_{fault}")(status)
            result = self._job.result()
        check_accounts(result)
        assert [node["evaluations"] for node in result["nodes"]] == [SEARCH["evaluations"]] * 5
        rerun = self._shell.json("run", self._job.folder / "scenario.toml", "--in-process", "--speed", "max")
        assert essence(rerun) == essence(result)
        return result

    def _cut_every_link(self, status):
        said = self._job.stderr.count("out of reach")
        self._relay.up.clear()
        wait_for(lambda: self._job.stderr.count("out of reach") > said, "the broker to notice the cut")
        self._relay.up.set()

    def _throttle(self, status):
        self._relay.bytes_per_s = 20_000
        self._job.until(lambda now: now["time_s"] > status["time_s"] + 1, "a second on the slow link")
        self._relay.bytes_per_s = None

    def _kill_broker(self, status):
        self._job.until(
            lambda now: all(node["state"] == "running" for node in now["nodes"]), "motes to rejoin"
        )
        psutil.Process(status["live"]["broker_pid"]).kill()
        folder = self._job.finish(1).folder
        self._job = self._shell.start(DOWSN, "resume", folder, *self._bind, "--json", folder=folder)
        # Until its first commit, the record still shows the broker that was killed.
        old_pid = status["live"]["broker_pid"]
        self._job.until(lambda now: now["live"] and now["live"]["broker_pid"] != old_pid, "the new broker")
        self._job.under_way()

    def _stall_readers(self, status):
        """Leaves an export at a full pipe, and a read of the record open, until the run has ended."""
        command = [DOWSN, "export", self._job.folder, "--format", "jsonl"]
        export = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        self._until_the_end.enter_context(export)
        self._until_the_end.callback(export.kill)
        # In a process of its own: closing any file of a database drops all of a process's locks on it.
        script = "import sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute('BEGIN');"
        script += "db.execute('SELECT * FROM run').fetchall(); sys.stdin.read()"
        reader = [sys.executable, "-c", script, self._job.folder / "run.db"]
        self._until_the_end.enter_context(subprocess.Popen(reader, stdin=subprocess.PIPE))

    def _freeze_a_mote(self, status):
        node = self._random.choice(status["nodes"])
        (process := psutil.Process(node["pid"])).suspend()
        self._job.until(lambda now: mote(now, node["id"])["state"] == "lost", "the frozen mote to be lost")
        process.resume()
        self._job.until(lambda now: mote(now, node["id"])["state"] != "lost", "it to rejoin")


def search_error(algorithm, seed, events=()):
    """Returns the error of that search in process, with these scripted faults or none."""
    scenario = dowsn.Scenario(**SEARCH, algorithm=algorithm, seed=seed, events=events, in_process=True)
    return dowsn.run(scenario).best.fitness


def is_about_as_good(disturbed, undisturbed):
    return statistics.median(disturbed) <= 10 * max(statistics.median(undisturbed), 0.001)
