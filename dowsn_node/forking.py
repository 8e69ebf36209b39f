"""Gets a spawner's memory ready to be shared.

A forked mote copies each page that it writes to. Fewer such pages mean less memory, and faster ticks too:
among a thousand processes, each tick begins with a cold cache.
"""

import gc
import platform

from dowsn_node import protocol, wire
from dowsn_node.mote import Mote
from dowsn_node.protocol import Answer, Assignment, Task

WORTH_IT_MOTES = 20
_TICKS = 60
_SMALL_BYTES = 512  # Python keeps objects up to this size in pools of one size each
_POOL_BYTES = 16 * 1024
_plugs: list[object] = []


def prepare(motes: int) -> None:
    if motes >= WORTH_IT_MOTES:
        _rehearse()
        gc.collect()
    gc.freeze()  # a collection would write to every shared page
    if motes >= WORTH_IT_MOTES:
        _plug_holes()


def _rehearse() -> None:
    """Python rewrites code and fills caches on first use. Done here, it is done once for all motes."""
    platform.node()
    task = Task(0, "rastrigin", "q16", [-2.0] * 3, [2.0] * 3, 0.9, False, 250_000, 50_000, None, None, False)
    mote = Mote(Assignment(task, 1, "3some", 0))
    for tick in range(_TICKS):
        mote.work()
        report = mote.report(mote.schedule.next_us)
        protocol.encode(report, tick)
        answer = Answer([(2, payload) for payload in report.frames])
        protocol.decode(wire.unpack(protocol.encode(answer, tick)))
        mote.hear(answer.frames, mote.reported_us)


def _plug_holes() -> None:
    """Fills the gaps that imports have left in the pools, so that a mote's objects lie together."""
    for size in range(_SMALL_BYTES, 47, -16):
        run, last = 0, 0
        while run < _POOL_BYTES // size // 2 and len(_plugs) < 200_000:  # until they come from a fresh pool
            _plugs.append(plug := bytes(size - 33))
            run, last = run + 1 if id(plug) - last == size else 0, id(plug)
