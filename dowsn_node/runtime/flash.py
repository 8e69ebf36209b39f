"""The note of the point that a mote is evaluating, which outlives its process as if it were in flash.

A host's motes share one file, with a slot for each. A mote maps its slot into memory, so that a note takes no
system call. The spawner reads the slot when the process has ended.
"""

import mmap
import os
import struct
from typing import IO

from dowsn_node import wire
from dowsn_node.numerics.arithmetic import FLOAT64, Vector
from dowsn_node.protocol import Assignment, BestUpdate, Crash

SLOT_BYTES = 2**16  # a multiple of any page size. Only the pages that are written take memory
# Whether it is evaluating, whether it restarts, its id, its evaluations, the invalid ones, the variables.
_HEADER = "??IQQH"  # native, as are the numbers after it, which is the fastest to write
_BEST_START = SLOT_BYTES // 2
_LENGTH = struct.Struct("<I")


def new_file(motes: int) -> IO[bytes]:
    """Return a file without a name, with an empty slot for each mote."""
    import tempfile

    in_memory = getattr(os, "memfd_create", None)
    file = os.fdopen(in_memory("dowsn-flash"), "r+b") if in_memory else tempfile.TemporaryFile()  # noqa: SIM115
    file.truncate(motes * SLOT_BYTES)
    return file


def take_crash(descriptor: int, slot: int, pid: int) -> Crash | None:
    """Empty the slot of a process that has ended, and return the evaluation that it was making, if any."""
    data = os.pread(descriptor, SLOT_BYTES, slot * SLOT_BYTES)
    is_evaluating, restarts, node, evaluations, invalid, dim = struct.unpack_from(_HEADER, data)
    if not is_evaluating:
        return None
    os.pwrite(descriptor, b"\0", slot * SLOT_BYTES)
    packed = data[_BEST_START + _LENGTH.size :][: _LENGTH.unpack_from(data, _BEST_START)[0]]
    best = wire.convert(wire.unpack(packed), BestUpdate) if packed and restarts else None
    x = struct.unpack_from(f"{_HEADER}{dim}d", data)[-dim:]
    return Crash(node, pid, evaluations, invalid, best, FLOAT64.pack(x), restarts)


class Flash:
    """One mote's slot."""

    def __init__(self, descriptor: int, slot: int) -> None:
        self._memory = mmap.mmap(descriptor, SLOT_BYTES, offset=slot * SLOT_BYTES)
        self._form = struct.Struct(_HEADER)
        self._restarts, self._node = False, 0
        self._best: BestUpdate | None = None

    def begin(self, assignment: Assignment) -> None:
        """Take notes for this mote from now on."""
        self._form = struct.Struct(f"{_HEADER}{len(assignment.task.lower)}d")
        self._restarts, self._node = assignment.task.errors_are_worst, assignment.node
        self._note_best(None)

    def note(self, x: Vector, evaluations: int, invalid: int, best: BestUpdate | None) -> None:
        """Note that the mote starts an evaluation at `x`, with what it has not reported yet."""
        if best is not self._best and self._restarts:
            self._note_best(best)
        self._form.pack_into(
            self._memory, 0, True, self._restarts, self._node, evaluations, invalid, len(x), *x
        )

    def erase(self) -> None:
        """Note that the evaluation has ended, or is being abandoned on purpose."""
        self._memory[0] = 0

    def _note_best(self, best: BestUpdate | None) -> None:
        self._best, packed = best, wire.pack(best) if best else b""
        self._memory.seek(_BEST_START)
        self._memory.write(_LENGTH.pack(len(packed)) + packed)
