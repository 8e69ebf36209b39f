"""How single objects are taken apart for pickling, where pickle and cloudpickle would get them wrong."""

import contextlib
import ctypes
import enum
import functools
import io
import struct
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from dowsn_node.user import resources, unpickling
from dowsn_node.user.importing import is_own_module, is_own_namespace
from dowsn_node.user.resources import ATTRIBUTE, C_DATA, CELL, ITEM, PLAIN, Step

CACHED = type(functools.cache(int))
_METHODS = (types.FunctionType, staticmethod, classmethod, property, CACHED)
_PICKLING_HOOKS = {
    *("__reduce__", "__reduce_ex__", "__getnewargs__", "__getnewargs_ex__"),
    *("__getstate__", "__setstate__", "__slots__"),
}


class BasePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle's pickler, with these corrections. It sends the user's classes whole."""

    def reducer_override(self, obj: Any) -> Any:
        kind = type(obj)
        if kind is CACHED and _is_users(obj.__wrapped__):
            return unpickling.make_cached, (obj.__wrapped__, obj.cache_parameters())
        if kind is struct.Struct:  # which an algorithm with its own messages is likely to hold
            return kind, (obj.format,)
        if kind is functools.cached_property:  # it holds a lock before Python 3.12
            return kind, (obj.func,), {"attrname": obj.attrname}
        for package in ("random", "numpy.random"):
            if package in sys.modules and obj is unpickling.global_generator(package):
                return unpickling.global_generator, (package,)
        if (file := open_file(obj)) and obj.readable() and obj.mode not in ("r", "rt"):
            return resources.same_file, (None, *file)  # cloudpickle would make it text in memory
        if is_own_module(sys.modules.get(kind.__module__)) and (reduced := _reduce_instance(obj)):
            return reduced
        is_named = issubclass(kind, type) or kind is types.FunctionType
        if is_named and is_own_module(module := sys.modules.get(obj.__module__)):
            with _by_value(module):
                return super().reducer_override(obj)
        return super().reducer_override(obj)


def _reduce_instance(instance: Any) -> tuple[Any, ...] | None:
    """Return the reduction of an instance of the user's, or None to leave it to its class or to pickle."""
    kind = type(instance)
    if issubclass(kind, enum.Enum):
        attributes = {name: value for name, value in vars(instance).items() if not name.startswith("_")}
        if instance.name in kind.__members__ and attributes:
            return getattr, (kind, instance.name), attributes, None, None, unpickling.set_attributes
        return None
    *own, base = [each for each in kind.__mro__ if each is not object] or [object]
    if base not in PLAIN:
        own, base = [*own, base], object
    if not all(
        is_own_module(sys.modules.get(each.__module__)) and not _PICKLING_HOOKS & vars(each).keys()
        for each in own
    ):
        return None
    value = () if base is object else base.__getnewargs__(instance)  # type: ignore[attr-defined]
    attributes = object.__getattribute__(instance, "__dict__")
    return unpickling.make_instance, (kind, base, *value), attributes, None, None, unpickling.fill_instance


def open_file(value: Any) -> tuple[str, str, int] | None:
    """Return the path, mode and position of a plain open file, or None for any other value."""
    if type(value).__module__ == "_io" and isinstance(getattr(value, "name", None), str):
        with contextlib.suppress(OSError, ValueError, AttributeError):  # it is closed, or is no plain file
            if Path(value.name).is_file():
                return str(Path(value.name).absolute()), value.mode, value.tell() if value.readable() else 0
    return None


def belongs_to_its_process(value: Any) -> bool:
    """Return whether a module's value must come from its import, although pickling it would not fail."""
    kind = type(value)
    if issubclass(kind, io.IOBase):
        is_stream = any(value is each for each in (sys.stdout, sys.stderr))
        return not is_stream and getattr(value, "mode", "r") not in ("r", "rt")
    if issubclass(kind, type):  # ctypes makes such types as `c_double * 3` on demand
        return (
            issubclass(value, C_DATA)
            and lookup(sys.modules.get(value.__module__), value.__qualname__) is not value
        )
    if kind.__name__ == "memmap":
        return type(value.base).__name__ == "mmap"
    return issubclass(kind, ctypes.Array | ctypes.Structure)  # a pointer may lead into it


def c_content(value: Any) -> bytes | None:
    """Return the memory of a ctypes array or structure that holds no pointer, or None."""
    with contextlib.suppress(ValueError):  # which `__reduce__` raises for a pointer
        if isinstance(value, ctypes.Array | ctypes.Structure) and value.__reduce__():
            return bytes(value)
    return None


def memory_owner(value: Any) -> Any:
    """Return the contiguous numpy array whose memory an array uses, which may be itself, or else None."""
    numpy = sys.modules.get("numpy")
    if numpy is None or type(value) not in (numpy.ndarray, numpy.memmap) or value.dtype.hasobject:
        return None
    while isinstance(value.base, numpy.ndarray):
        value = value.base
    return value if value.flags.forc and value.size else None


def installed_home_of_wrapper(function: types.FunctionType) -> types.ModuleType | None:
    """Return the installed module that defines a function, if it is a decorator's wrapper of the user's code.

    Such a wrapper bears the name of the function in it, so pickling by name would look for it in that file.
    """
    home = sys.modules.get(str(function.__globals__.get("__name__")))
    if not is_own_module(sys.modules.get(function.__module__)) or is_own_module(home):
        return None
    is_home = home and vars(home) is function.__globals__ and home.__name__ != "__main__"
    return home if is_home else None


@contextlib.contextmanager
def _by_value(module: Any) -> Iterator[None]:
    if module.__name__ in cloudpickle.list_registry_pickle_by_value():
        yield
        return
    cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _is_users(function: Any) -> bool:
    """Return whether a function is from the user's script or modules, or can be found by no name."""
    namespace = getattr(function, "__globals__", None)
    return (
        namespace is None
        or namespace.get("__name__") == "__main__"
        or is_own_namespace(namespace)
        or "<" in function.__qualname__
    )


def lookup(module: Any, qualname: str) -> Any:
    """Return what a dotted name leads to in a module, or None."""
    return functools.reduce(lambda owner, name: getattr(owner, name, None), qualname.split("."), module)


def adjustable(kind: type) -> Iterator[tuple[str, Any]]:
    """Yield the methods and values of a class that the caller may have changed since it was defined."""
    ordinary = type(kind).__module__ in ("builtins", "abc")  # any other metaclass keeps tables of its own
    yield from kind.__members__.items() if issubclass(kind, enum.Enum) else ()
    for name, value in vars(kind).items():
        if isinstance(value, _METHODS):
            wanted = ordinary or is_own_namespace(getattr(value, "__globals__", {}))
        else:
            is_data = not name.startswith(("__", "_abc_")) and not hasattr(type(value), "__get__")
            is_public = not name.startswith(("_", "model_"))  # the latter are pydantic's
            is_value = type(value) in (*PLAIN, list, tuple, dict) or memory_owner(value) is not None
            wanted = is_data and (ordinary or (is_public and is_value))
        if wanted:
            yield name, value


def parts_of(value: Any) -> Iterator[tuple[Step, Any]]:
    """Yield the parts of a container, a function or an instance of the user's, with the step to each."""
    kind = type(value)
    if kind is types.FunctionType and is_own_namespace(value.__globals__):
        for index, cell in enumerate(value.__closure__ or ()):
            with contextlib.suppress(ValueError):  # the cell is empty
                yield (CELL, index), cell.cell_contents
        for name in ("__defaults__", "__kwdefaults__", "__dict__"):
            yield (ATTRIBUTE, name), getattr(value, name)
    elif kind is functools.partial:
        yield from (((ATTRIBUTE, name), getattr(value, name)) for name in ("func", "args", "keywords"))
    elif kind is types.MethodType:
        yield (ATTRIBUTE, "__self__"), value.__self__
    elif isinstance(value, dict):
        yield from (((ITEM, key), part) for key, part in value.items() if type(key) in (str, int))
    elif isinstance(value, list | tuple):
        yield from (((ITEM, index), part) for index, part in enumerate(value))
    elif kind is types.SimpleNamespace or is_own_module(sys.modules.get(kind.__module__)):
        yield from (((ATTRIBUTE, name), part) for name, part in getattr(value, "__dict__", {}).items())
        for owner in kind.__mro__:
            for name, slot in vars(owner).items():
                if type(slot) is types.MemberDescriptorType and name != "__dict__" and hasattr(value, name):
                    yield (ATTRIBUTE, name), getattr(value, name)
