"""The data of the convergence and energy charts, at a bounded number of times however long the run is."""

from typing import Any

import numpy

from dowsn.dashboard.record_index import RecordIndex
from dowsn.records.replay import curves_of
from dowsn_broker.radio.energy import StateTimes

POINTS, FEWEST_POINTS = 400, 50
CELLS = 60_000  # points times motes, as each point takes a verdict on all the motes


def curves(index: RecordIndex, selected: int | None) -> dict[str, Any]:
    """Return the view's charts from time zero, and the energy of all motes, in total and by state."""
    motes = index.checkpoint.motes
    points = min(max(CELLS // (len(motes) or 1), FEWEST_POINTS), POINTS)
    times_s = numpy.linspace(0, index.end_s, points if index.end_s else 1)
    energy_mj = numpy.zeros((len(StateTimes._fields), len(times_s)))
    for mote in motes:
        energy_mj += index.energy_mj(mote, times_s)
    states = (name.removesuffix("_us") for name in StateTimes._fields)
    return {
        "end": index.end_s,
        "times": times_s.tolist(),
        "charts": [
            chart._asdict() for chart in curves_of(index.evidence_at(times_s.tolist()), selected or 0)
        ],
        "energy": {
            "total": energy_mj.sum(axis=0).tolist(),
            **dict(zip(states, energy_mj.tolist(), strict=True)),
        },
    }
