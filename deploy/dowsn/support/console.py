"""Messages to the user on standard error, and one line of status that stays below them."""

import contextlib
import os
import sys
import textwrap
import threading
from typing import TextIO

_lock = threading.RLock()
_status = ""


def to_stderr(line: str) -> None:
    """Print a line on standard error, ignoring a stream that is closed or broken."""
    with _lock:
        _write(f"{_erasure()}{line}\n{_status}")


def show_status(line: str) -> None:
    """Replace the status line, or remove it if `line` is empty. Notebooks understand this as terminals do."""
    global _status
    with _lock:
        if line != _status:
            _write(f"\r{line.ljust(len(_status))}" if line else _erasure())
            _status = line


def _erasure() -> str:
    return f"\r{' ' * len(_status)}\r" if _status else ""


def _write(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        print(text, end="", file=sys.stderr, flush=True)  # one write, so that processes do not mix lines


def terminal_size(stream: TextIO | None) -> os.terminal_size | None:
    """Return the size of the terminal that a stream writes to, or None if it is none or has no size."""
    with contextlib.suppress(OSError, ValueError):
        if stream and stream.isatty() and all(size := os.get_terminal_size(stream.fileno())):
            return size
    return None


def wrapped(text: str, stream: TextIO | None) -> str:
    """Break text between words to fit the stream's terminal, which would break it within a number."""
    if not (size := terminal_size(stream)):
        return text
    wrapper = textwrap.TextWrapper(size.columns, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.split("\n")))


def format_duration(seconds: float) -> str:
    """Format a duration in seconds, minutes or hours, whichever suits its length."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def time_unit(longest_s: float) -> tuple[str, float]:
    """Return the name and the length in seconds of the unit that suits times up to `longest_s`."""
    if longest_s >= 3600:
        return ("days", 86_400.0) if longest_s >= 2 * 86_400 else ("h", 3600.0)
    return ("min", 60.0) if longest_s >= 300 else ("s", 1.0)


def format_lifetime(time_s: float) -> str:
    """Return a time to three digits in a unit that suits it, such as "20.4 s" or "1,830 days"."""
    unit, unit_s = time_unit(time_s)
    return f"{float(f'{time_s / unit_s:.3g}'):,g} {unit}"
