"""DOWSN's exceptions, and the helpers that word their messages for the user."""

import contextlib
import difflib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dowsn.result import Result

_MOST_LISTED = 25  # names in one message
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f"  # control characters
    r"\u2028\u2029"  # the line and paragraph separators
    r"\u202a-\u202e\u2066-\u2069"  # bidirectional embeddings, overrides and isolates, which reorder a line
    r"\ud800-\udfff\ufffe\uffff]"  # what UTF-8 or XML cannot hold
)


class DowsnError(Exception):
    """The base class of `InputError` and `RunError`. Catch it to handle any error that DOWSN reports.

    Example:
        >>> import dowsn
        >>> try:
        ...     dowsn.run(dowsn.Scenario(problem="akley"))
        ... except dowsn.DowsnError as error:
        ...     print(error)
        unknown problem 'akley': did you mean 'ackley'?
    """


class InputError(DowsnError, ValueError):
    """A setting, file or command cannot be used. Nothing was started or changed.

    The message says what is wrong. This error is also a `ValueError`.

    Example:
        >>> import dowsn
        >>> try:
        ...     dowsn.Scenario(loss=2)
        ... except dowsn.InputError as error:
        ...     print(error)
        loss must be a number from 0 to 1, not 2
    """


class MultipleInputErrors(InputError):
    """An InputError that reports several problems, one on each line. `faults` holds their messages."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class RunError(DowsnError):
    """A run failed, or its broker could not be reached.

    Args:
        message: What went wrong. If the objective raised an exception, this includes its traceback.
        result: The run's `Result` up to the failure, or None if the run had not begun.

    Attributes:
        result: The `result` argument, from which the best solution so far can be recovered.

    Example:
        >>> import dowsn
        >>> try:
        ...     dowsn.minimize(lambda x: 1 / 0, [(-5, 5)], nodes=2, in_process=True)
        ... except dowsn.RunError as error:
        ...     print(error.result.state, "ZeroDivisionError" in str(error))
        failed True
    """

    def __init__(self, message: str, result: "Result | None" = None) -> None:
        super().__init__(message)
        self.result = result


TellUser = Callable[[str], None]
"""The type of a function that shows the user one remark."""


class Caution(str):
    """A remark that a run may not do what its user expects. The Python API issues it as a warning."""


@contextlib.contextmanager
def prefix_errors(place: object) -> Iterator[None]:
    """Prefix the message of any InputError in the block with `place`, such as a file name or a row."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def counted(count: int, thing: str) -> str:
    """Return a count with its noun in the singular or plural, such as "1 mote" or "1,200 motes"."""
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"


def short_repr(value: object) -> str:
    """Return the repr of a user's value for an error message, cut to 60 characters."""
    try:
        text = repr(value)
    except ValueError:  # an integer of thousands of digits
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def printable(text: str) -> str:
    """Return the text with line breaks and terminal codes escaped, since a name may contain them.

    Unusual spaces, joiners and soft hyphens stay, as they are part of how names are written.
    """
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def unknown_name_error(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return an InputError for an unknown name that suggests the closest known ones, or lists them."""
    names, written = list(known), str(name).lower()[:100]
    is_long = len(names) > _MOST_LISTED
    if close := difflib.get_close_matches(written, names, n=3 if is_long else 1, cutoff=0.55):
        hint = f"did you mean {' or '.join(map(repr, close))}?"
    elif is_long:
        hint = f"the nearest are {', '.join(map(repr, difflib.get_close_matches(written, names, 3, 0)))}"
    else:
        hint = f"choose from {', '.join(names)}"
    return InputError(f"unknown {what} {short_repr(name)}: {hint}")
