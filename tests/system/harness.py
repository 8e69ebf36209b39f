"""Runs the real `dowsn` command, and finds the processes that it leaves."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import psutil

from dowsn.records.folders import opened
from dowsn.result import result_of

DOWSN = str(Path(sys.executable).with_name("dowsn"))
PATIENCE_S = 90
MARK = "DOWSN_TEST_MARK"


def wait_for(condition, what="a condition", timeout_s=PATIENCE_S):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def essence(result):
    """A result without what the promise of repeatability leaves aside."""
    result = json.loads(json.dumps(result if isinstance(result, dict) else result.to_dict()))
    for node in result["nodes"]:
        del node["pid"], node["host"], node["memory"]["process_bytes"]
    return result


def mote(result, node):
    return next((entry for entry in result["nodes"] if entry["id"] == node), None)


def check_accounts(result):
    """What holds for every result, whatever happened to the run."""
    for node in result["nodes"]:
        states = [node["energy"][name] for name in ("cpu_s", "lpm_s", "tx_s", "rx_s")]
        assert min(states) >= 0
        assert abs(sum(states) - node["lifetime_s"]) < 1e-6
        assert node["lifetime_s"] <= result["time_s"]
        assert node["fitness"] is None or result["best"]["fitness"] <= node["fitness"]


class Job:
    """A command in the background."""

    def __init__(self, shell, command, folder=None):
        self.folder = folder
        self._out, self._err = (tempfile.TemporaryFile("a+", errors="replace") for _ in range(2))  # noqa: SIM115
        self.process = subprocess.Popen(
            [str(word) for word in command],
            cwd=shell.cwd,
            env=shell.env,
            stdin=subprocess.DEVNULL,
            stdout=self._out,
            stderr=self._err,
        )

    @property
    def stdout(self):
        self._out.seek(0)
        return self._out.read()

    @property
    def stderr(self):
        self._err.seek(0)
        return self._err.read()

    def finish(self, code=0, timeout_s=PATIENCE_S):
        """Waits for the end. `code` is the exit code that it must have, or None for any."""
        self.process.wait(timeout_s)
        assert code in (None, self.process.returncode), f"exit code {self.process.returncode}\n{self.stderr}"
        return self

    def result(self, code=0, timeout_s=PATIENCE_S):
        return strict_json(self.finish(code, timeout_s).stdout)

    def status(self):
        """What `dowsn status --json` would print, without the cost of starting it."""
        with opened(self.folder) as record:
            return result_of(record.checkpoint()).to_dict()

    def time_s(self):
        """The run's clock alone, which is cheap to read however many motes there are."""
        assert self.process.poll() is None, self.stderr
        if not (self.folder / "run.db").exists():
            return 0.0
        with opened(self.folder) as record:
            return record.database.execute("SELECT time_us FROM run").fetchone()[0] / 1e6

    def until(self, condition, what="the run's state", timeout_s=PATIENCE_S):
        def reached():
            ended = self.process.poll() is not None
            if (self.folder / "run.db").exists() and condition(status := self.status()):
                return status
            assert not ended, f"the run ended before {what}\n{self.stderr}"
            return None

        return wait_for(reached, what, timeout_s)

    def under_way(self):
        return self.until(
            lambda s: s["live"] and s["best"] and not s["live"]["waiting_for"], "the first solution"
        )

    def close(self):
        self._out.close()
        self._err.close()


class Shell:
    """A folder to work in. Every process started from it inherits a mark in its environment."""

    def __init__(self, cwd):
        self.cwd = Path(cwd)
        self.env = os.environ | {MARK: uuid.uuid4().hex}
        self._jobs = []

    def start(self, *command, folder=None):
        self._jobs.append(Job(self, command, folder))
        return self._jobs[-1]

    def dowsn(self, *arguments, code=0):
        return self.start(DOWSN, *arguments).finish(code)

    def json(self, *arguments, code=0):
        return self.dowsn(*arguments, "--json", code=code).result(code)

    def launch(self, *arguments, command="run", prefix=()):
        """`dowsn run --json` in the background, with a folder of its own."""
        folder = self.cwd / f"run-{len(self._jobs)}"
        return self.start(*prefix, DOWSN, command, *arguments, "--out", folder, "--json", folder=folder)

    def refused(self, *arguments, code=2):
        """The one line with which a command is refused."""
        job = self.dowsn(*arguments, code=code)
        assert job.stdout == ""
        (line,) = job.stderr.splitlines()
        return line

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.pid != os.getpid() and process.environ().get(MARK) == self.env[MARK]:
                    found.append(process)
        return found

    def close(self, patience_s=20):
        """Fails if a process outlives the commands, and ends it."""
        try:
            for job in self._jobs:
                job.process.kill()
                job.process.wait()
                job.close()
            wait_for(lambda: not self.processes(), "every process to end", patience_s)
        finally:
            for process in self.processes():
                with contextlib.suppress(psutil.Error):
                    process.kill()
