"""Doing for a user's code what the interpreter does at a normal exit, which a mote's process skips."""

import atexit
import contextlib
import ctypes
import gc
import io
import sys
import threading
import time
import weakref
from typing import Any

THREADS_S = 2.0  # how long the threads that a user's code has started get to end
_inherited: list[weakref.ref[Any]] = []
"""The file objects from before the fork, which `gc.freeze` hides from `gc.get_objects`.

Looking through all objects again would copy every shared page, and add 0.06 s to each mote's exit.
"""


def _files_among(objects: list[Any]) -> list[Any]:
    # Testing each type once, and not each object, saves 0.1 s.
    kinds = {kind for kind in set(map(type, objects)) if issubclass(kind, io.IOBase)}
    return [each for each in objects if type(each) in kinds]


def _open_files() -> list[Any]:
    """Return the Python file objects that are open for writing, each wrapper before what it wraps."""
    files = []
    # A list that is being built is among all objects. Adding them to it would make a cycle that keeps them.
    for each in _files_among([inherited() for inherited in _inherited]) + _files_among(gc.get_objects()):
        with contextlib.suppress(Exception):  # it is closed, or a subclass fails in its own way
            if not each.closed and each.writable():
                files.append(each)
    return sorted(files, key=lambda file: (not isinstance(file, io.TextIOBase), _is_builtin(file)))


def _is_builtin(file: object) -> bool:
    return type(file).__module__ in ("_io", "io")


def has_encoded_files() -> bool:
    """Return whether a file such as a gzip file is open, to which several forked processes cannot write."""
    return not all(map(_is_builtin, _open_files()))


def flush_files() -> None:
    """Flush every file that Python or C code has open for writing in this process."""
    for file in _open_files():
        with contextlib.suppress(Exception):
            file.flush()
    ctypes.CDLL(None).fflush(None)


def prepare_fork() -> list[Any]:
    """Flush all files, so that no mote writes their buffers again, and return the finalizers that exist.

    Those clean up what the motes share, such as a module's `TemporaryDirectory`. They are kept from running
    when a mote exits, and the spawner calls them last.
    """
    gc.unfreeze()  # in case the user's module has frozen its objects
    flush_files()
    objects = gc.get_objects()
    for file in _files_among(objects):
        with contextlib.suppress(TypeError):  # a class that is only registered as a file may refuse
            _inherited.append(weakref.ref(file))
    finalizers = [each for each in objects if type(each) is weakref.finalize and each.atexit]
    for finalizer in finalizers:
        finalizer.atexit = False
    return finalizers


def run_exit_handlers() -> None:
    """Wait for the user's threads, run the `atexit` handlers, and flush or close all files."""
    flush_files()  # first, in case a handler never returns
    for stop_pool in reversed(getattr(threading, "_threading_atexits", [])):  # of `concurrent.futures`
        with contextlib.suppress(Exception):
            stop_pool()
    deadline_s = time.monotonic() + THREADS_S
    for thread in threading.enumerate():
        if not thread.daemon and thread is not threading.current_thread():
            thread.join(max(0.0, deadline_s - time.monotonic()))
    atexit._run_exitfuncs()
    flush_files()
    for file in _open_files():
        if not _is_builtin(file) and file not in (sys.stdout, sys.stderr):
            with contextlib.suppress(Exception):
                file.close()
    flush_files()
