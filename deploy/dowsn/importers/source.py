"""What an importer is, and the file that it is given."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from dowsn.errors import Caution, InputError, TellUser, printable, short_repr

T = TypeVar("T", covariant=True)

MAX_LINES = 2_000_000  # in any text file, with its comments and blank lines
_HEAD_CHARACTERS = 2**16
_CHUNK_CHARACTERS = 2**20


class Notes:
    """Tells the user what was done with a file or a setting, under its name."""

    def __init__(self, place: object, tell_user: TellUser) -> None:
        self._place = place
        self._tell_user = tell_user

    def remark(self, text: str) -> None:
        """Tell the user something that is certain, such as what was read."""
        self._tell_user(printable(f"{self._place}: {text}"))

    def caution(self, text: str) -> None:
        """Tell the user what was assumed, and what to do if that is wrong."""
        self._tell_user(Caution(printable(f"{self._place}: {text}")))


class Source(Notes):
    """A user's file, as importers see it.

    Attributes:
        path: Where the file is.
        text: Its decoded text, with Unix line ends. This is empty for a zip archive, such as a workbook.
        head: The start of the text, from which to recognize a format.
        archive: The bytes of a zip archive, or None for a text file.
        columns: The part of `--columns` that is meant for this file, or None.
        given: The user's own settings by name, which go before those in the file.
        cache: What one importer has worked out and the next may use again.
    """

    def __init__(
        self,
        path: Path,
        content: str | bytes,
        tell_user: TellUser,
        columns: str | None = None,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(path, tell_user)
        self.path = path
        self.text = content if isinstance(content, str) else ""
        self.head = self.text[:_HEAD_CHARACTERS]
        self.archive = content if isinstance(content, bytes) else None
        self.columns = columns
        self.given = given or {}
        self.cache: dict[str, Any] = {}

    def has_suffix(self, *suffixes: str) -> bool:
        """Return whether the file's name ends in one of these suffixes, apart from a last `.gz`."""
        return self.path.name.lower().removesuffix(".gz").endswith(suffixes)


@dataclass(frozen=True)
class Importer(Generic[T]):
    """The reader of one file format. Its module holds it as `IMPORTER`, and `registry.py` lists that."""

    name: str
    """The format as messages name it, such as "a k7 trace"."""
    recognizes: Callable[[Source], object]
    """Returns a true value if the file is in this format."""
    read: Callable[[Source], T]
    """Returns the file's rows, or raises InputError."""
    is_distinct: bool = True
    """Whether no file of another kind looks like this format, so that a wrong flag can be pointed out."""
    takes_columns: bool = False


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines of a text without holding them all, so that a reader can stop at a limit."""
    if text.count("\n") > MAX_LINES:
        raise limit_error(MAX_LINES, "lines")
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHUNK_CHARACTERS)
        end = len(text) if end < 0 else end
        yield from text[start:end].rstrip("\x1a").split("\n")  # DOS ends a file with Ctrl-Z
        start = end + 1


def limit_error(limit: int, things: str) -> InputError:
    """Return the InputError for a file that holds more than `limit` of these things."""
    return InputError(f"has too many {things}, and the limit is {limit:,}: keep only the part that you need")


def listed(names: Iterable[str], most: int = 5) -> str:
    """Return the first few names, quoted and joined for a message."""
    first = list(islice(names, most + 1))
    return ", ".join(map(short_repr, first[:most])) + (" and more" if len(first) > most else "")
