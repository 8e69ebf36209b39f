import pytest

from tests.system.chaos import Chaos


@pytest.mark.parametrize(("clock", "seed"), [("virtual", 1), ("wall", 2)])
def test_a_swarm_keeps_a_true_account_through_mixed_faults(shell, clock, seed):
    chaos = Chaos(shell, clock, seed)
    for _ in range(30):
        chaos.strike()
    result = chaos.finish()
    assert {"removed", "lost"} <= {node["state"] for node in result["nodes"]}
