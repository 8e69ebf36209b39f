"""Connects to a Dask scheduler, and explains in one line why that fails."""

import contextlib
import json
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dowsn.errors import InputError, short_repr
from dowsn.support import extras

CONNECT_S = 10.0
POLL_S = 0.5
_TLS_SETTINGS = "distributed.comm.tls.ca-file, .client.cert and .client.key in Dask's configuration"


def connect(scheduler: Any, patience_s: float, tell_user: Callable[[str], None]) -> Any:
    """Return a client for a scheduler's address, its FILE.json, or a cluster object such as a `LocalCluster`.

    If `scheduler` is a `Client`, check it and return it. Raise InputError if the scheduler cannot be used.
    """
    extras.require("cluster", "Dask")
    from distributed import Client

    if not isinstance(scheduler, str):
        if scheduler.asynchronous:
            raise InputError("dask cannot be asynchronous: make the client or cluster without that keyword")
        if (status := getattr(scheduler.status, "name", scheduler.status)) != "running":
            raise InputError(f"the {type(scheduler).__name__} given as dask is {status}: give one that runs")
        if isinstance(scheduler, Client):
            return scheduler
        address = scheduler.scheduler_address
    else:
        if scheduler.endswith(".json"):
            scheduler = _read_scheduler_file(Path(scheduler), patience_s, tell_user)
        address = _checked_address(scheduler)
        _check_tls(address)
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        tell_user(f"connecting to the Dask scheduler at {address}")
    try:
        return Client(scheduler, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(_explain(address, error)) from None


def _uses_tls(address: str) -> bool:
    return address.startswith(("tls://", "wss://"))


def _check_tls(address: str) -> None:
    """Raise InputError if the address needs TLS and Dask's configuration lacks it, or the other way round."""
    from distributed import Security
    from distributed.comm import normalize_address

    try:
        arguments = Security().get_connection_args("client")
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Dask's TLS set-up cannot be loaded ({error}): check {_TLS_SETTINGS}") from None
    uses_tls = _uses_tls(normalize_address(address))
    if uses_tls and arguments["ssl_context"] is None:
        raise InputError(f"{address} needs TLS, which is not set up here: set {_TLS_SETTINGS}")
    if arguments["require_encryption"] and not uses_tls:
        raise InputError(f"Dask's configuration requires TLS, and {address} has none: write tls://HOST:PORT")


def _explain(address: str, error: BaseException) -> str:
    """Return the error message for a failed connection to a scheduler."""
    from distributed.comm import CommClosedError

    cause = str(error).partition("\n")[0]
    if not (isinstance(error, CommClosedError) or "handshake" in cause):
        return f"no Dask scheduler at {address} ({cause}): check its address and that it runs"
    if _uses_tls(address):
        failure = f"TLS with the Dask scheduler at {address} failed ({cause or 'it closed the connection'})"
        return f"{failure}: check that it uses TLS, and {_TLS_SETTINGS}"
    return (
        f"{address} took the connection, but did not answer as a Dask scheduler: check the port, "
        f"and if it uses TLS, write tls://HOST:PORT and set {_TLS_SETTINGS}"
    )


def _checked_address(address: str) -> str:
    """Return the address, or raise InputError if it is malformed: Dask's client would hang on closing."""
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"{short_repr(address)} is no Dask scheduler's address: "
            "write tcp://HOST:8786, or name its FILE.json"
        ) from None
    return address


def _read_scheduler_file(path: Path, patience_s: float, tell_user: Callable[[str], None]) -> str:
    """Return the address in a scheduler's file, waiting up to `patience_s` for it to be written.

    Dask itself would wait for the file for ever, without a message.
    """
    deadline_s, told = time.monotonic() + patience_s, False
    while True:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            return str(json.loads(path.read_bytes())["address"])
        if time.monotonic() > deadline_s:
            raise InputError(
                f"no Dask scheduler wrote its address to {path} within {patience_s:g} s: "
                "give the path that `dask scheduler --scheduler-file` was given"
            )
        if not told:
            told = True
            tell_user(f"no Dask scheduler's address is in {path} yet: waiting for {patience_s:g} s")
        time.sleep(POLL_S)
