"""Rebuilding objects that were passed from Python, with the user's modules as they stand in the caller.

The launcher's `pickling` module writes what `load` reads. A module of the user's is first imported, for its
side effects and for what no pickle can hold, such as a lock. Its names are then set to the caller's values.
"""

import atexit
import builtins
import contextlib
import enum
import functools
import gc
import importlib
import io
import logging
import operator
import pickle
import sys
import tempfile
import time
import types
from collections.abc import Callable, Iterator
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

from dowsn_node.user import resources
from dowsn_node.user.guards import UserError
from dowsn_node.user.importing import Importer
from dowsn_node.user.resources import ATTRIBUTE, ITEM

_importer: Importer
_import_errors: dict[str, str] = {}


class ModuleInfo(NamedTuple):
    """One of the user's modules, as the caller has it."""

    name: str
    file: str
    registered: bool
    """Whether it is in the caller's `sys.modules`. One that was loaded by path may not be."""
    execute: bool
    """Whether to run its file before its names are set."""


def load(data: bytes, importer: Importer) -> Any:
    """Restore the modules in a pickle from the launcher, and return its objects."""
    global _importer
    _importer, began_s = importer, time.time()
    unpickler = pickle.Unpickler(io.BytesIO(data))
    for name in unpickler.load():  # submodules of installed packages, which the code reaches as attributes
        with contextlib.suppress(ImportError):
            importlib.import_module(name)
    with _log_files_kept():
        modules = unpickler.load()
    # What the imports have made is looked up before any name is replaced.
    unpickler.load()
    handles = [
        (module, steps, number)
        for module, steps, signature in unpickler.load()
        if resources.handle_signature(number := resources.found_at(module, steps)) == signature
    ]
    for module in modules:
        _spare_the_callers_temporary_files(module, began_s)
    while (assignment := unpickler.load()) is not None:
        owner, name, value = assignment
        with contextlib.suppress(AttributeError, TypeError):  # a class may refuse, as an Enum does
            setattr(owner, name, value)
    for module, (*steps, (kind, key)), number in handles:
        (operator.setitem if kind == ITEM else setattr)(resources.found_at(module, tuple(steps)), key, number)
    for module, names in unpickler.load():
        for name in [name for name in vars(module) if name not in names and not name.startswith("__")]:
            delattr(module, name)  # the file has gained it, or the caller has deleted it
    return unpickler.load()


@contextlib.contextmanager
def _log_files_kept() -> Iterator[None]:
    """Keep a module that is imported again from emptying a log file to which the caller is writing."""
    original = logging.FileHandler.__init__

    def appending(
        self: logging.FileHandler, filename: Any, mode: str = "a", *more: Any, **keywords: Any
    ) -> None:
        original(self, filename, mode.replace("w", "a"), *more, **keywords)

    logging.FileHandler.__init__ = appending  # type: ignore[method-assign]
    try:
        yield
    finally:
        logging.FileHandler.__init__ = original  # type: ignore[method-assign]


def _spare_the_callers_temporary_files(module: types.ModuleType, began_s: float) -> None:
    """Give the module's exit handlers the temporary files that its import made, and not the caller's.

    Such a handler usually deletes them. Until then, the mote uses the caller's.
    """
    for name, value in vars(module).items():
        path = value.name if type(value) is tempfile.TemporaryDirectory else value
        if issubclass(type(path), str | Path) and str(path).startswith(f"{tempfile.gettempdir()}/"):
            with contextlib.suppress(OSError, ValueError):
                if Path(path).stat().st_ctime >= began_s - 0.05:  # a file's time can lag by a clock tick
                    atexit.register(setattr, module, name, value)  # it runs before those registered earlier


def export_script_names(namespace: dict[str, Any]) -> None:
    """Put the functions and classes of the caller's script into `namespace`, where `pickle` looks for them.

    An objective can then hand them to `multiprocessing`.
    """
    named = (types.FunctionType, type, type(functools.cache(int)))
    for each in gc.get_objects():
        if issubclass(type(each), named) and getattr(each, "__module__", None) == "__main__":
            namespace[each.__name__] = each


def restore_module(info: ModuleInfo) -> types.ModuleType:
    """Return the module that `info` describes, running its file if that is asked for and possible."""
    module = sys.modules.get(info.name)
    if info.registered and module and getattr(module, "__file__", None) == info.file:
        return module  # another of the user's modules has imported it
    spec = _importer.spec(info.name, info.file)
    module = module_from_spec(spec)
    # Compiled code looks for this name, and only running a file sets it.
    vars(module)["__builtins__"] = vars(builtins)
    if info.registered:
        sys.modules[info.name] = module
    try:
        if info.execute and spec.loader:
            spec.loader.exec_module(module)
    except BaseException as error:  # the caller's values may be all that the objective needs
        _import_errors[info.name] = f"; importing {info.name} raised {type(error).__name__}: {error}"
    return module


def restore_class(module: types.ModuleType, qualname: str, outline: list[str]) -> Any:
    """Return a class that importing the module has defined, if it has the outline of the caller's."""
    found = resources.found_at(module, tuple((ATTRIBUTE, name) for name in qualname.split(".")))
    if not isinstance(found, type):
        raise UserError(
            f"{module.__file__} does not define {qualname} here{_import_errors.get(module.__name__, '')}: "
            "make the file importable, or pass in_process=True"
        )
    if outline_of(found) != outline:
        raise UserError(
            f"importing {module.__file__} gives {qualname} other bases, members or defaults than "
            "it has in your process: reload the module if you have edited it, or pass in_process=True"
        )
    return found


def outline_of(kind: type) -> list[str]:
    """Return the parts of a class that cannot be set once it exists: its bases, members and fields."""
    members = (
        {name: each.value for name, each in kind.__members__.items()} if issubclass(kind, enum.Enum) else {}
    )
    fields = {name: each.default for name, each in vars(kind).get("__pydantic_fields__", {}).items()}
    values = [
        f"{name}={value!r}" for name, value in (members | fields).items() if type(value) in resources.PLAIN
    ]
    return [*(base.__qualname__ for base in kind.__mro__), *values]


def restore_resource(module: types.ModuleType, resource: resources.Resource) -> Any:
    """Return the object that stands in for one that cannot be pickled."""
    return resources.restore(module, resource, _import_errors.get(module.__name__, ""))


def global_generator(package: str) -> Any:
    """Return the generator behind the functions of `random` or `numpy.random`, which each mote seeds."""
    module = importlib.import_module(package)
    return module.random.__self__


def make_view(owner: Any, offset: int, shape: Any, strides: Any, dtype: Any) -> Any:
    """Return a numpy array that shares the memory of another."""
    import numpy

    return numpy.ndarray(
        shape, dtype, numpy.asarray(owner).reshape(-1, order="A").view("u1"), offset, strides
    )


def make_instance(kind: type, base: Any, *value: Any) -> Any:
    """Return an instance without attributes, made by a built-in base and not by the class's own `__new__`."""
    return base.__new__(kind, *value)


def fill_instance(instance: Any, attributes: dict[str, Any]) -> None:
    """Give an instance its attributes, without calling a `__getattr__` that needs them."""
    object.__getattribute__(instance, "__dict__").update(attributes)


def make_function(code: types.CodeType, module: types.ModuleType, cells: Any) -> types.FunctionType:
    """Return a function whose globals are the module's."""
    return types.FunctionType(code, vars(module), closure=cells)


def make_cell() -> types.CellType:
    """Return an empty cell for a closure."""
    return types.CellType()


def set_attributes(target: object, attributes: dict[str, Any]) -> None:
    """Set these attributes on the target."""
    for name, value in attributes.items():
        setattr(target, name, value)


def make_cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    """Return the function under an empty `functools.lru_cache`."""
    return functools.lru_cache(**parameters)(function)
