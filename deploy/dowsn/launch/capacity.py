"""Whether this machine can hold a swarm, asked before anything starts."""

import contextlib
import os
import resource
from pathlib import Path

import psutil

from dowsn.errors import InputError

_MIB = 2**20
_BASE_BYTES = 64 * _MIB
_PROCESS_BYTES = 3 * _MIB
_STATE_BYTES, _VARIABLE_BYTES = 30_000, 400  # one mote's state, in any process
_THREADS = 4  # two of Python's and two of libzmq's
_SPARE = 64


def check(motes: int, dim: int, *, in_process: bool) -> None:
    cure = "use fewer motes" if in_process else "use fewer motes, or --in-process"
    needed = _BASE_BYTES + motes * (
        _STATE_BYTES + dim * _VARIABLE_BYTES + (0 if in_process else _PROCESS_BYTES)
    )
    if needed > (free := _free_bytes()):
        raise InputError(
            f"{motes:,} motes need about {needed // _MIB:,} MiB and {free // _MIB:,} are free: {cure}"
        )
    if in_process:
        return
    check_descriptors(motes)
    if (threads := motes * _THREADS + _SPARE) > (limit := _most_threads()):
        raise InputError(
            f"{motes:,} motes need {threads:,} threads and the limit is {limit:,} (ulimit -u): {cure}"
        )


def check_descriptors(motes: int) -> None:
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if 0 <= limit < motes + _SPARE:
        raise InputError(
            f"{motes:,} motes need {motes + _SPARE:,} file descriptors and the limit is {limit:,}: "
            "raise it (ulimit -Hn), or use fewer motes or --in-process"
        )


def _control_group(name: str) -> int | None:
    """A container's limit."""
    with contextlib.suppress(OSError, ValueError):
        return int(Path("/sys/fs/cgroup", name).read_text())
    return None


def _free_bytes() -> int:
    free = int(psutil.virtual_memory().available)
    return min(free, _control_group("memory.max") or free)


def _most_threads() -> int:
    limits = [2**22, _control_group("pids.max") or -1]
    if os.geteuid() != 0:
        limits.append(resource.getrlimit(resource.RLIMIT_NPROC)[0])
    return min(limit for limit in limits if limit > 0)
