"""Packing a user's code for the processes that run it, and loading it into this one."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, short_repr
from dowsn.user_code.naming import FROM_PYTHON, file_of, label, recorded_name
from dowsn_node.algorithms import spec_of
from dowsn_node.formulations import check_spec
from dowsn_node.user import cleanup, loading, workdir
from dowsn_node.user.algorithm_guards import check_methods
from dowsn_node.user.guards import NO_USER_CODE, LoadedCode, UserError
from dowsn_node.user.importing import is_own, is_own_module
from dowsn_node.user.packed import CodeSource, PackedCode, SourceFile, WorkFile

MAX_MODULES_MIB, MAX_WORKDIR_MIB = 32, 256  # of what is sent to another host

UserCode = Mapping[str, Any]
"""The pieces of a user's code as they were given, such as the objective, by their settings."""


def pack_code(given: UserCode, folder: Any = None, *, remote: bool = False) -> PackedCode:
    """Pack a user's code and workdir `folder` for a spawner, or raise InputError.

    For a `remote` spawner, the user's own modules and the contents of the folder go along.
    """
    code = _named_code(given, folder)
    objects = {what: found for what, value in given.items() if callable(found := as_object(value))}
    code = code._replace(
        sources=code.sources | {what: code.sources[what]._replace(module="") for what in objects}
    )
    sources = list(code.sources.values())
    files = [file for source in sources if remote and source.module for file in source_files(source)]
    if objects:
        pickled, modules = _pickled(objects)
        import_path = [os.path.abspath(entry) for entry in sys.path]  # noqa: PTH100
        code = code._replace(pickled=pickled, import_path=[] if remote else import_path)
        if remote:
            beside = [each for each in _own_modules() if Path(each[1]).is_relative_to(_script_folder())]
            files += _read([*modules, *beside])
    if sum(len(file.content) for file in set(files)) > MAX_MODULES_MIB * 2**20:
        raise InputError(
            f"the modules in {sources[0].folder} are too large to carry: install them on each host"
        )
    work_files = _work_files(Path(code.workdir)) if remote and code.workdir else None
    return code._replace(files=sorted(set(files)), work_files=work_files)


@contextlib.contextmanager
def loaded_here(
    given: UserCode, folder: Any = None, *, formulation: str | None = None
) -> Iterator[LoadedCode]:
    """Load the code into this process for the duration of the block, or raise InputError.

    An object that was passed from Python is used as it is, so it need not be picklable. An algorithm must
    suit the `formulation`, if one is named.
    """
    objects = {what: value for what, value in given.items() if callable(value)}
    code = _named_code({what: value for what, value in given.items() if what not in objects}, folder)
    with contextlib.ExitStack() as stack:
        try:
            found = stack.enter_context(loading.loaded(code, reuse=bool(objects)))
            if "algorithm" in objects:
                check_methods(objects["algorithm"], label(objects["algorithm"]))
            if found.algorithm and formulation:
                check_spec(formulation, label(given["algorithm"]), spec_of(found.algorithm))
        except UserError as error:
            raise InputError(str(error)) from None
        if not given:
            yield NO_USER_CODE
            return
        stack.callback(cleanup.flush_files)
        yield found._replace(**objects)


def source_of(what: str, value: Any) -> CodeSource:
    """Return where to find a user's objective or algorithm, or raise InputError if its file is missing."""
    if callable(value):
        return CodeSource(label(value), os.fspath(_script_folder()))
    if value.startswith(FROM_PYTHON):
        raise InputError(
            f"the {what} {label(value)} was passed from Python: name it with --{what} FILE.py:NAME"
        )
    module, _, name = recorded_name(value).rpartition(":")
    if not file_of(value):
        return CodeSource(label(value), os.fspath(Path.cwd()), module, name)
    if not os.path.isfile(module):  # noqa: PTH113 - it raises no error
        raise InputError(f"there is no file {file_of(value)} for the {what}")
    return CodeSource(label(value), os.fspath(Path(module).parent), Path(module).name, name)


def source_files(source: CodeSource, more_folders: Iterable[str] = ()) -> list[SourceFile]:
    """Return the named module and those that it imports from its folder or these, running none."""
    from modulefinder import ModuleFinder

    found: list[tuple[str, str]] = []

    class Finder(ModuleFinder):
        def find_module(self, name: str, path: Any, parent: Any = None) -> Any:
            spec = PathFinder.find_spec(name, path or self.path)
            # The base class cannot read a package without __init__.py.
            if spec and spec.loader is None:
                package = Path(next(iter(spec.submodule_search_locations or ".")))
                for file in package.rglob("*.py"):
                    below = file.relative_to(package).with_suffix("").parts
                    parts = (parent.__name__, name, *below) if parent else (name, *below)
                    found.append((".".join(parts).removesuffix(".__init__"), os.fspath(file)))
                raise ImportError(name)
            return super().find_module(name, path, parent)

    finder = Finder([source.folder, *more_folders])
    with contextlib.suppress(ImportError, SyntaxError, ValueError, OSError):  # loading it reports these
        if source.module.endswith(".py"):
            found.append((source.module.removesuffix(".py"), os.fspath(Path(source.folder, source.module))))
            finder.run_script(found[0][1])
        else:
            finder.import_hook(source.module)
    found += [(name, getattr(each, "__file__", "")) for name, each in finder.modules.items()]
    return _read(each for each in found if each[0] != "__main__")


def _named_code(given: UserCode, folder: Any) -> PackedCode:
    sources = {what: source_of(what, value) for what, value in given.items()}
    if folder is not None and not os.path.isdir(folder):  # noqa: PTH112 - it raises no error
        raise InputError(f"there is no folder {folder} for the workdir")
    if not sources and folder is None:
        return PackedCode()
    return PackedCode(sources, os.fspath(Path.cwd()), workdir=folder and os.fspath(folder))


def as_object(value: Any) -> Any:
    """Return the object that `MODULE:NAME` names if the caller has imported that module, or else the value.

    The object then goes with the values that the caller has set in the module.
    """
    module, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if is_own_module(sys.modules.get(module)):
        with contextlib.suppress(AttributeError):
            if callable(found := functools.reduce(getattr, name.split("."), sys.modules[module])):
                return found
    return value


def _script_folder() -> Path:
    return Path(sys.path[0] if sys.path else "").absolute()


def _own_modules() -> list[tuple[str, str]]:
    return [(name, str(each.__file__)) for name, each in sys.modules.copy().items() if is_own_module(each)]


def _pickled(objects: dict[str, Any]) -> tuple[bytes, list[tuple[str, str]]]:
    from dowsn.user_code import pickling

    try:
        return pickling.dump(objects)
    except Exception as error:  # whatever the object's own pickling raises
        names = " or the ".join(f"{what} {short_repr(label(value))}" for what, value in objects.items())
        raise InputError(
            f"the {names} cannot be sent to the motes' processes ({error}): "
            "make what it holds inside the function, or pass in_process=True"
        ) from None


def _read(modules: Iterable[tuple[str, str]]) -> list[SourceFile]:
    """Return the source of those of these (name, path) pairs that are the user's own and can be read."""
    files = []
    for name, path in set(modules):
        with contextlib.suppress(OSError):
            if is_own(name, path):
                files.append(SourceFile(name, path, Path(path).read_bytes()))
    return sorted(files)


def _work_files(folder: Path) -> list[WorkFile]:
    try:
        if sum(path.stat().st_size for path in workdir.entries(folder)) > MAX_WORKDIR_MIB * 2**20:
            raise InputError(
                f"the workdir {folder} holds more than the {MAX_WORKDIR_MIB} MiB that go to other hosts: "
                "keep large files that are only read outside it, at the same path on each host"
            )
        return list(workdir.read(folder))
    except OSError as error:
        raise InputError(f"cannot read the workdir {folder}: {error}") from None
