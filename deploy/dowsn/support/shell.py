"""The commands that DOWSN suggests, written so that they can be pasted into a shell."""

import os
import shlex
from pathlib import Path

from dowsn.errors import printable


def command(*words: str | Path) -> str:
    """Return the line that a shell splits into these words. Pass a file or a folder as a `Path`."""
    return " ".join(map(_quoted, words))


def _quoted(word: str | Path) -> str:
    text = os.fspath(word)
    if isinstance(word, Path) and text.startswith(("-", "~")):  # or it would be a flag or a home folder
        text = f"./{text}"
    if printable(text) == text:
        return shlex.quote(text)
    # A message cannot show a line break or a terminal code, but a shell reads their escapes within $'...'.
    parts = (
        each
        if printable(each) == each and each not in "'\\"
        else "".join(f"\\{b:03o}" for b in os.fsencode(each))
        for each in text
    )
    return f"$'{''.join(parts)}'"
