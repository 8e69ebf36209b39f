"""Finding what an object needs of the user's own modules, and which parts of those cannot be pickled."""

import contextlib
import itertools
import sys
import types
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dowsn.user_code.inspection import code_within, modules_imported_by, names_assigned_by, names_in
from dowsn.user_code.reduction import (
    BasePickler,
    adjustable,
    belongs_to_its_process,
    installed_home_of_wrapper,
    lookup,
    memory_owner,
    parts_of,
)
from dowsn_node.user.importing import is_own_module, is_own_namespace
from dowsn_node.user.resources import ATTRIBUTE, CELL, Step, handle_signature

_MAX_DEPTH = 6
ASSIGNED = "="
"""The prefix of a mentioned name that the code assigns to."""
LARGE_BYTES = 2**20  # a value of this size is left out unless the objective can reach it
_DYNAMIC_ACCESS = {"globals", "vars", "getattr", "eval", "exec", "__dict__", "attrgetter", "getmembers"}
_LEFT_TO_IMPORT = ("__builtins__", "__spec__", "__loader__", "__cached__", "__path__", "__file__", "__name__")


@dataclass(eq=False)
class OwnModule:
    """One of the user's modules that the motes must have as the caller has it."""

    namespace: dict[str, Any]
    functions: list[types.CodeType] = field(default_factory=list)
    """The code of its functions, to compare with its file."""
    classes: list[type] = field(default_factory=list)

    @property
    def name(self) -> str:
        return str(self.namespace["__name__"])

    @property
    def file(self) -> str:
        return str(self.namespace["__file__"])

    @property
    def registered(self) -> bool:
        """Whether it is in `sys.modules`, which a module that was loaded by path need not be."""
        return getattr(sys.modules.get(self.name), "__dict__", None) is self.namespace

    def matches_its_file(self) -> bool:
        """Return whether importing its file now would give the code that the caller has."""
        if getattr(self.namespace.get("__spec__"), "_initializing", False):
            return False  # the module is starting this run as it is imported, and would start another
        try:
            compiled = compile(Path(self.file).read_bytes(), self.file, "exec", dont_inherit=True)
            stat = Path(self.file).stat()
        except (OSError, SyntaxError, ValueError):
            return False
        with contextlib.suppress(OSError, TypeError):  # cached bytecode records the file as it was imported
            header = Path(self.namespace.get("__cached__")).read_bytes()[4:16]  # type: ignore[arg-type]
            now = b"".join((int(n) % 2**32).to_bytes(4, "little") for n in (0, stat.st_mtime, stat.st_size))
            if header.startswith(bytes(4)) and header != now:
                return False
        on_disk = set(code_within(compiled))
        functions = all(code in on_disk for code in self.functions if code.co_filename == self.file)
        return functions and all(
            each.__qualname__.partition(".")[0] in compiled.co_names for each in self.classes
        )


@dataclass
class Binding:
    """A name in one of the user's modules or classes, with the caller's value."""

    module: OwnModule
    owner: type | None
    """The class that has the name, or None for the module itself."""
    name: str
    value: Any
    mentions: set[str] = field(default_factory=set)
    """The names that the code in the value mentions."""
    size: int = 0
    """The bytes in its pickle."""

    @property
    def steps(self) -> tuple[Step, ...]:
        """The way from the module to the value."""
        names = [*(self.owner.__qualname__.split(".") if self.owner else ()), self.name]
        return tuple((ATTRIBUTE, name) for name in names)


@dataclass
class Unpicklable:
    """An object in a module that cannot be pickled, and the steps that lead to it from the module."""

    value: Any
    binding: Binding
    steps: tuple[Step, ...]


class Survey:
    """All that pickling some objects must carry of the user's modules.

    Attributes:
        modules: The modules that the objects reach, by the id of their namespace.
        bindings: The names in those modules and in their classes.
        unpicklable: The parts of their values that cannot be pickled, by id.
        handles: The module, steps and signature of each integer in them that may be a descriptor or pointer.
        arrays: For the id of a numpy array that owns memory, the ids of the arrays seen that use it.
        packages: The names of the installed modules that their values refer to.
        imports_classes: Whether classes are imported and then adjusted, and not sent whole.
    """

    def __init__(self, objects: Any, imports_classes: bool) -> None:
        """Survey the objects, or raise whatever makes them impossible to pickle."""
        self.modules: dict[int, OwnModule] = {}
        self.bindings: list[Binding] = []
        self.unpicklable: dict[int, Unpicklable] = {}
        self.handles: list[tuple[OwnModule, tuple[Step, ...], tuple[Any, ...]]] = []
        self.arrays: dict[int, dict[int, Any]] = {}
        self._examining: Binding | None = None
        self.packages: set[str] = set()
        self.imports_classes = imports_classes
        self._waiting: list[Binding] = []
        self._classes: set[int] = set()
        self._whole_modules = False
        while True:
            known = len(self.bindings)
            self._mentions: set[str] = set()
            error = self._try(objects, self._mentions)
            while self._waiting:
                self._examine(self._waiting.pop(0))
            self._add_modules_named_in_values()
            if len(self.bindings) == known and not self._waiting:
                if error is None:
                    return
                if self._whole_modules:
                    raise error
                self._whole_modules = True  # a lambda may use a lock that importing its module provides

    def used_names(self) -> set[str]:
        """Return the names that the code which the objects can reach mentions."""
        used, count = set(self._mentions), -1
        while count != len(used):
            count = len(used)
            for binding in self.bindings:
                owner = binding.owner.__name__ if binding.owner else None
                if binding.name in used or (owner in used and binding.name.startswith("__")):
                    used |= binding.mentions
        return used

    def bindings_to_send(self) -> list[Binding]:
        """Return the bindings, without the large ones that the objects cannot reach."""
        used = self.used_names()
        everything = bool(used & _DYNAMIC_ACCESS)
        return [each for each in self.bindings if everything or each.size < LARGE_BYTES or each.name in used]

    def _add_modules_named_in_values(self) -> None:
        """Carry the modules whose names are values in the code, if the code imports by a computed name."""
        if self.used_names() & {"import_module", "__import__"}:
            for binding in self.bindings:
                if type(binding.value) is str and is_own_module(module := sys.modules.get(binding.value)):
                    self._module(vars(module))

    def module_of_class(self, kind: type) -> OwnModule | None:
        """Return the module from which the motes import a class, or None if it is installed or sent whole."""
        module = sys.modules.get(getattr(kind, "__module__", None) or "")
        if not is_own_module(module) or lookup(module, kind.__qualname__) is not kind:
            return None
        own = self._module(vars(module))
        if id(kind) not in self._classes:
            self._classes.add(id(kind))
            own.classes.append(kind)
            if self.imports_classes:
                self._waiting += [Binding(own, kind, *each) for each in adjustable(kind)]
        return own

    def visit(self, value: Any, mentions: set[str]) -> Any:
        """Note what a value needs, and return a cheap reduction for it, or NotImplemented to pickle it."""
        if id(value) in self.unpicklable:
            mentions.add(self.unpicklable[id(value)].binding.name)
            return object, ()
        if is_own_module(value):
            self._module(vars(value))
            return object, ()
        if issubclass(type(value), types.ModuleType):
            self.packages.add(value.__name__.partition(".")[0])
        elif issubclass(type(value), type) and self.module_of_class(value):
            mentions.add(value.__name__)
            return (object, ()) if self.imports_classes else NotImplemented
        elif type(value) is types.FunctionType:
            return self._visit_function(value, mentions)
        elif self._examining and belongs_to_its_process(value):
            raise TypeError(f"a {type(value).__name__} cannot be pickled")
        elif (owner := memory_owner(value)) is not None:
            self.arrays.setdefault(id(owner), {})[id(value)] = value
        return NotImplemented

    def _visit_function(self, function: types.FunctionType, mentions: set[str]) -> Any:
        namespace = function.__globals__
        is_own = is_own_namespace(namespace)
        if is_own or namespace.get("__name__") == "__main__":
            mentions |= names_in(function.__code__)
            if function.__name__ != "__init__":
                mentions |= {ASSIGNED + name for name in names_assigned_by(function.__code__)}
            for module in modules_imported_by(function):
                self._module(vars(module))
        if installed_home_of_wrapper(function):
            self._module(vars(sys.modules[function.__module__]))
            return object, (), [function.__closure__, function.__defaults__, vars(function)]
        if not is_own:
            return NotImplemented
        # A lambda or an inner function takes along only the globals that it uses, as a script's function
        # does.
        is_inner = "<" in function.__code__.co_qualname and OwnModule(namespace).registered
        is_inner = (
            is_inner and lookup(sys.modules[namespace["__name__"]], function.__qualname__) is not function
        )
        if is_inner and not self._whole_modules and id(namespace) not in self.modules:
            return NotImplemented
        self._module(namespace).functions.append(function.__code__)
        return object, (), [value for _, value in parts_of(function)]

    def _module(self, namespace: dict[str, Any]) -> OwnModule:
        if id(namespace) not in self.modules:
            module = self.modules[id(namespace)] = OwnModule(namespace)
            names = [
                name for name in namespace.copy() if isinstance(name, str) and name not in _LEFT_TO_IMPORT
            ]
            self._waiting += [Binding(module, None, name, namespace[name]) for name in names]
            if is_own_module(parent := sys.modules.get(module.name.rpartition(".")[0])):
                self._module(vars(parent))
        return self.modules[id(namespace)]

    def _examine(self, binding: Binding) -> None:
        self.bindings.append(binding)
        self._examining = binding
        self._isolate(binding, binding.value, binding.steps, set())
        self._examining = None
        is_sequence = isinstance(binding.value, list | tuple)
        parts = [] if is_sequence else itertools.islice(parts_of(binding.value), 100)
        inner = [((step,), part) for step, part in parts if step[0] != CELL]
        for steps, value in [((), binding.value), *inner]:
            if signature := handle_signature(value):
                self.handles.append((binding.module, binding.steps + steps, signature))

    def _isolate(self, binding: Binding, value: Any, steps: tuple[Step, ...], above: set[int]) -> None:
        """Note the smallest parts of a value that cannot be pickled, so that all the rest can be."""
        if id(value) in above or not self._try(value, binding.mentions):
            return
        for step, part in parts_of(value) if len(above) < _MAX_DEPTH else ():
            self._isolate(binding, part, (*steps, step), above | {id(value)})
        # A part that refers back to its owner cannot be pickled until the owner's other parts are isolated.
        if (not above or not any(True for _ in parts_of(value))) and self._try(value, binding.mentions):
            self.unpicklable[id(value)] = Unpicklable(value, binding, steps)

    def _try(self, value: Any, mentions: set[str]) -> Exception | None:
        """Pickle a value for nothing but to note what it needs, and return the error if that fails."""
        try:
            (probe := _Probe(self, mentions)).dump(value)
        except Exception as error:  # whatever the value's own pickling raises
            return error
        if self._examining:
            self._examining.size = max(self._examining.size, sum(probe.sizes))
        return None


class _Probe(BasePickler):
    """A pickler that writes nothing, and shows each object to the survey."""

    def __init__(self, survey: Survey, mentions: set[str]) -> None:
        self.sizes: list[int] = []

        def count(data: Any) -> None:
            self.sizes.append(memoryview(data).nbytes)

        super().__init__(types.SimpleNamespace(write=count), protocol=5, buffer_callback=count)
        self._survey, self._mentions = survey, mentions

    def reducer_override(self, obj: Any) -> Any:
        reduced = self._survey.visit(obj, self._mentions)
        return super().reducer_override(obj) if reduced is NotImplemented else reduced
