import pytest

from dowsn_broker.radio import Udgm, airtime_us


def test_airtime_is_the_payload_and_17_bytes_at_250_kbit_per_second():
    assert (airtime_us(0), airtime_us(128)) == (544, 4640)


def test_success_falls_with_the_square_of_the_distance_and_ends_at_the_range():
    model = Udgm(20.0)
    assert [model.success(metres**2) for metres in (0, 10, 20)] == pytest.approx([1.0, 0.975, 0.9])
    assert model.success(20.001**2) is None
    assert model.interference_m == 40.0
