"""Importing a user's own modules so that no older version of them can run.

Python reuses a module that is imported already, and trusts cached bytecode if the source has the same size
and was saved in the same second. Either could run code that the user has since edited.
"""

import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType

from dowsn_node.user.packed import SourceFile

_PACKAGES = ("dowsn", "dowsn_broker", "dowsn_node")
_STANDARD_LIBRARY = Path(os.__file__).parent


def is_own(name: object, file: object) -> bool:
    """Return whether the module with this name and file is Python source of the user's, and not installed."""
    if not (isinstance(name, str) and isinstance(file, str) and file.endswith(".py")):
        return False
    if "site-packages" in file or "dist-packages" in file or (top := name.partition(".")[0]) in _PACKAGES:
        return False
    path = Path(file)
    depth = name.count(".") + (1 if path.name == "__init__.py" else 0)
    root = path.parents[min(depth, len(path.parents) - 1)]
    return not path.is_relative_to(_STANDARD_LIBRARY) and top not in _installed_in(root)


def is_own_module(module: object) -> bool:
    """Return whether an object is a module of the user's, other than the script that is running."""
    if not issubclass(type(module), ModuleType):
        return False
    namespace = object.__getattribute__(module, "__dict__")  # `vars` would load a lazy module
    return is_own_namespace(namespace)


def is_own_namespace(namespace: dict[str, object]) -> bool:
    """Return whether these globals are those of a module of the user's, other than the running script."""
    name = namespace.get("__name__")
    return name not in ("__main__", "__mp_main__") and is_own(name, namespace.get("__file__"))


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """Return the top-level names that `pip install --target` has put into a folder."""
    names = set()
    with contextlib.suppress(OSError, ValueError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text(encoding="utf-8").splitlines()
            names |= {line.split(",")[0].split("/")[0].removesuffix(".py") for line in lines}
    return names


class _SourceLoader(SourceFileLoader):
    """A loader that compiles the given source, or else the file, and never uses cached bytecode."""

    def __init__(self, name: str, path: str, content: bytes | None) -> None:
        super().__init__(name, path)
        self._content = content

    def get_data(self, path: str) -> bytes:
        return self._content if path == self.path and self._content is not None else super().get_data(path)

    def get_code(self, fullname: str | None = None) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


class Importer:
    """A finder for `sys.meta_path` that serves the user's modules from their current source."""

    def __init__(self, files: Iterable[SourceFile], folders: Iterable[str]) -> None:
        self._carried = {file.module: file for file in files}
        self._packages = {name[:end] for name in self._carried for end, dot in enumerate(name) if dot == "."}
        self._folders = list(folders)
        self._path_before = sys.path.copy()
        self.executed: dict[str, ModuleType] = {}
        """The modules that `run_file` has made, by the real path of their file."""

    def find_spec(self, name: str, path: Sequence[str] | None = None, _: object = None) -> ModuleSpec | None:
        """Return the spec of one of the user's modules, or None to leave the module to Python."""
        if file := self._carried.get(name):
            return self.spec(name, file.path)
        found = PathFinder.find_spec(name, path)
        if found is None and name in self._packages:  # a package without __init__.py that this host lacks
            return ModuleSpec(name, None, is_package=True)
        if found and found.origin and self._is_beside_the_code(name, found.origin):
            return self.spec(name, found.origin)
        return found

    def spec(self, name: str, path: str) -> ModuleSpec:
        """Return the spec of a module whose source is the carried file with this path, or else the file."""
        content = next((file.content for file in self._carried.values() if file.path == path), None)
        spec = spec_from_file_location(name, path, loader=_SourceLoader(name, path, content))
        assert spec
        return spec

    def run_file(self, path: str) -> ModuleType:
        """Execute a `.py` file as a module, unless that was done already, and return the module."""
        if (real := os.path.realpath(path)) not in self.executed:
            name = Path(path).stem
            if name in sys.modules and not is_own_module(sys.modules[name]):  # such as a user's signal.py
                name = f"_user_{name}"
            spec = self.spec(name, path)
            module = sys.modules[name] = self.executed[real] = module_from_spec(spec)
            assert spec.loader
            spec.loader.exec_module(module)
        return self.executed[real]

    @contextlib.contextmanager
    def installed(self, *, afresh: bool = False) -> Iterator[None]:
        """Serve imports during the block, and afterwards forget the user's modules that it imported.

        With `afresh`, a module that this process holds already does not stand in for a carried file.
        """
        before = sys.modules.copy()
        for name in [*self._carried, *self._packages] if afresh else ():
            if is_own_module(before.get(name)) or (name in before and _is_namespace_package(before[name])):
                del sys.modules[name]
        sys.path[:0] = self._folders
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            for name, module in sys.modules.copy().items():
                loader = getattr(module, "__loader__", None) if name not in before else None
                if isinstance(loader, _SourceLoader) or (name not in before and name in self._packages):
                    del sys.modules[name]
            sys.modules.update({name: module for name, module in before.items() if is_own_module(module)})
            sys.path[:] = self._path_before

    def _is_beside_the_code(self, name: str, file: str) -> bool:
        """Return whether a module is the user's, and lies in a folder that their code put on the path."""
        if not is_own(name, file):
            return False
        added = [entry for entry in sys.path if entry not in self._path_before]
        path = Path(file).resolve()
        return any(path.is_relative_to(Path(folder).resolve()) for folder in [*self._folders, *added])


def _is_namespace_package(module: ModuleType) -> bool:
    return hasattr(module, "__path__") and getattr(module, "__file__", None) is None
