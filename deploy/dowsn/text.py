"""The one place that reads the text files that people save."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from dowsn.errors import InputError

MAX_BYTES = 16 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MiB")
    return data


def read_text(path: Path) -> str:
    """A file's text in whatever encoding, with plain line ends. Errors leave the path to the caller."""
    text = _decode(read_bytes(path)).lstrip("\ufeff")
    if "\0" in text:
        raise InputError("is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        guess = None if encoding else from_bytes(data).best()
        if guess is None:
            raise InputError("is not text in a known encoding: save it as UTF-8") from None
        return str(guess)


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        curly = ': write " in place of curly quotes' if any(quote in text for quote in "\u201c\u2018") else ""
        raise InputError(f"is not valid TOML: {error}{curly}") from None
