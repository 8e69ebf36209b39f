"""Questions about a user's compiled code that pickling and fingerprinting both ask."""

import dis
import importlib.util
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType

from dowsn_node.user.importing import is_own_module


def code_within(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and all those nested in it, such as its inner functions and comprehensions."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)


def names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that code mentions, and its strings, which `getattr` may be given."""
    return {
        name
        for each in code_within(code)
        for name in (*each.co_names, *each.co_consts)
        if isinstance(name, str)
    }


def modules_imported_by(function: FunctionType) -> Iterator[ModuleType]:
    """Yield the user's modules that a function imports when it is called, and that the caller has too."""
    package, wanted = function.__globals__.get("__package__"), set()
    for code in code_within(function.__code__):
        if "import_module" in code.co_names or "__import__" in code.co_names or "modules" in code.co_names:
            wanted |= {each for each in code.co_consts if isinstance(each, str)}
        instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
        for index, instruction in enumerate(instructions):
            if instruction.opname == "IMPORT_NAME":
                level, members = (each.argval for each in instructions[index - 2 : index])
                if level and not package:
                    continue
                name = importlib.util.resolve_name("." * level + instruction.argval, package)
                wanted |= {name, name.partition(".")[0], *(f"{name}.{member}" for member in members or ())}
    for name in sorted(wanted):
        if is_own_module(module := sys.modules.get(name)):
            assert module
            yield module


def globals_read_by(code: CodeType) -> set[str]:
    """Return the globals that code reads. If it looks globals up by text, return every name it mentions."""
    if (names := names_in(code)) & {"globals", "eval", "exec"}:
        return names
    return _operands(code, "LOAD_GLOBAL", "LOAD_NAME")


def names_assigned_by(code: CodeType) -> set[str]:
    """Return the globals and attributes that code assigns."""
    return _operands(code, "STORE_GLOBAL", "STORE_ATTR")


def _operands(code: CodeType, *opnames: str) -> set[str]:
    instructions = (each for inner in code_within(code) for each in dis.get_instructions(inner))
    return {each.argval for each in instructions if each.opname in opnames}
