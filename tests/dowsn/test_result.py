import pytest

from dowsn.result import result_of
from dowsn.result.motes import energy_of
from dowsn_broker.radio.energy import Ledger, StateTimes
from dowsn_broker.radio.hardware import TELOSB
from dowsn_broker.simulation.checkpoint import Checkpoint
from dowsn_broker.simulation.member import Member
from dowsn_node.numerics.arithmetic import FLOAT64


def state(node, fitness, algorithm="3some"):
    x = None if fitness is None else FLOAT64.pack([0.5])
    return Member(node, algorithm, (0, 0, 0), Ledger(TELOSB, StateTimes(), False), fitness=fitness, x=x).save(
        0
    )


def test_network_fitness_leaves_out_the_sink_and_motes_without_a_solution():
    result = result_of(
        Checkpoint(1, motes=[state(1, 2.0), state(2, 4.0), state(3, None), state(4, 9.0, "sink")])
    )

    assert result.network_fitness == 3
    assert (result.sink.fitness, result.sink.x, result.sink.node) == (9, [0.5], 4)


@pytest.mark.parametrize("fitness", [0.1, 0.7, 1.7e308])
def test_the_mean_of_equal_bests_neither_rounds_nor_overflows(fitness):
    assert result_of(Checkpoint(1, motes=[state(n, fitness) for n in (1, 2, 3)])).network_fitness == fitness


def test_a_run_that_has_found_nothing_has_nulls():
    result = result_of(Checkpoint(1, ended_by="stop")).to_dict()

    assert [result[key] for key in ("best", "network_fitness", "sink", "ended_by")] == [None] * 4


def test_power_and_duty_cycle_are_taken_over_the_lifetime():
    energy = energy_of(
        StateTimes(cpu_us=20_700_000, lpm_us=36_100_000, tx_us=169_000, rx_us=1_060_000), TELOSB
    )

    assert (energy.energy_mj, energy.power_mw) == pytest.approx((197, 3.4), rel=0.02)  # the paper's Table 13
    assert energy.duty_cycle == pytest.approx(1.229 / 58.029)


def test_a_mote_without_a_lifetime_draws_no_power():
    assert energy_of(StateTimes(0, 0, 0, 0), TELOSB).power_mw == 0
