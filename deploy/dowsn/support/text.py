"""Reads users' text files, whatever their encoding or line endings, and parses TOML.

Error messages here leave out the file's path, which the caller adds with `prefix_errors`.
"""

import codecs
import contextlib
import io
import re
import tomllib
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, short_repr

MAX_BYTES = 32 * 2**20
_SAMPLE_BYTES = 2**20  # how much of a file is unzipped at a time, or used to guess its encoding
_BINARY_FORMATS = {  # by their first bytes
    b"\xd0\xcf\x11\xe0": ("an old Excel workbook or Office document", "save it as CSV or plain text"),
    b"\0\0\x27\x0a\0\0": ("a shapefile", "convert it to GeoJSON or CSV, for example with ogr2ogr"),
    b"MATLAB 5.0 MAT": ("a MATLAB data file", "save its table as CSV"),
    b"\x93NUMPY": ("a NumPy array", "save it as text with numpy.savetxt"),
    b"BZh91AY": ("packed with bzip2", "unpack it"),
    b"\xfd7zXZ": ("packed with xz", "unpack it"),
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMON_TOML_MISTAKES = (
    ("[\u201c\u201d\u2018\u2019]", 'write " in place of curly quotes'),
    ("\xa0", "write a plain space in place of the no-break space"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "write numbers with a decimal point and no commas"),
    (r"=\s*(?!true|false)([A-Za-z]|\d[A-Za-z]{3})[\w.-]*\s*(#|$)", 'put a name in "quotes"'),
)


def read_text(path: Path) -> str:
    """Return a text file's contents, with its encoding detected and its line endings made Unix ones."""
    content = read_text_or_archive(path, MAX_BYTES)
    if isinstance(content, bytes):
        raise InputError("is a spreadsheet, document or archive: save it as CSV or plain text")
    return content


def read_text_or_archive(path: Path, max_bytes: int) -> str | bytes:
    """Return a file's text as `read_text` does, or its bytes if it is a zip archive, as a workbook is."""
    data = _read_bytes(path, max_bytes)
    if data.startswith(b"PK\x03\x04"):
        return data
    for mark, (name, cure) in _BINARY_FORMATS.items():
        if data.startswith(mark):
            raise InputError(f"is {name}: {cure}")
    text = _decode(data)
    del data  # a large file is then held twice at the most
    if "\0" in text:
        raise InputError("is not a text file: save it as CSV or plain text")
    text = text.lstrip("\ufeff")
    text = text.replace("\r\n", "\n")
    return text.replace("\r", "\n")


def too_large_error(max_bytes: int) -> InputError:
    """Return the InputError for a file that has more than `max_bytes`, packed or unpacked."""
    return InputError(
        f"is larger than the limit of {max_bytes // 2**20} MiB: keep only the part that you need"
    )


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's bytes, decompressed if it is gzipped. Refuse more than `max_bytes`."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
        if data.startswith(b"\x1f\x8b") and len(data) <= max_bytes:
            data = _unzipped(data, max_bytes)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > max_bytes:
        raise too_large_error(max_bytes)
    return data


def _unzipped(data: bytes, max_bytes: int) -> bytes:
    import gzip
    import zlib

    unzipped = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while unzipped.tell() <= max_bytes and (chunk := file.read(_SAMPLE_BYTES)):
                unzipped.write(chunk)
    except (EOFError, zlib.error):
        raise OSError("its gzip data is damaged: fetch or pack it again") from None
    return unzipped.getvalue()


def _decode(data: bytes) -> str:
    """Decode bytes as their byte order mark says, or else as UTF-8, or else in a guessed encoding."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        start = data.rfind(b"\n", 0, error.start) + 1 if len(data) > _SAMPLE_BYTES else 0
    if not encoding and (guess := _guess_encoding(data[start : start + _SAMPLE_BYTES])):
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode(guess)
    raise InputError(f"is not text in a known encoding (see line {line}): save it as UTF-8")


def _guess_encoding(sample: bytes) -> str | None:
    """Return the likeliest legacy encoding of bytes that are not UTF-8, or None if none is likely."""
    # A few accents or degree signs amid ASCII are too little to detect from, and are most likely cp1252.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample.rpartition(b"\n")[0] if len(sample) == _SAMPLE_BYTES else sample).best()
    return guess.encoding if guess else None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML text, or raise an InputError that quotes the bad line."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_describe_bad_line(text, str(error))}") from None


def _describe_bad_line(text: str, error_message: str) -> str:
    """Return the end of a TOML error message, which quotes the line that the parser named.

    Invisible characters are escaped, and a hint follows if the line has a common mistake.
    """
    place = re.search(r"at line (\d+), column \d+\)$", error_message)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip(" \t")
    hint = next((f": {hint}" for pattern, hint in _COMMON_TOML_MISTAKES if re.search(pattern, line)), "")
    return f" in {short_repr(line)}{hint}"
