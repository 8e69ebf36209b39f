"""Checks for the optional libraries that only some commands need."""

import re
import sys
from importlib.util import find_spec

from dowsn.errors import InputError
from dowsn.support import shell

_MODULES = {
    "cluster": ("distributed",),
    "dashboard": ("starlette", "uvicorn"),
    "report": ("matplotlib", "jinja2"),
}


def require(extra: str, purpose: str) -> None:
    """Raise an InputError that says how to install `extra`, unless its libraries are all installed."""
    if not all(find_spec(module) for module in _MODULES[extra]):
        raise InputError(
            f"{purpose} needs the extra `{extra}`. To install it, run: {_install_command(extra)}"
        )


def _install_command(extra: str) -> str:
    """Return the shell command that adds an extra's libraries to the environment that is running.

    It names the libraries and not DOWSN. So it works from any folder, whether DOWSN came from a clone, a
    git URL or a wheel that has since been deleted, and it never replaces DOWSN with another version.
    """
    from importlib import metadata

    try:
        installed = metadata.distribution("dowsn")
        requirements, installer = installed.requires or [], installed.read_text("INSTALLER") or ""
    except metadata.PackageNotFoundError:  # DOWSN was found through PYTHONPATH
        requirements, installer = [], ""
    of_extra = re.compile(rf"(.*?) *; *extra == ['\"]{extra}['\"]")
    libraries = [match[1] for match in map(of_extra.fullmatch, requirements) if match] or _MODULES[extra]
    if installer.strip() == "uv":  # its environments have no pip
        return shell.command("uv", "pip", "install", "--python", sys.executable, *libraries)
    return shell.command(sys.executable, "-m", "pip", "install", *libraries)
