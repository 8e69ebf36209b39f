"""Objects in a user's module that belong to one process, such as a lock, a connection or a C pointer.

A mote cannot be sent these. It uses the ones that importing the module makes there, if they are alike.
"""

import contextlib
import ctypes
import functools
import io
import os
import queue
import stat
import sys
import threading
import types
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import psutil

from dowsn_node.user.guards import UnavailableError, UserError

ATTRIBUTE, ITEM, CELL = "attribute", "item", "cell"
Step = tuple[str, Any]
"""One step from an object to a part of it: the kind of step, and a name, key or index."""

PLAIN = (bool, int, float, str)
C_DATA: Any = ctypes.Array.__base__
"""The base class of every ctypes object."""
_LOWEST_ADDRESS = 2**32  # a smaller number is taken for a number


class Resource(NamedTuple):
    """The description of such an object in the caller."""

    name: str
    """Its name for messages, such as `model.LOCK`."""
    steps: tuple[Step, ...]
    """The way from its module to it."""
    signature: tuple[Any, ...]
    settings: dict[str, Any]
    file: tuple[str, str, int] | None
    """The path, mode and position, if it is an open file."""
    content: bytes | None
    """Its memory, if it is a ctypes object without pointers."""
    assigned: bool
    """Whether the objective's own code assigns it, as one does that opens a connection on first use."""
    used: bool
    """Whether the code that the objective can reach mentions it."""


def part_of(owner: Any, step: Step) -> Any:
    """Return the part of an object that the step leads to."""
    kind, key = step
    if kind == CELL:
        return owner.__closure__[key].cell_contents
    return owner[key] if kind == ITEM else getattr(owner, key)


def found_at(module: types.ModuleType, steps: tuple[Step, ...]) -> Any:
    """Return the object that these steps lead to from a module, or None if there is none."""
    try:
        return functools.reduce(part_of, steps, module)
    except Exception:  # whatever the user's own objects raise for a part that they lack
        return None


def signature_of(resource: Any) -> tuple[Any, ...]:
    """Return what must be equal for one resource to stand in for another, such as its type and its file."""
    kind = type(resource)
    details: list[Any] = []
    if kind.__module__ == "sqlite3" and kind.__name__ == "Connection":
        with contextlib.suppress(Exception):  # it is closed, or belongs to another thread
            files = [row[2] for row in resource.execute("PRAGMA database_list")]
            details = [files, None if all(files) else resource.total_changes]  # no file: it is in memory
    elif isinstance(resource, ctypes.CDLL):
        functions = {
            name: _prototype(each) for name, each in vars(resource).items() if isinstance(each, C_DATA)
        }
        details = [Path(resource._name or "").name, {name: each for name, each in functions.items() if each}]
    elif isinstance(resource, C_DATA):
        details = [_prototype(resource)]
    elif kind.__name__ == "memmap":
        details = [str(resource.filename), resource.offset, resource.shape, str(resource.dtype)]
    elif code := getattr(getattr(resource, "__wrapped__", resource), "__code__", None):
        overloads = sorted(map(repr, getattr(resource, "registry", ())))  # of `functools.singledispatch`
        details = [code.co_code, [each for each in code.co_consts if type(each) in PLAIN], overloads]
    return kind.__module__, kind.__qualname__, *details


def _prototype(function: Any) -> list[str]:
    """Return the names of a C function's result and argument types, or nothing if they were never set."""
    kinds = [getattr(function, "restype", ctypes.c_int), *(getattr(function, "argtypes", None) or ())]
    return [] if kinds == [ctypes.c_int] else [getattr(each, "__name__", "") for each in kinds]


def settings_of(resource: object) -> dict[str, Any]:
    """Return the numbers and strings in a resource that its user may have set, by name."""
    if isinstance(resource, queue.Queue):
        return {"contents": [each for each in list(resource.queue) if type(each) in PLAIN]}
    if type(resource).__name__ == "memmap":
        return {}
    is_standard = type(resource).__module__.partition(".")[0] in sys.stdlib_module_names
    attributes = (
        {} if is_standard and type(resource) is not threading.local else getattr(resource, "__dict__", {})
    )
    return {name: value for name, value in attributes.items() if type(value) in PLAIN and name[0] != "_"}


def handle_signature(number: object) -> tuple[Any, ...] | None:
    """Return what an integer refers to in this process, if it may be a file descriptor or an address."""
    if type(number) is not int:
        return None
    with contextlib.suppress(OSError, psutil.Error, AttributeError):
        if 2 < number < 2**16 and stat.S_ISREG((status := os.fstat(number)).st_mode):
            return "file", status.st_dev, status.st_ino
        for region in psutil.Process().memory_maps(grouped=False) if _LOWEST_ADDRESS < number < 2**57 else ():
            start, end = (int(each, 16) for each in region.addr.split("-"))
            if start <= number < end:
                return ("address",)
    return None


def restore(module: types.ModuleType, resource: Resource, import_error: str) -> Any:
    """Return the object that stands in for a resource, or raise UserError if a used one has none."""
    found = found_at(module, resource.steps)
    if found is None and resource.assigned and not resource.file:
        return None
    if type(found) is threading.local:
        vars(found).update(resource.settings)
    if resource.file:
        found = same_file(found, *resource.file)
    if found is not None and (resource.file or signature_of(found) == resource.signature):
        here = settings_of(found)
        changed = [name for name, value in resource.settings.items() if here.get(name) != value]
        if changed and resource.used:
            print(
                f"warning: {resource.name} cannot be sent, so the motes lack your value of its {changed[0]}"
            )
        if resource.content and len(resource.content) == ctypes.sizeof(found):
            ctypes.memmove(ctypes.addressof(found), resource.content, len(resource.content))
        return found
    cause = (
        f"{resource.name} is a {resource.signature[1]} that cannot be sent to another process, and importing "
        f"{module.__name__} does not make the same one{import_error}: "
        "make it inside the function or as the module is imported, or pass in_process=True"
    )
    if resource.used:
        raise UserError(cause)
    return _Unavailable(cause)


def same_file(found: Any, path: str, mode: str, position: int) -> Any:
    """Return `found` if it is open on this path, or else open the path without truncating it."""
    is_file = isinstance(found, io.IOBase) and isinstance(getattr(found, "name", None), str)
    with contextlib.suppress(OSError):
        if not (is_file and Path(found.name).absolute() == Path(path)):
            reads = "r" in mode or "+" in mode
            flags = "".join(flag for flag in "+b" if flag in mode)
            found = Path(path).open(("r" if reads else "a") + flags)  # noqa: SIM115
            is_file = True
        if found.readable():
            found.seek(position)
    return found if is_file else None


class _Unavailable:
    """The stand-in for a resource that could not be restored. Any use of it ends the run."""

    def __init__(self, cause: str) -> None:
        self._cause = cause

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise UnavailableError(self._cause)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # code that inspects a module asks for such names
            raise AttributeError(name)
        self._refuse()

    __call__ = __enter__ = __exit__ = __bool__ = __iter__ = __next__ = __getitem__ = __len__ = _refuse
