"""Loading a user's objective and algorithm into a process."""

import contextlib
import difflib
import functools
import importlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dowsn_node.user import unpickling, workdir
from dowsn_node.user.algorithm_guards import check_methods
from dowsn_node.user.constraints import as_constraints
from dowsn_node.user.guards import NO_USER_CODE, LoadedCode, UserError
from dowsn_node.user.importing import Importer, is_own_module
from dowsn_node.user.packed import PYTHON, CodeSource, PackedCode
from dowsn_node.user.workdir import Workdir


def prepare_process(code: PackedCode) -> None:
    """Give this process the launcher's current folder and import path, before the user's code is loaded."""
    with contextlib.suppress(OSError):
        os.chdir(code.cwd)
    sys.path[:0] = code.import_path
    importlib.import_module("numpy.random")  # imported before the fork, so that the motes share it


@contextlib.contextmanager
def loaded(code: PackedCode, *, afresh: bool = False, reuse: bool = False) -> Iterator[LoadedCode]:
    """Load the code for the duration of the block, or raise a UserError that says why it cannot be.

    Afterwards its modules are forgotten and its temporary files deleted.

    Args:
        code: The code to load.
        afresh: Whether to set aside modules of the same names that this process has imported.
        reuse: Whether a named file that this process has imported is used as it is, and not run again.
    """
    if code.is_empty and code.workdir is None:
        yield NO_USER_CODE
        return
    with contextlib.ExitStack() as stack:

        def new_folder() -> Path:
            import tempfile

            stack.callback(shutil.rmtree, folder := tempfile.mkdtemp(prefix="dowsn-"), ignore_errors=True)
            return Path(folder)

        try:
            code, folder = _with_folders_here(code, new_folder), _workdir(code, new_folder)
        except OSError as error:
            raise UserError(f"cannot store the objective's files: {error}") from None
        importer = Importer(code.files, dict.fromkeys(source.folder for source in code.sources.values()))
        stack.enter_context(importer.installed(afresh=afresh))
        found = _load(code, importer, {} if reuse else sys.modules.copy())
        if "algorithm" in found:
            check_methods(found["algorithm"], code.sources["algorithm"].label)
        trusted = frozenset(code.trusted_readings)
        yield LoadedCode(**found, workdir=folder and folder.copy_for, trusted_readings=trusted)


def _with_folders_here(code: PackedCode, new_folder: Callable[[], Path]) -> PackedCode:
    """Write the files of named code to a temporary folder if this host lacks the folder that they were in.

    Where the folder exists they keep their paths, so that the code finds the data files beside them.
    """
    named = [source for source in code.sources.values() if source.module]
    for folder in {source.folder for source in named if not os.path.isdir(source.folder)}:  # noqa: PTH112
        here, files = new_folder(), []
        for file in code.files:
            if Path(file.path).is_relative_to(folder):
                path = here / Path(file.path).relative_to(folder)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(file.content)
                file = file._replace(path=os.fspath(path))
            files.append(file)
        sources = {
            what: source._replace(folder=os.fspath(here)) if source.folder == folder else source
            for what, source in code.sources.items()
        }
        code = code._replace(sources=sources, files=files)
    return code


def _workdir(code: PackedCode, new_folder: Callable[[], Path]) -> Workdir | None:
    if code.workdir is None:
        return None
    scratch = new_folder()
    if code.work_files is None:
        return Workdir(Path(code.workdir), scratch)
    workdir.write(scratch / "original", code.work_files)
    return Workdir(scratch / "original", new_folder())


def _load(code: PackedCode, importer: Importer, earlier: dict[str, Any]) -> dict[str, Any]:
    """Return each piece of the code by its setting. Modules in `earlier` do not stand in for a named file."""
    objects: dict[str, Any] = {}
    # Objects come first, so that a named file whose module they have restored is not run again.
    for what, source in sorted(code.sources.items(), key=lambda item: bool(item[1].module)):
        if what in objects:
            continue
        try:
            if source.module:
                found = _named(source, importer, earlier)
                objects[what] = as_constraints(found) if what == "constraints" else _callable(found, source)
            else:
                objects |= _unpickled(code, importer)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            cause = error if isinstance(error, UserError) else _one_line(error, Path(source.folder))
            raise UserError(f"the {what} {source.label} cannot be loaded: {cause}") from None
    return {what: objects[what] for what in code.sources}


def _unpickled(code: PackedCode, importer: Importer) -> dict[str, Any]:
    assert code.pickled is not None
    if code.python != PYTHON:
        raise UserError(f"it comes from Python {code.python} and this is {PYTHON}: name it as FILE.py:FUNC")
    try:
        objects: dict[str, Any] = unpickling.load(code.pickled, importer)
    except (UserError, ImportError):
        raise
    except Exception as error:  # whatever an object's own unpickling raises
        raise UserError(
            f"an object that it or its modules hold cannot be rebuilt ({type(error).__name__}: {error}): "
            "name it as FILE.py:FUNC, or pass in_process=True"
        ) from None
    unpickling.export_script_names(vars(sys.modules["__main__"]))
    return objects


def _named(source: CodeSource, importer: Importer, earlier: dict[str, Any]) -> Any:
    """Return the object that `FILE.py:NAME` or `MODULE:NAME` names."""
    if source.module.endswith(".py"):
        path = os.path.join(source.folder, source.module)  # noqa: PTH118
        imported = [
            module
            for name, module in sys.modules.copy().items()
            if module is not earlier.get(name)
            and is_own_module(module)
            and os.path.realpath(module.__file__ or "") == os.path.realpath(path)
        ]
        module = imported[0] if imported else importer.run_file(path)
    else:
        module = importlib.import_module(source.module)
    try:
        return functools.reduce(getattr, source.name.split("."), module)
    except AttributeError:
        names = [name for name, value in vars(module).items() if callable(value) and name[0] != "_"]
        nearest = difflib.get_close_matches(source.name, names, n=1, cutoff=0.5)
        hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
        raise UserError(f"{source.module} has no {source.name!r}{hint}") from None


def _callable(found: Any, source: CodeSource) -> Any:
    if not callable(found):
        raise UserError(f"{source.name} is of type {type(found).__name__}, which cannot be called")
    return found


def _one_line(error: BaseException, folder: Path) -> str:
    """Describe an exception in one line, with the last place in the user's folder that it passed."""
    place, trace = "", error.__traceback__
    while trace:
        path = Path(trace.tb_frame.f_code.co_filename)
        if path.is_relative_to(folder) and not {"site-packages", "dowsn_node"} & set(path.parts):
            place = f" ({path.name}, line {trace.tb_lineno})"
        trace = trace.tb_next
    return f"{type(error).__name__}: {' '.join(str(error).split())[:500]}{place}"
