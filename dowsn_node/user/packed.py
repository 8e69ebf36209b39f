"""A user's code in the form in which the launcher sends it to a spawner."""

import sys
from typing import NamedTuple

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class CodeSource(NamedTuple):
    """Where to find one piece of a user's code, such as the objective."""

    label: str
    """The name under which the run knows it. It does not depend on the folder that its file is in."""
    folder: str
    """The folder that holds the user's own modules."""
    module: str = ""
    """A module's name or a `.py` file in the folder. It is empty if the object is in `PackedCode.pickled`."""
    name: str = ""


class SourceFile(NamedTuple):
    """The source of one of the user's modules. It is imported instead of whatever the host has."""

    module: str
    path: str
    content: bytes


class WorkFile(NamedTuple):
    """A file in the `workdir`, or a folder if its `content` is None."""

    name: str
    """Its path within the `workdir`."""
    mode: int
    content: bytes | None


class LoggerState(NamedTuple):
    """How one of the caller's loggers is configured. The root logger's name is empty."""

    name: str
    level: int
    propagate: bool
    has_handlers: bool


class PackedCode(NamedTuple):
    """All that a process needs to load the user's code for a run."""

    sources: dict[str, CodeSource] = {}  # noqa: RUF012 - never changed
    """Where each piece of it is, by the setting that names it, which is also its field in `LoadedCode`."""
    cwd: str = "."
    import_path: list[str] = []  # noqa: RUF012 - never changed
    python: str = PYTHON
    pickled: bytes | None = None
    """The objects that were passed from Python, in the form that `unpickling.load` reads."""
    files: list[SourceFile] = []  # noqa: RUF012 - never changed
    workdir: str | None = None
    """The folder of which each mote gets a copy."""
    work_files: list[WorkFile] | None = None
    """The contents of that folder, for another host."""
    loggers: list[LoggerState] = []  # noqa: RUF012 - never changed
    """The caller's loggers. If there are any, the motes send their log records to the caller."""
    trusted_readings: list[bytes] = []  # noqa: RUF012 - never changed
    """The digests of the pickled readings that the broker will hand out."""
    formulation: str = "shared"
    """The kind of problem that the code is for."""

    @property
    def is_empty(self) -> bool:
        """Whether the run uses no code of the user's."""
        return not self.sources
