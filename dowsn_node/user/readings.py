"""One mote's readings, in the packed form in which they travel.

A table goes as plain arrays. Any other object is pickled, and unpickling can run code. A mote runs no code
that comes from the network, so it unpickles only bytes whose digest its launcher has sent down the pipe.
"""

import copy
import hashlib
import pickle
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from dowsn_node import wire
from dowsn_node.user.guards import UserError

TABLE, PICKLE = b"T", b"P"


def pack_table(columns: Mapping[str, Any]) -> bytes:
    """Pack a mapping from column names to numpy vectors."""
    return TABLE + wire.pack({name: (each.dtype.str, each.tobytes()) for name, each in columns.items()})


def digest(packed: bytes) -> bytes:
    """Return the digest by which a mote recognizes readings that its launcher has pickled."""
    return hashlib.sha256(packed).digest()


def unpack(packed: bytes, trusted: Collection[bytes] = ()) -> Any:
    """Return packed readings, or raise UserError. `trusted` holds the digests of those that are pickles."""
    import numpy

    if not packed.startswith(TABLE) and digest(packed) not in trusted:
        raise UserError("its readings are Python objects, which only a mote that the run has started takes")
    try:
        if packed.startswith(TABLE):
            columns = wire.unpack(packed[1:])
            return {name: numpy.frombuffer(data, kind).copy() for name, (kind, data) in columns.items()}
        return pickle.loads(packed[1:])
    except Exception as error:  # whatever an object's own unpickling raises
        raise UserError(
            f"its readings cannot be rebuilt ({type(error).__name__}: {error}): "
            "give numpy arrays, or pass in_process=True"
        ) from None


def snapshot(readings: Any) -> Any:
    """Return a copy that later changes to the readings leave alone, if they can be copied."""
    try:
        return copy.deepcopy(readings)
    except Exception:  # whatever an object's own copying raises
        return readings


def are_equal(one: Any, other: Any) -> bool:
    """Return whether two sets of readings are known to be the same."""
    try:
        return one is other or pickle.dumps(one) == pickle.dumps(other)
    except Exception:  # whatever an object's own pickling raises
        return False


def from_file(path: str) -> Any:
    """Return the readings that `dowsn node` keeps packed in a file for one of its motes."""
    return unpack(Path(path).read_bytes())
