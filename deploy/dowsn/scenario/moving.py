"""Finding a recorded run's code and data after they have moved together with its folder.

A record names its files by their absolute paths, so that its folder can move alone. A comment in its scenario
says where the folder was, which gives each file's place relative to it as well.
"""

import contextlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dowsn.user_code.naming import file_of

_ORIGIN = re.compile(r'^# recorded in (".*")\s*$', re.MULTILINE)


def origin_line(files: Mapping[str, Any], folder: Path) -> str:
    """Return the comment that says where a scenario is recorded, or "" if these settings name no file."""
    if not any(map(_path_in, files.values())):
        return ""
    return f"# recorded in {json.dumps(os.path.abspath(folder))}\n"  # noqa: PTH100 - it removes ".."


def moved_files(files: Mapping[str, Any], text: str, folder: Path) -> dict[str, str]:
    """Return the new value of each setting whose file has come along to `folder`, which now holds `text`."""
    origin = None
    with contextlib.suppress(ValueError):
        origin = (match := _ORIGIN.search(text)) and json.loads(match[1])
    if not origin or os.path.realpath(origin) == os.path.realpath(folder):
        return {}
    return {
        name: found + value.removeprefix(path)
        for name, value in files.items()
        if (path := _path_in(value)) and (found := _moved(path, origin, folder))
    }


def _path_in(value: Any) -> str | None:
    """Return the absolute path in a setting's `PATH` or `PATH:NAME`, if it has one."""
    return (file_of(value) or value) if isinstance(value, str) and Path(value).is_absolute() else None


def _moved(path: str, origin: str, folder: Path) -> str | None:
    """Return the path that lies to `folder` as `path` does to `origin`, if anything is there."""
    for here in (os.path.abspath(folder), os.path.realpath(folder)):  # noqa: PTH100
        found = os.path.normpath(Path(here, os.path.relpath(path, origin)))
        # The folders above a run exist wherever it goes, so they do not show that a workdir has come along.
        may_have_stayed = Path(here).is_relative_to(found) and os.path.exists(path)  # noqa: PTH110
        if os.path.exists(found) and not may_have_stayed:  # noqa: PTH110 - it raises no error
            return found
    return None
