"""Pickling objects together with the user's own modules, as those stand in the caller.

Plain pickling sends a module's function by name. A mote would then import the file anew, and miss both the
values that the caller has set and the fact that the file has been edited. So the modules that the objects
reach are sent by value. Installed packages still go by name. `dowsn_node.user.unpickling` reads the result.

While the files match the caller's code, a mote imports them first, which keeps their side effects, and their
classes are adjusted in place. Otherwise classes are sent whole, and a file is run only if the objective uses
something in it that cannot be pickled.
"""

import contextlib
import io
import marshal
import sys
import types
from typing import Any

from dowsn.user_code.reduction import (
    BasePickler,
    c_content,
    installed_home_of_wrapper,
    memory_owner,
    open_file,
)
from dowsn.user_code.survey import ASSIGNED, OwnModule, Survey, Unpicklable
from dowsn_node.user import resources, unpickling
from dowsn_node.user.importing import is_own_module
from dowsn_node.user.resources import ATTRIBUTE, ITEM, Resource
from dowsn_node.user.unpickling import ModuleInfo

_FUNCTION_ATTRIBUTES = ("__name__", "__qualname__", "__module__", "__doc__", "__defaults__", "__kwdefaults__")


def dump(objects: Any) -> tuple[bytes, list[tuple[str, str]]]:
    """Return the pickle of some objects, and the name and file of each module in it that motes import."""
    survey = Survey(objects, imports_classes=True)
    if not all(module.matches_its_file() for module in survey.modules.values() if module.registered):
        survey = Survey(objects, imports_classes=False)
    used, modules = survey.used_names(), sorted(survey.modules.values(), key=lambda each: each.name)
    pickler = _Pickler(file := io.BytesIO(), survey, used)
    mentioned = used.union(*(binding.mentions for binding in survey.bindings))
    submodules = [
        name
        for name in sys.modules.copy()
        if (parts := name.split("."))[0] in survey.packages and parts[1:] and mentioned.issuperset(parts[1:])
    ]
    pickler.dump(submodules)
    pickler.dump(modules)
    pickler.dump([each.value for each in survey.unpicklable.values()])
    pickler.dump(survey.handles)
    for binding in survey.bindings_to_send():
        pickler.dump((binding.owner or binding.module, binding.name, binding.value))
    pickler.dump(None)
    pickler.dump([(module, {name for name in module.namespace if type(name) is str}) for module in modules])
    pickler.dump(objects)
    return file.getvalue(), [(module.name, module.file) for module in modules if module.registered]


class _Pickler(BasePickler):
    """The pickler that writes what a survey has found."""

    def __init__(self, file: io.BytesIO, survey: Survey, used: set[str]) -> None:
        super().__init__(file, protocol=5)
        self._survey, self._used = survey, used

    def reducer_override(self, obj: Any) -> Any:
        survey, kind = self._survey, type(obj)
        if kind is types.CodeType:  # cloudpickle would drop its file's name, which a traceback needs
            return marshal.loads, (marshal.dumps(obj),)
        if kind is OwnModule:
            return unpickling.restore_module, (self._info(obj),)
        if found := survey.unpicklable.get(id(obj)):
            return unpickling.restore_resource, (found.binding.module, self._resource(found))
        if is_own_module(obj):
            return resources.part_of, ([survey.modules[id(vars(obj))]], (ITEM, 0))
        if survey.imports_classes and issubclass(kind, type) and (module := survey.module_of_class(obj)):
            return unpickling.restore_class, (module, obj.__qualname__, unpickling.outline_of(obj))
        if kind is types.FunctionType and (
            home := survey.modules.get(id(obj.__globals__)) or installed_home_of_wrapper(obj)
        ):
            state = {name: getattr(obj, name) for name in _FUNCTION_ATTRIBUTES} | vars(obj)
            arguments = obj.__code__, home, obj.__closure__
            return unpickling.make_function, arguments, state, None, None, unpickling.set_attributes
        owner = memory_owner(obj)
        is_view = owner is not None and owner is not obj
        if is_view and (len(survey.arrays.get(id(owner), ())) > 1 or id(owner) in survey.unpicklable):
            offset = obj.__array_interface__["data"][0] - owner.__array_interface__["data"][0]
            return unpickling.make_view, (owner, offset, obj.shape, obj.strides, obj.dtype)
        if kind is types.CellType:  # one that two functions share stays shared
            with contextlib.suppress(ValueError):  # it is empty
                contents = {"cell_contents": obj.cell_contents}
                return unpickling.make_cell, (), contents, None, None, unpickling.set_attributes
            return unpickling.make_cell, ()
        return super().reducer_override(obj)

    def _info(self, module: OwnModule) -> ModuleInfo:
        needs_its_file = any(
            each.binding.module is module and each.binding.name in self._used
            for each in self._survey.unpicklable.values()
        )
        execute = needs_its_file or (module.registered and self._survey.imports_classes)
        return ModuleInfo(module.name, module.file, module.registered, execute)

    def _resource(self, found: Unpicklable) -> Resource:
        value = found.value
        signature = resources.signature_of(value)
        if isinstance(value, type) and not self._survey.imports_classes:
            signature += ("edited",)  # nothing shows that the class in the edited file is still the same
        path = "".join(f".{key}" if kind == ATTRIBUTE else f"[{key!r}]" for kind, key in found.steps)
        used = found.binding.name in self._used
        settings = resources.settings_of(value)
        return Resource(
            found.binding.module.name + path,
            found.steps,
            signature,
            settings,
            open_file(value),
            c_content(value),
            f"{ASSIGNED}{found.steps[-1][1]}" in self._used,
            used,
        )
