"""The workers that make a study's runs: processes on this machine, or a Dask cluster."""

import contextlib
import functools
import multiprocessing
import os
import platform
import signal
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, cast

from dowsn.errors import InputError, RunError
from dowsn.launch.brokers import describe_exit
from dowsn.launch.dask_cluster import SCHEDULER_LOST, DaskCluster, other_python
from dowsn.study import single_run
from dowsn.study.single_run import Outcome
from dowsn.support.console import to_stderr
from dowsn_node.runtime.spawner import EXIT_S
from dowsn_node.user.blas import limit_threads
from dowsn_node.user.packed import PackedCode

_JOBS_PER_DASK_THREAD = 8  # jobs that are submitted at one time
_POLL_S = 2.0  # between checks that the Dask cluster still has workers


class Job(NamedTuple):
    """One run to make. Its fields are the arguments of `single_run.run`."""

    configuration: int
    text: str
    seed: int
    code: PackedCode

    def failed(self, error: str) -> Outcome:
        """Return the outcome that records this job as failed with the given error."""
        return Outcome(self.configuration, self.seed, error)


def in_processes(jobs: Iterable[Job], processes: int) -> Generator[Outcome, None, None]:
    """Run the jobs in up to `processes` local processes, and yield each outcome as it arrives.

    A job whose process dies is tried once more. `ProcessPoolExecutor` is not used, because its pool breaks
    for good as soon as one run kills its process.
    """
    context = multiprocessing.get_context("spawn")
    waiting, crashed_once = deque(jobs), set()
    busy: dict[Connection, tuple[BaseProcess, Job]] = {}
    started: list[BaseProcess] = []

    def send_next_job(pipe: Connection, process: BaseProcess) -> None:
        busy[pipe] = process, waiting.popleft()
        try:
            pipe.send(busy[pipe][1])
        except OSError:
            process.kill()  # the loop below sees the closed pipe and handles the job

    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                pipe, child_end = context.Pipe()
                started.append(context.Process(target=_serve, args=(child_end,)))
                started[-1].start()
                child_end.close()
                send_next_job(pipe, started[-1])
            for pipe in cast(list[Connection], wait(list(busy))):
                process, job = busy.pop(pipe)
                try:
                    outcome = pipe.recv()
                except (EOFError, OSError):
                    process.join()
                    pipe.close()
                    if job[:3] in crashed_once:
                        yield job.failed(f"its process {describe_exit(process.exitcode or 0)}, twice")
                    else:  # try again, since something other than this run may have killed the process
                        crashed_once.add(job[:3])
                        waiting.appendleft(job)
                    continue
                send_next_job(pipe, process) if waiting else pipe.close()
                yield outcome
        deadline_s = time.monotonic() + EXIT_S
        for process in started:  # its pipe is closed, so it exits and runs the user's exit handlers
            process.join(max(0.0, deadline_s - time.monotonic()))
    finally:
        for process in started:
            if process.pid:
                process.kill()
                process.join()


def _serve(pipe: Connection) -> None:
    """Run each job that arrives on the pipe and send back its outcome, until the pipe or the parent ends."""

    def end_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    limit_threads()
    try:
        while True:
            pipe.send(single_run.run(*pipe.recv()))
    except (EOFError, OSError):
        return


def on_dask(jobs: Iterable[Job], cluster: DaskCluster, patience_s: float) -> Generator[Outcome, None, None]:
    """Run the jobs on a Dask cluster, and yield each outcome as it arrives.

    Dask runs a task again when its worker dies, which is safe because the outcome is the same. While the
    cluster has a worker that cannot run DOWSN, each job is tied to the others. Raise RunError if the
    scheduler is lost, or if the cluster has no worker for `patience_s` seconds.
    """
    import distributed

    client, waiting = cluster.client, deque(jobs)
    busy: dict[Any, tuple[Job, list[str] | None]] = {}  # each job with the workers that it is tied to
    workers, polled_s, had_workers_s = _usable_workers(cluster), 0.0, time.monotonic()
    while waiting or busy:
        if time.monotonic() > polled_s + _POLL_S:
            before, workers, polled_s = workers, _usable_workers(cluster), time.monotonic()
            had_workers_s = polled_s if workers else had_workers_s
            if before and not workers:
                to_stderr(f"the Dask cluster has no worker left: waiting for {patience_s:g} s")
            if polled_s - had_workers_s > patience_s:
                raise RunError("the Dask cluster has no worker left: the same command carries on")
            for future in [each for each, (_, tied) in busy.items() if tied and not workers.keys() & tied]:
                waiting.appendleft(busy.pop(future)[0])
        while waiting and len(busy) < _JOBS_PER_DASK_THREAD * sum(workers.values()):
            job, tied = waiting.popleft(), list(workers) if cluster.refused else None
            task = functools.partial(_run_on_worker, platform.python_version(), job)
            busy[client.submit(task, pure=False, workers=tied)] = job, tied
        if not busy:
            time.sleep(_POLL_S / 4)
            continue
        with client.as_current(), contextlib.suppress(TimeoutError, distributed.CancelledError):
            distributed.wait(list(busy), timeout=_POLL_S, return_when="FIRST_COMPLETED")
        for future in [future for future in busy if future.done()]:
            job, tied = busy.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield job.failed("each Dask worker that ran it died")
            except distributed.CancelledError:
                raise RunError(f"{SCHEDULER_LOST}: the same command carries on") from None
            except Exception as error:
                workers = _usable_workers(cluster)
                if cluster.refused and not tied:  # it may have gone to a worker that joined just now
                    waiting.appendleft(job)
                else:
                    yield job.failed(f"{type(error).__name__}: {error}")


def _run_on_worker(python: str, job: Job) -> Outcome:
    """Run a job on a Dask worker, unless its Python is of another series than the study's, `python`."""
    if other_python(python):
        raise RunError(f"its Dask worker runs Python {platform.python_version()}, and the study {python}")
    return single_run.run(*job)


def _usable_workers(cluster: DaskCluster) -> dict[str, int]:
    """Return the number of threads of each worker that can run DOWSN."""
    try:
        return cluster.workers()
    except InputError as error:
        raise RunError(f"{error}: the same command carries on") from None
