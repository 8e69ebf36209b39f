"""A Dask cluster's workers: waiting for them, checking them, and spreading a run's motes over them."""

import contextlib
import platform
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import urlsplit

from dowsn.errors import InputError, MultipleInputErrors
from dowsn.launch import dask_client
from dowsn.launch.dask_client import POLL_S
from dowsn.launch.dask_spawner import WorkerSpawner
from dowsn.launch.spawners import SpawnerGroup, SpawnerHandle
from dowsn.launch.ssh import other_version
from dowsn_node import protocol

SCHEDULER_LOST = "the Dask scheduler was lost"


class DaskCluster:
    """A connection to a Dask cluster, which checks each worker once before anything runs on it.

    Attributes:
        client: The `distributed.Client`.
        refused: The error message of each worker in the cluster that cannot run DOWSN.
    """

    def __init__(self, client: Any, tell_user: Callable[[str], None]) -> None:
        self.client = client
        self.refused: dict[str, str] = {}
        self._tell_user = tell_user
        self._accepted: set[str] = set()
        self._lock = threading.Lock()

    def members(self) -> dict[str, int]:
        """Return each worker's number of threads. Raise InputError if the scheduler is lost."""
        try:
            return dict(self.client.nthreads())
        except Exception:  # a broken connection can raise many kinds of error
            raise InputError(SCHEDULER_LOST) from None

    def workers(self, *, strict: bool = False) -> dict[str, int]:
        """Return the number of threads of each worker that can run DOWSN, checking any that are new.

        The user is told of a worker that cannot. With `strict`, an InputError names them all instead.
        """
        with self._lock:
            members = self.members()
            self._accepted &= members.keys()
            self.refused = {worker: text for worker, text in self.refused.items() if worker in members}
            faults = self._check(sorted(members.keys() - self._accepted - self.refused.keys()))
            self._accepted |= {worker for worker, fault in faults.items() if fault is None}
            refused = {worker: f"Dask worker {worker}: {fault}" for worker, fault in faults.items() if fault}
            if refused and strict:
                raise MultipleInputErrors(*refused.values())
            for error_message in refused.values():
                self._tell_user(f"{error_message}. It is left out")
            self.refused |= refused
            return {worker: threads for worker, threads in members.items() if worker in self._accepted}

    def wait_for_workers(self, wanted: int, patience_s: float) -> None:
        """Wait for this many workers. Raise InputError if one is refused, or none comes for `patience_s`."""
        most, deadline_s = -1, 0.0
        while (count := len(self.workers(strict=True))) < wanted:
            if count > most:
                most, deadline_s = count, time.monotonic() + patience_s
                has = f"{count} of {wanted} workers" if wanted > 1 else "no worker yet"
                self._tell_user(f"the Dask cluster has {has}: waiting for {patience_s:g} s")
            if time.monotonic() > deadline_s:
                joined = f"only {count} of {wanted} workers" if count else "no worker"
                raise InputError(
                    f"{joined} joined the Dask cluster at {self.client.scheduler.address} "
                    f"within {patience_s:g} s: start {'more' if count else 'one'} with `dask worker`, "
                    f"{'lower --dask-workers, ' if count else ''}or raise --patience"
                )
            time.sleep(POLL_S / 2)

    def _check(self, workers: list[str]) -> dict[str, str | None]:
        """Return why each of these workers cannot run DOWSN, or None if it can. Omit any that has left."""

        def version() -> int:  # nested, so that it is pickled by value and runs on a worker without DOWSN
            from dowsn_node.protocol import VERSION

            return VERSION

        # The bytecode of `version` would crash another Python. A library's function is pickled by name.
        faults = {
            worker: str(answer) if isinstance(answer, Exception) else other_python(answer)
            for worker, answer in self._ask(platform.python_version, workers).items()
        }
        same_python = [worker for worker, fault in faults.items() if fault is None]
        faults = {worker: fault for worker, fault in faults.items() if fault}
        for worker, answer in self._ask(version, same_python).items():
            if isinstance(answer, ImportError):
                faults[worker] = "DOWSN is not installed there; install it beside Dask"
            elif isinstance(answer, Exception):
                faults[worker] = str(answer)
            else:
                faults[worker] = None if answer == protocol.VERSION else other_version(answer)
        return dict(sorted(faults.items()))

    def _ask(self, function: Callable[[], object], workers: list[str]) -> dict[str, Any]:
        """Call a function on these workers, and return the result or exception of each that answered."""
        try:
            answers = self.client.run(function, workers=workers, on_error="return") if workers else {}
        except Exception:  # as in `members`
            raise InputError(SCHEDULER_LOST) from None
        present = self.members() if any(isinstance(each, Exception) for each in answers.values()) else answers
        return {worker: answer for worker, answer in answers.items() if worker in present}


def other_python(version: str) -> str | None:
    """Return the error message for a worker with this Python, or None if it is of this one's series."""
    there, here = (".".join(each.split(".")[:2]) for each in (version, platform.python_version()))
    if there == here:
        return None
    return f"it runs Python {there} and this is Python {here}: use the same version on both"


@contextlib.contextmanager
def connected(
    scheduler: Any, workers: int | None, patience_s: float, tell_user: Callable[[str], None]
) -> Iterator[DaskCluster]:
    """Connect to a cluster, wait for its `workers`, by default one, and yield it. Raise InputError.

    `scheduler` is a value of the setting `dask`. A `Client` that the user gave stays open after the block.
    """
    with contextlib.ExitStack() as stack:
        # Dask warns of other versions in a table, which would bury the one line that refuses a worker.
        with warnings.catch_warnings(record=True) as postponed:
            client = dask_client.connect(scheduler, patience_s, tell_user)
        if client is not scheduler:
            stack.callback(client.close)
        cluster = DaskCluster(client, tell_user)
        cluster.wait_for_workers(workers or 1, patience_s)
        for each in postponed:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        yield cluster


class DaskSpawners:
    """Starts a run's spawners on Dask workers, and finds new workers for those that leave."""

    def __init__(
        self, cluster: DaskCluster, group: SpawnerGroup, patience_s: float, tell_user: Callable[[str], None]
    ) -> None:
        self._cluster = cluster
        self._group = group
        self._patience_s = patience_s
        self._tell_user = tell_user
        self._spawners: list[WorkerSpawner] = []
        self._successors: dict[str | None, str] = {}  # the worker that took over from each that left
        self._lock = threading.Lock()
        threading.Thread(target=self._watch_workers, daemon=True).start()

    def spread(self, motes: int) -> list[tuple[SpawnerHandle, int]]:
        """Return (new spawner, motes) pairs that put each mote on the worker, and host, with the fewest."""
        with self._lock:
            load = self._load()
            if not load:
                raise InputError("the Dask cluster has no worker left: start one with `dask worker`")
            hosts = {worker: urlsplit(worker).hostname for worker in load}
            host_load: Counter[str | None] = Counter()
            for worker, count in load.items():
                host_load[hosts[worker]] += count
            added: Counter[str] = Counter()
            for _ in range(motes):
                worker = min(load, key=lambda each: (load[each] + added[each], host_load[hosts[each]]))
                added[worker] += 1
                host_load[hosts[worker]] += 1
            return [(self._start(worker, count), count) for worker, count in added.items()]

    def replacement(self, old: SpawnerHandle, motes: int) -> SpawnerHandle:
        """Return a new spawner on the same worker. If that worker has left, use a worker without motes.

        Raise InputError if there is none. All the spawners of one worker go to the same successor.
        """
        with self._lock:
            load = self._load()
            idle = [each for each in load if not load[each]]
            candidates = [old.name, self._successors.get(old.name), *idle]
            worker = next((each for each in candidates if each in load), None)
            if worker is None:
                raise InputError("waiting for a new Dask worker to take its place")
            self._successors[old.name] = worker
            return self._start(worker, motes)

    def _load(self) -> dict[str, int]:
        """Return how many of the run's motes each usable worker has, in order of address."""
        load = dict.fromkeys(sorted(self._cluster.workers()), 0)
        self._spawners = [each for each in self._spawners if not each.ended]
        for spawner in self._spawners:
            if spawner.name in load:
                load[spawner.name] += spawner.motes
        return load

    def _start(self, worker: str, motes: int) -> WorkerSpawner:
        client = self._cluster.client
        spawner = self._group.add(lambda: WorkerSpawner(client, worker, self._patience_s, self._tell_user))
        spawner.motes = motes
        self._spawners.append(spawner)
        return spawner

    def _watch_workers(self) -> None:
        """End the spawners of workers that leave the cluster, and say so if the scheduler is lost."""
        was_lost = False
        while not self._group.closed.wait(POLL_S):
            spawners = list(self._spawners)  # first, so that none is newer than the list of workers
            try:
                members, was_lost = self._cluster.members(), False
            except InputError as error:
                if not (was_lost or self._group.closed.is_set()):
                    self._tell_user(f"{error}: without it, its workers end their motes")
                was_lost = True
                continue
            for spawner in spawners:
                if spawner.name not in members:
                    spawner.abandon()
