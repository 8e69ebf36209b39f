"""Digests that tell whether an objective is still the one that a recorded run minimized."""

import ast
import contextlib
import hashlib
import io
import os
import random
import sys
import types
from collections.abc import Iterator, Sequence
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from dowsn.errors import InputError
from dowsn.user_code.inspection import globals_read_by, modules_imported_by, names_in
from dowsn.user_code.packing import as_object, source_files, source_of
from dowsn_node.user import workdir
from dowsn_node.user.importing import is_own_module, is_own_namespace
from dowsn_node.user.packed import CodeSource
from dowsn_node.user.unpickling import outline_of

FROM_SOURCE, FROM_OBJECT = "source", "object"
"""The two kinds of digest. Digests of different kinds cannot be compared."""

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
_CLASS_PLUMBING = (
    *("__dict__", "__weakref__", "__doc__", "__module__", "__firstlineno__", "__slotnames__"),
    *("__pydantic", "__signature__"),
)

_PACKAGES = ("dowsn", "dowsn_broker", "dowsn_node")
_FROZEN_MODULES = {
    "dowsn.errors": ["DowsnError", "InputError", "RunError"],
    "dowsn.mote_result": ["Battery", "Energy", "Memory", "Node", "Verification"],
    "dowsn.optimize": ["minimize"],
    "dowsn.optimize.results": ["IntermediateResult", "OptimizeResult"],
    "dowsn.optimize.scipy_adapter": ["scipy_method"],
    "dowsn.optimize.sums": ["SumResult", "minimize_sum"],
    "dowsn.recorded_run": ["RecordedRun", "load"],
    "dowsn.result": ["Best", "Live", "Radio", "Result"],
    "dowsn.scenario.declaration": ["DefaultNumber", "DefaultText"],
    "dowsn.scenario.events": ["Event"],
    "dowsn.scenario.settings": ["Scenario"],
    "dowsn.sum_result": ["Sum"],
    "dowsn.swarm": ["Swarm", "run"],
    "dowsn_node.algorithms.base": ["Algorithm", "Context"],
    "dowsn_node.sharing.fragments": ["Fragments"],
    "dowsn_node.sharing.neighbours": ["Neighbours"],
    "dowsn_node.user.constraints": ["Constraint", "Constraints", "Product"],
    "dowsn_node.user.guards": ["WithArguments"],
    "dowsn_node.user.mote_info": ["MoteInfo", "current_mote"],
}
_FROZEN_NAMES = {name: (module, name) for module, names in _FROZEN_MODULES.items() for name in names}
"""The module and name that a digest holds for DOWSN's own classes and functions of format 2.

Stored fingerprints rest on the values, so they never change and need not exist. A key is the present name.
Any other name of DOWSN's counts without its module.
"""


def fingerprint(code: Sequence[Any], folder: Any, readings: Any = None) -> str | None:
    """Return `KIND:DIGEST` for a problem's code, workdir and readings, or None if files are missing.

    Named code is digested from its source files, without their comments. An object is digested from
    its code, its arguments and the values that its code mentions. Other files that it reads are not covered.
    """
    try:
        pieces = [as_object(each) for each in code]
        kind = "+".join(dict.fromkeys(FROM_OBJECT if callable(each) else FROM_SOURCE for each in pieces))
        digest = hashlib.sha256()
        for each in pieces:
            digest.update(_digest(each if callable(each) else _source_text(each)))
        if folder:
            digest.update(folder_digest(Path(folder)))
        if readings is not None:
            digest.update(_digest(readings))
    except (InputError, OSError):
        return None
    return f"{kind}:{digest.hexdigest()}"


def folder_digest(folder: Path) -> bytes:
    """Return a digest of the names and contents of the files that a mote's copy of a workdir gets."""
    digest = hashlib.sha256()
    try:
        for path in filter(Path.is_file, workdir.entries(folder)):
            with path.open("rb") as file:
                digest.update(bytes(path.relative_to(folder)) + hashlib.file_digest(file, "sha256").digest())
    except OSError as error:
        raise InputError(f"cannot read the workdir {folder}: {error}") from None
    return digest.digest()


def _source_text(name: str) -> list[Any]:
    source = source_of("objective", name)
    contents = [(file.module, file.content) for file in source_files(source, _other_folders(source))]
    if not contents:  # an installed module, which is found without importing its package
        path, spec = None, None
        for part in source.module.split("."):
            if (spec := PathFinder.find_spec(part, path)) is None:
                break
            path = list(spec.submodule_search_locations or [])
        if spec and spec.origin:
            contents = [(source.module, Path(spec.origin).read_bytes())]
    return [source.label, *((module, _without_comments(content)) for module, content in contents)]


def _other_folders(source: CodeSource) -> list[str]:
    """Return the folders besides its own that a named file may import from, judging by its text."""
    folder, folders = Path(source.folder), list(os.environ.get("PYTHONPATH", "").split(os.pathsep))
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        if "sys.path" in (text := (folder / source.module).read_text(errors="replace")):
            constants = [each.value for each in ast.walk(ast.parse(text)) if isinstance(each, ast.Constant)]
            words = ["", *(word for word in constants if isinstance(word, str))]
            folders += [
                os.fspath(base / word) for word in words for base in (folder, folder.parent, Path.cwd())
            ]
    return [each for each in dict.fromkeys(folders) if os.path.isdir(each)]  # noqa: PTH112 - it raises no error


def _without_comments(content: bytes) -> str | bytes:
    try:
        return ast.unparse(ast.parse(content))
    except (SyntaxError, ValueError, RecursionError):
        return content


def _stable_name(named: type | types.FunctionType) -> tuple[str, str]:
    """Return the module and qualified name of a class or function. For DOWSN's own they are frozen."""
    outer, dot, inner = named.__qualname__.partition(".")
    if str(named.__module__).partition(".")[0] not in _PACKAGES:
        return named.__module__, named.__qualname__
    module, name = _FROZEN_NAMES.get(outer, ("dowsn", outer))
    return module, name + dot + inner


def _digest(root: Any) -> bytes:
    """Return a digest of an object and all that it refers to, which is the same in every process."""
    digest, walk = hashlib.sha256(), _Walk()
    for token in walk.tokens(root):
        digest.update(len(token).to_bytes(8, "big") + token)
    return digest.digest()


class _Walk:
    """A walk through an object graph that describes each object by its value, and never by its address."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, Any]] = {}  # it holds each object, so that no id is used again
        self._names: set[str] = set()
        self._modules: list[types.ModuleType] = []

    def tokens(self, root: Any) -> Iterator[bytes]:
        """Yield the description of the root, and then of the attributes of modules that its code mentions."""
        stack, taken = [root], set()
        while stack:
            while stack:
                yield self._describe(stack.pop(), stack)
            for index, module in enumerate(self._modules):
                for name in sorted(self._names & vars(module).keys()):
                    if (index, name) not in taken and not name.startswith("__"):
                        taken.add((index, name))
                        stack.append((name, vars(module)[name]))

    def _describe(self, value: Any, stack: list[Any]) -> bytes:
        """Return the description of one object, and put its parts on the stack."""
        kind = type(value)
        if kind in _ATOMS:
            if kind is str and value.isidentifier():  # `getattr` may be given it
                self._names.add(value)
            return value if kind is bytes else (hex(value) if kind is int else ascii(value)).encode()
        if kind not in (tuple, frozenset):  # whether equal constants are one object is up to the compiler
            if id(value) in self._seen:
                return f"object {self._seen[id(value)][0]}".encode()
            self._seen[id(value)] = len(self._seen), value
        parts = []
        with contextlib.suppress(Exception):  # an object that cannot be pickled counts by its type alone
            parts = self._parts(value)
        stack += reversed(parts)
        _, name = _stable_name(kind)
        return f"{name} {len(parts)}".encode()

    def _parts(self, value: Any) -> list[Any]:
        kind, numpy = type(value), sys.modules.get("numpy")
        if kind in (list, tuple):
            return list(value)
        if kind in (dict, types.MappingProxyType):
            return [part for item in value.items() for part in item]
        if kind in (set, frozenset):
            return sorted(map(_digest, value))
        if kind is types.CodeType:
            return [value.co_code, value.co_consts, value.co_names]
        if kind is types.FunctionType:
            return self._function_parts(value)
        if kind is types.MethodType:
            return [value.__func__, value.__self__]
        if kind is property:
            return [value.fget, value.fset]
        if isinstance(value, types.ModuleType):
            if is_own_module(value):
                self._modules.append(value)
            return [value.__name__]
        if isinstance(value, type):
            return self._class_parts(value)
        if hasattr(kind, "__get__") and (
            inner := getattr(value, "__wrapped__", None) or getattr(value, "func", None)
        ):
            return [inner]  # a cached function, a static method or their like
        if isinstance(value, io.IOBase):
            return [name if isinstance(name := getattr(value, "name", None), str) else None]
        if isinstance(value, random.Random) or kind.__module__.startswith("numpy.random"):
            # Its state says how far it has drawn, and only a seed that the user chose says what the function
            # is.
            seeds = getattr(getattr(value, "bit_generator", None), "seed_seq", None)
            entropy = getattr(seeds, "entropy", None)
            return [entropy] if type(entropy) is int and entropy < 2**64 else []
        if numpy and kind is numpy.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [*reduced[:3], *(list(items) for items in reduced[3:5] if items)]

    def _function_parts(self, function: types.FunctionType) -> list[Any]:
        namespace, code = function.__globals__, function.__code__
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # the cell is empty
                cells.append(cell.cell_contents)
        is_in_module = "__file__" in namespace and namespace.get("__name__") != "__main__"
        if is_in_module and not is_own_namespace(namespace):
            return [*_stable_name(function), cells]  # an installed wrapper may hold the user's
        self._names |= names_in(code)
        names = globals_read_by(code)
        used = {name: namespace[name] for name in sorted(names & namespace.keys()) if name[:2] != "__"}
        imported = list(modules_imported_by(function))
        return [code, function.__defaults__, function.__kwdefaults__, cells, used, imported, vars(function)]

    def _class_parts(self, kind: type) -> list[Any]:
        module = sys.modules.get(kind.__module__)
        if module and kind.__module__ != "__main__" and not is_own_module(module):
            return [*_stable_name(kind)]
        own = {name: value for name, value in vars(kind).items() if not name.startswith(_CLASS_PLUMBING)}
        outline = outline_of(kind)  # it opens with the names of the bases, which may be DOWSN's
        outline[: len(kind.__mro__)] = [_stable_name(base)[1] for base in kind.__mro__]
        return [outline, kind.__bases__, own]
