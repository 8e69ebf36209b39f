"""A parser for untrusted XML, which expands no entity, fetches nothing, and keeps line numbers."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from dowsn.errors import InputError, prefix_errors
from dowsn.importers.source import limit_error
from dowsn.support.values import ValueType

MAX_ELEMENTS = 1_000_000
MAX_DEPTH = 50


@dataclass(slots=True)
class Element:
    """An XML element and the line that it starts on. Its tag and attribute names are in lower case."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    """The element's text up to its first child."""
    children: list["Element"] = field(default_factory=list)

    @property
    def class_name(self) -> str:
        """Return the name of the Java class in the element's text, without its package."""
        return self.text.strip().rpartition(".")[2][:60]

    def value(self, kind: ValueType, name: str | None = None, text: str | None = None) -> Any:
        """Convert the element's text, or `text` if given, to a checked value. An error names the line."""
        with prefix_errors(f"line {self.line}"):
            return kind.check(name or self.tag, self.text.strip() if text is None else text)

    def all(self, tag: str) -> list["Element"]:
        """Return the direct children that have this tag."""
        return [child for child in self.children if child.tag == tag]

    def first(self, *tags: str) -> "Element | None":
        """Return the first direct child that has one of these tags, or None."""
        return next((child for child in self.children if child.tag in tags), None)

    def error(self, cause: str) -> InputError:
        """Return an InputError whose message starts with this element's line number."""
        return InputError(f"line {self.line}: {cause}")


def parse_xml(text: str) -> Element:
    """Return the root element. Raise InputError if the XML is invalid, has a DOCTYPE or is too large."""
    if text.count("</") + text.count("/>") > MAX_ELEMENTS:
        raise limit_error(MAX_ELEMENTS, "elements")
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text, parser.buffer_size = True, 2**20
    path = [Element("", {}, 0)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(
            tag.lower(), {k.lower(): v for k, v in attributes.items()}, parser.CurrentLineNumber
        )
        if len(path) > MAX_DEPTH:
            raise element.error(f"has elements nested {MAX_DEPTH} deep, which is the limit: close them")
        path[-1].children.append(element)
        path.append(element)

    def characters(data: str) -> None:
        if not path[-1].children:
            path[-1].text += data

    def doctype(*_: object) -> None:
        raise InputError(f"line {parser.CurrentLineNumber}: has a DOCTYPE, which is not read: remove it")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: path.pop()
    parser.CharacterDataHandler = characters
    parser.StartDoctypeDeclHandler = doctype
    try:
        # The text is decoded already, whatever its declaration says.
        parser.Parse(
            re.sub(r"\A(\s*)<\?xml[^>\n]*\?>", r"\1", text, flags=re.I).encode(errors="replace"), True
        )
    except expat.ExpatError as error:
        raise InputError(
            f"line {error.lineno}: is not valid XML: {expat.ErrorString(error.code)}: correct it there"
        ) from None
    return path[0].children[0]
