"""A scenario gives the result that release 0.1.0 gave, bit for bit.

Each line of tests/reference/results_0.1.0.jsonl holds a scenario and the `fingerprint` of that release's
result. The README there says how to add a line.
"""

import hashlib
import json
from operator import attrgetter

import pytest

import dowsn
from tests.reference import FOLDER

pytestmark = pytest.mark.quick
RUNS = [json.loads(line) for line in (FOLDER / "results_0.1.0.jsonl").read_text().splitlines()]

# The fields are listed, because a later release may add others.
RUN_FIELDS = "state ended_by time_s network_fitness first_death_s"
RADIO_FIELDS = "sent dropped_busy delivered collided lost overflowed max_payload_bytes"
MOTE_FIELDS = "id state algorithm position fitness evaluations adopted invalid lifetime_s memory.slot_bytes"
ENERGY_FIELDS = "cpu_s lpm_s tx_s rx_s energy_mj power_mw duty_cycle"


def values(holder, fields):
    return list(attrgetter(*fields.split())(holder))


def digest(value):
    """Return a short hash of a value. JSON writes a float with all its bits."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:12]


def fingerprint(result):
    """Return a result's main figures and a digest of each longer part, so that a failure names the part."""
    return {
        "run": values(result, RUN_FIELDS),
        "best": values(result.best, "fitness node"),
        "radio": values(result.radio, RADIO_FIELDS),
        "solutions": digest([best and values(best, "fitness x node") for best in (result.best, result.sink)]),
        "motes": digest([values(node, MOTE_FIELDS) for node in result.nodes]),
        "energy": digest([values(node.energy, ENERGY_FIELDS) for node in result.nodes]),
    }


@pytest.mark.parametrize("stored", RUNS, ids=lambda stored: stored["name"])
def test_a_scenario_gives_the_result_of_the_first_release(stored):
    result = dowsn.run(dowsn.Scenario(**stored["scenario"], in_process=True))
    assert fingerprint(result) == stored["result"]
