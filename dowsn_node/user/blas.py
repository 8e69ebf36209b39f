"""One BLAS thread for each mote, unless the user has chosen a number.

Motes would otherwise fight over the cores. BLAS also rounds differently with each number of threads, so a
run in process would not give the result that it gives in processes.
"""

import contextlib
import os
import threading
from collections.abc import Iterator

_LIMITS = [f"{name}_NUM_THREADS" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")]
_ONE_THREAD = dict.fromkeys([*_LIMITS, "VECLIB_MAXIMUM_THREADS"], "1")
_lock = threading.Lock()
_restorer = contextlib.ExitStack()
_users = 0  # the blocks of `one_thread` under way, in any threads


def _is_chosen() -> bool:
    return any(name in os.environ for name in _LIMITS)


def limit_threads() -> None:
    """Set the limit for good, in a process of DOWSN's own. Call this before numpy is imported."""
    if not _is_chosen():
        os.environ.update(_ONE_THREAD)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Set the limit for the duration of the block, in a process that may have imported numpy already."""
    global _users
    with _lock:
        if not (_users or _is_chosen()):
            _restorer.enter_context(_limited())
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _restorer.close()


@contextlib.contextmanager
def _limited() -> Iterator[None]:
    """Limit the libraries that are loaded, and through the environment those that the block loads."""
    import numpy  # noqa: F401 - its BLAS shows how many threads a library takes by itself
    from threadpoolctl import ThreadpoolController

    loaded = ThreadpoolController()
    threads = {each["filepath"]: each["num_threads"] for each in loaded.info()}
    added = {name: value for name, value in _ONE_THREAD.items() if name not in os.environ}
    os.environ.update(added)
    try:
        with loaded.limit(limits=1, user_api="blas"):
            yield
    finally:
        for name in added:
            os.environ.pop(name, None)
        for library in ThreadpoolController().lib_controllers:
            if library.filepath not in threads:
                library.set_num_threads(max(threads.values(), default=os.cpu_count() or 1))
