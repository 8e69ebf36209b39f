"""What is particular to each radio model. test_common_rules.py has the rules that they share."""

import math
from statistics import NormalDist

import pytest

from dowsn_broker.radio.medium import airtime_us
from dowsn_broker.radio.models.sinr import survival
from tests.benchmarks.channel import NS3_ROWS, delivery_ratio_for
from tests.dowsn_broker.helpers import Air, on_a_line

FRAMES = 2000
PAYLOAD = bytes(70)


def shares(positions, senders=(1,), offset_us=100, **medium):
    """Return the share of the first sender's frames that each receiver gets. The others send just after."""
    air = Air(on_a_line(*positions), mac="aloha", **medium)
    for frame in range(FRAMES):
        for place, node in enumerate(senders):
            air.send(frame * 10_000 + place * offset_us, node, PAYLOAD)
    air.run()
    delivered = [node for sender, nodes, *_ in air.outcomes if sender == senders[0] for node in nodes]
    return [delivered.count(node) / FRAMES for node in air.radios if node not in senders]


def test_airtime_is_the_payload_and_17_bytes_at_250_kbit_per_second():
    assert (airtime_us(0), airtime_us(128)) == (544, 4640)


@pytest.mark.parametrize(
    ("radio", "expected"), [("udgm", [1, 0.85, 0.4, 0]), ("constant", [0.4, 0.4, 0.4, 0])]
)
def test_the_disks_end_at_the_range(radio, expected):
    found = shares([0, 0, 10, 20, 20.001], radio=radio, range_m=20.0, success_ratio_rx=0.4)
    assert found == pytest.approx(expected, abs=0.035)
    assert found[-1] == 0


@pytest.mark.parametrize(("interference_m", "expected"), [(0.0, 1), (59.0, 1), (60.0, 0)])
def test_a_sender_disturbs_as_far_as_the_interference_range(interference_m, expected):
    assert shares([0, 40, 100], (1, 3), interference_m=interference_m, success_ratio_rx=1.0) == [expected]


def test_links_are_directed_and_ignore_distance():
    links = [(1, 2, 1.0), (1, 3, 0.25), (4, 2, 0.0), (3, 9, 1.0)]
    far = [0, 1000, 2000, 0]
    assert shares(far, radio="links", links=links) == pytest.approx([1, 0.25, 0], abs=0.035)
    assert shares(far, (2,), radio="links", links=links) == [0, 0, 0]
    assert shares(far, (1, 4), radio="links", links=links) == pytest.approx([0, 0.25], abs=0.035)


@pytest.mark.parametrize("sigma", [0.0, 3.0])
def test_logistic_follows_its_formula(sigma):
    def expected(metres):
        rssi = [
            -100 - 30 * math.log10(metres / 20) + sigma * NormalDist().inv_cdf(k / 500) for k in range(1, 500)
        ]
        return sum(1 / (1 + math.exp(-(each + 92))) for each in rssi) / len(rssi)

    found = shares([0, 5, 10, 12, 15, 21], radio="logistic", range_m=20.0, awgn_sigma=sigma)
    assert found == pytest.approx([*map(expected, (5, 10, 12, 15)), 0], abs=0.035)


@pytest.mark.parametrize("offset_us", [100, -100])
@pytest.mark.parametrize(("rival_m", "expected"), [(1.2, 0), (1.3, 1), (0.5, 0)])  # 3 dB is 1.26 times as far
def test_logistic_captures_a_frame_that_is_3_db_stronger(rival_m, expected, offset_us):
    found = shares([-1, 0, rival_m], (1, 3), offset_us, radio="logistic", range_m=20.0, awgn_sigma=0.0)
    assert found == pytest.approx([expected], abs=0.001)


def test_under_sinr_the_first_frame_survives_an_equal_one_89_times_in_100_and_the_second_never():
    assert survival(1.0, airtime_us(70)) == pytest.approx(0.89, abs=0.005)
    assert shares([-1, 0, 1], (1, 3), 1, radio="sinr") == pytest.approx([0.89], abs=0.025)
    assert shares([-1, 0, 1], (1, 3), -100, radio="sinr") == pytest.approx([0], abs=0.001)


def test_under_sinr_the_powers_of_senders_out_of_range_add_up():
    none, one, two = (
        shares([-45, 0, 55, 55][: 1 + len(s)], s, radio="sinr")[0] for s in [(1,), (1, 3), (1, 3, 4)]
    )
    assert none > 0.98
    assert one == pytest.approx(survival((50 / 45) ** 3 / (1 + (50 / 55) ** 3), 2684), abs=0.035)
    assert two < 0.05 < one


def test_under_sinr_a_frame_that_a_rival_destroys_counts_as_collided_however_late_in_the_run():
    air = Air(on_a_line(-45, 0, 1), mac="aloha", radio="sinr")
    air.send(10**9, 1, PAYLOAD)
    air.send(10**9 + 100, 3, PAYLOAD)
    air.run()
    assert air.outcomes[0] == (1, [], [2, 3], [])


@pytest.mark.parametrize("row", NS3_ROWS, ids=lambda row: row["nodes"])
@pytest.mark.slow
def test_sinr_agrees_with_ns3(row):
    assert delivery_ratio_for(row, [1], "sinr") == pytest.approx(float(row["delivery_ratio"]), abs=0.02)
