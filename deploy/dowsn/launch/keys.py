"""A swarm's keys, in one file for each role, so that a host gets only what its role needs.

Each role has a CURVE key, which lets it connect. A mote must also present the token, and a control command
the secret, which `mote.key` does not hold.
"""

import json
import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import zmq

from dowsn.errors import InputError, prefix_errors
from dowsn.support import shell
from dowsn.support.text import read_text
from dowsn_broker.record.folder import replace
from dowsn_broker.service.auth import ExternalEndpoint
from dowsn_node import wire
from dowsn_node.runtime.connection import BrokerAccess, CurveKeys

FORMAT = 1
ROLES = ("broker", "mote", "control")


@dataclass(frozen=True)
class Keys:
    """The credentials of the three roles: the broker (`external`), the motes and the control client."""

    external: ExternalEndpoint
    mote: BrokerAccess
    control: BrokerAccess


def generate() -> Keys:
    """Return new keys for all three roles, with their endpoints left empty."""
    broker, mote, control = [[half.decode() for half in zmq.curve_keypair()] for _ in ROLES]
    token, secret = secrets.token_hex(16), secrets.token_hex(16)
    return Keys(
        ExternalEndpoint("", broker[1], [mote[0], control[0]], token, secret),
        BrokerAccess("", token, CurveKeys(mote[1], broker[0])),
        BrokerAccess("", secret, CurveKeys(control[1], broker[0])),
    )


def save(keys: Keys, directory: Path) -> None:
    """Write broker.key, mote.key and control.key, readable only by their owner. Never overwrite keys."""
    external = keys.external
    contents: dict[str, dict[str, Any]] = {
        "broker": {
            "key": external.secret_key,
            "clients": external.clients,
            "token": external.token,
            "secret": external.secret,
        }
    }
    for role, access in (("mote", keys.mote), ("control", keys.control)):
        assert access.key
        contents[role] = {"key": access.key.secret, "broker": access.key.broker, "token": access.token}
    try:
        if any(os.path.lexists(directory / f"{role}.key") for role in ROLES):
            raise InputError(f"{directory} holds keys already: name another folder, or delete them first")
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        for role, content in contents.items():
            text = json.dumps({"format": FORMAT, "role": role, **content}, indent=1)
            replace(directory / f"{role}.key", f"{text}\n", mode=0o600)
    except OSError as error:
        raise InputError(f"cannot write keys in {directory}: {error.strerror}") from None


def external(location: Path, bind: str) -> ExternalEndpoint:
    """Read the broker's key from a file or key folder, and return its external endpoint at `bind`."""
    path, content = _load(location, "broker")
    try:
        found = wire.convert(
            [bind, *(content[name] for name in ("key", "clients", "token", "secret"))], ExternalEndpoint
        )
        _check(found.secret_key or "", *found.clients, tokens=(found.token, found.secret))
    except (KeyError, ValueError, zmq.ZMQError):
        raise _damaged_error(path) from None
    return found


def access(location: Path | None, role: Literal["mote", "control"], endpoint: str) -> BrokerAccess:
    """Read a role's key from a file or key folder, and return what it needs to connect to `endpoint`.

    If `location` is None, the connection uses no key and no token.
    """
    if location is None:
        return BrokerAccess(endpoint, "")
    path, content = _load(location, role)
    try:
        found = wire.convert(
            [endpoint, content["token"], [content["key"], content["broker"]], None], BrokerAccess
        )
        _check(*found.key or (), tokens=(found.token,))
    except (KeyError, ValueError, zmq.ZMQError):
        raise _damaged_error(path) from None
    return found


def _check(*keys: str, tokens: tuple[str | None, ...]) -> None:
    """Raise ValueError or ZMQError if a CURVE key is malformed or a token is empty."""
    for key in keys:
        zmq.curve_public(key.encode())
    if not all(tokens):  # an empty token would let anybody in
        raise ValueError


def _damaged_error(path: Path) -> InputError:
    return InputError(
        f"{path} is damaged or no DOWSN key: copy it again, or make new ones with `dowsn keygen`"
    )


def _load(location: Path, role: str) -> tuple[Path, dict[str, Any]]:
    """Return the path and the JSON of a role's key file, after checking its mode, format and role."""
    path = location if os.path.isfile(location) else location / f"{role}.key"  # noqa: PTH113 - it never raises
    with prefix_errors(path):
        if not os.path.lexists(path):
            raise InputError(f"is not there: copy {role}.key from the folder that `dowsn keygen` made")
        text = read_text(path)
    # systemd guards a service's credentials with an ACL, which shows as a group bit.
    is_open_to_others = path.stat().st_mode & 0o077  # any permission of the group or of others
    if is_open_to_others and os.fspath(path.parent) != os.environ.get("CREDENTIALS_DIRECTORY"):
        raise InputError(f"{path} is open to other users: run `{shell.command('chmod', '600', path)}`")
    try:
        content = json.loads(text)
        version, stored_role = int(content["format"]), content["role"]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise _damaged_error(path) from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version} and this release reads up to {FORMAT}: upgrade DOWSN")
    if stored_role != role:
        raise InputError(f"{path} is a {stored_role} key, and this needs {role}.key")
    return path, content
