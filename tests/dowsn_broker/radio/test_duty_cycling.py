"""Each way of duty cycling against theory, and the rules that hold under all of them."""

from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dowsn_broker.radio.duty_cycling import DUTY_CYCLING
from dowsn_broker.radio.energy import Burst, Ledger, StateTimes
from dowsn_broker.radio.hardware import TELOSB
from dowsn_broker.radio.medium import airtime_us
from dowsn_broker.radio.models import MODELS
from dowsn_broker.radio.wakeups import two_windows
from tests.benchmarks import lifetime
from tests.dowsn_broker.helpers import SECOND, Air, on_a_line

PAYLOAD = bytes(70)
REAL = ("always-on", "contikimac", "tsch")


def air_at(way, *metres, radio="udgm", **medium):
    """Return radios on a line, with a range of 50 m. Under `links` those in range are linked."""
    pairs = permutations(enumerate(metres, 1), 2)
    links = [(a, b, 1.0) for (a, here), (b, there) in pairs if abs(here - there) <= 50]
    return Air(on_a_line(*metres), duty_cycling=way, radio=radio, links=links, success_ratio_rx=1.0, **medium)


def send_every_second(air, count, offsets_us, payload=PAYLOAD):
    """Let each mote in `offsets_us` send once a second, a little later in the radios' cycles each time."""
    for step in range(count):
        for node, offset_us in offsets_us.items():
            air.send(step * 1_003_701 + offset_us, node, payload)
    air.run((count + 10) * SECOND)


def share_delivered(air, sender, receiver):
    return np.mean([receiver in delivered for node, delivered, _, _ in air.outcomes if node == sender])


# Theory


@pytest.mark.parametrize(("way", "share"), [("always-on", 1), ("contikimac", 0.00195), ("tsch", 0.0314)])
@pytest.mark.parametrize("nodes", [1, 10])
def test_the_idle_duty_cycle(way, share, nodes):
    assert lifetime.idle_duty_cycle(way, nodes) == pytest.approx(share, rel=0.01)


@pytest.mark.parametrize(
    ("way", "setting", "share"),
    [("contikimac", {"check_rate": 2}, 2 * 244e-6), ("tsch", {"slotframe": 21}, 2200 / 210_000)],
)
def test_the_settings_scale_the_idle_duty_cycle(way, setting, share):
    air = air_at(way, 0, duty_settings=setting)
    air.run(210 * SECOND)
    assert sum(air.radios[1].ledger.times(210 * SECOND)[2:]) / (210 * SECOND) == pytest.approx(
        share, rel=0.01
    )


@pytest.mark.parametrize("nodes", [2, 10, 50])
def test_tsch_delivers_what_slotted_aloha_does(nodes):
    chance = 0.3 / nodes
    assert lifetime.tsch_delivery(nodes, chance, 15_000) == pytest.approx(
        lifetime.tsch_formula(nodes, chance), rel=0.03
    )


@pytest.mark.parametrize("size", [40, 70, 128])
def test_the_cost_of_a_contikimac_broadcast(size):
    assert lifetime.broadcast_cost_us(size, 200) == pytest.approx(
        lifetime.broadcast_formula_us(size), rel=0.03
    )


# ContikiMAC


def test_a_strobe_is_one_frame_and_a_short_one_is_padded():
    air = air_at("contikimac", 0, 0, 0)
    air.send(0, 1, b"x")
    counts = air.run()
    (frame,) = air.frames
    assert (counts.sent, counts.delivered, air.channel.read(air.radios[2])) == (1, 2, [(1, b"x")])
    assert (frame.start_us, frame.end_us) == (6 * 622, 6 * 622 + 63 * (51 * 32 + 400) - 400)
    assert air.radios[1].ledger.times(SECOND).tx_us == 63 * 51 * 32


@pytest.mark.parametrize("radio", ["udgm", "constant", "links"])
def test_two_hidden_senders_spoil_each_others_strobes_where_they_overlap(radio):
    shares = []
    for offset_us in (1000, 65_000, 200_000):
        air = air_at("contikimac", 0, 40, 80, radio=radio)
        send_every_second(air, 200, {1: 0, 3: offset_us})
        assert air.channel.counts.sent == 400
        assert air.channel.counts.lost == 0
        shares.append(share_delivered(air, 1, 2))
    assert shares == [pytest.approx(0, abs=0.02), pytest.approx(0.5, abs=0.06), 1]


@pytest.mark.parametrize("way", ["contikimac", "tsch"])
@pytest.mark.parametrize("radio", ["logistic", "sinr"])
@pytest.mark.parametrize(("near", "far"), [(1, 3), (3, 1)])
def test_a_much_stronger_sender_captures_the_receiver_whatever_its_id(way, radio, near, far):
    metres = {near: 0, 2: 3, far: 52}
    air = air_at(way, *(metres[node] for node in (1, 2, 3)), radio=radio)
    send_every_second(air, 100, {near: 1000, far: 0})
    assert share_delivered(air, near, 2) > 0.9
    assert share_delivered(air, far, 2) < 0.1


@pytest.mark.parametrize(
    ("mac", "sent", "dropped"), [("cca", 50, 50), ("csma", pytest.approx(100, abs=5), 0)]
)
def test_a_sender_in_range_of_a_strobe_gives_up_or_waits(mac, sent, dropped):
    air = air_at("contikimac", 0, 0, mac=mac)
    send_every_second(air, 50, {1: 0, 2: 30_000})
    counts = air.channel.counts
    assert (counts.sent, counts.dropped_busy, counts.delivered) == (sent, dropped, counts.sent)


def test_a_receiver_that_gets_no_intact_copy_gives_up_after_12_ms():
    air = air_at("contikimac", 0, 0, loss=1.0)
    send_every_second(air, 200, {1: 0})
    extra_us = air.radios[2].ledger.times(210 * SECOND).rx_us - 210 * 8 * 244
    assert extra_us / 200 == pytest.approx(12_500, rel=0.05)


# TSCH


def test_tsch_sends_one_frame_in_each_shared_cell_and_its_sender_does_not_listen_there():
    air = air_at("tsch", 0, 0)
    air.send(100, 1, PAYLOAD, PAYLOAD)
    air.run(200_000)
    assert [frame.start_us for frame in air.frames] == [72_120, 142_120]
    sender, receiver = (radio.ledger.times(200_000) for radio in air.radios.values())
    assert (sender.tx_us, sender.rx_us) == (2 * airtime_us(70), 2200)
    assert (receiver.tx_us, receiver.rx_us) == (0, 2200 + 2 * (1100 + airtime_us(70)))


def test_a_beacon_goes_out_about_every_16_s_and_is_not_counted():
    air = air_at("tsch", 0, 0)
    counts = air.run(1600 * SECOND)
    assert air.radios[1].ledger.times(1600 * SECOND).tx_us / airtime_us(26) == pytest.approx(100, abs=2)
    assert not any(counts)
    assert not air.frames
    assert not air.radios[2].inbox


# Every way


@pytest.mark.parametrize(("size", "space_us"), [(7, 192), (8, 640)])
def test_an_always_on_radio_leaves_the_interframe_space(size, space_us):
    air = air_at("always-on", 0, 0, mac="aloha")
    air.send(0, 1, bytes(size), bytes(size))
    air.send(2 * airtime_us(size) + space_us + 1, 1, bytes(size))
    air.run()
    assert [b.start_us - a.end_us for a, b in pairwise(air.frames)] == [space_us] * 2


@pytest.mark.parametrize("way", REAL)
@pytest.mark.parametrize("radio", MODELS)
def test_the_loss_rates_mean_the_same_under_each_way_and_model(way, radio):
    air = air_at(way, 0, 0, 0, 0, radio=radio, loss=0.3, success_ratio_tx=0.8)
    send_every_second(air, 300, {1: 0})
    assert np.mean([share_delivered(air, 1, node) for node in (2, 3, 4)]) == pytest.approx(0.56, abs=0.07)


@pytest.mark.parametrize("way", REAL)
def test_an_outage_loses_the_frames_in_it(way):
    air = air_at(way, 0, 0)
    air.channel.outage_until_us = SECOND
    send_every_second(air, 2, {1: 0})
    assert air.outcomes == [(1, [], [], [2]), (1, [2], [], [])]


@pytest.mark.parametrize("way", DUTY_CYCLING)
@settings(max_examples=60)
@given(
    radio=st.sampled_from(list(MODELS)),
    metres=st.lists(st.integers(0, 130), min_size=2, max_size=6),
    sends=st.lists(st.tuples(st.integers(0, 400_000), st.integers(0, 5), st.integers(1, 128)), max_size=15),
    end_us=st.integers(1, 700_000),
    seed=st.integers(0, 9),
)
def test_outcomes_and_ledgers_hold_together(way, radio, metres, sends, end_us, seed):
    air = air_at(way, *metres, radio=radio, loss=0.1, seed=seed)
    for time_us, index, size in sends:
        air.send(time_us, index % len(metres) + 1, bytes(size), b"more")
    before = [StateTimes()] * len(metres)
    for time_us in np.linspace(0, end_us, 30, dtype=int).tolist():
        air.run(time_us)
        now = [each.ledger.times(time_us) for each in air.radios.values()]
        assert all(sum(times) == time_us for times in now)
        assert (np.subtract(now, before) >= 0).all()
        before = now
    air.channel.close()
    counts, rows = air.channel.counts, air.journal.frames
    assert sorted(frame.number for frame in air.frames) == list(range(1, counts.sent + 1))
    assert counts.sent == air.channel.numbered
    assert [counts.delivered, counts.collided, counts.lost] == [
        sum(len(row[i]) for row in rows) for i in (1, 2, 3)
    ]
    for frame, delivered, collided, lost in rows:
        neighbours = [node for node, x in enumerate(metres, 1) if abs(x - metres[frame.sender - 1]) <= 50]
        assert sorted([frame.sender, *delivered, *collided, *lost]) == neighbours
        # A strobe may be heard before or after the receiver's own, but not during it.
        own = {f.sender for f in air.frames if f.start_us <= frame.start_us and frame.end_us <= f.end_us}
        assert not own & {*delivered}
    for node, each in air.radios.items():
        heard = [frame for frame, delivered, _, _ in rows if node in delivered]
        assert each.inbox == [(frame.sender, frame.payload) for frame in heard]
        assert before[node - 1].rx_us >= sum(airtime_us(len(f.payload)) for f in heard if f.end_us <= end_us)
        sent = [frame for frame in air.frames if frame.sender == node]
        for first, second in pairwise(sent if way in REAL else ()):
            assert second.start_us - first.end_us >= (640 if len(first.payload) > 7 else 192)


@given(
    phase_us=st.integers(0, 4999),
    steps=st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 4), st.integers(1, 900)), max_size=12),
)
def test_the_ledger_agrees_with_labelling_every_microsecond_of_checks_and_bursts(phase_us, steps):
    lpm, tx, rx = 1, 2, 3
    in_cycle = (np.arange(120_000) - phase_us) % 5000
    labels = np.where((in_cycle < 122) | ((in_cycle >= 622) & (in_cycle < 744)), rx, lpm)
    ledger, now_us = Ledger(TELOSB, StateTimes(), measured=False), 0
    ledger.switch(0, alive=True, listening=True)
    ledger.set_wakeups(0, two_windows(5000, phase_us, 122, 500))
    for gap_us, copies, span_us in steps:
        now_us += gap_us
        end_us = now_us + (copies * (span_us + 400) - 400 if copies else span_us)
        if copies:
            ledger.transmit_burst(Burst(now_us, end_us, now_us, span_us, span_us + 400))
            labels[now_us:end_us] = np.where(np.arange(end_us - now_us) % (span_us + 400) < span_us, tx, lpm)
        else:
            ledger.receive(now_us, end_us)
            labels[now_us:end_us] = rx
        for time_us in (now_us, (now_us + end_us) // 2, end_us + 700):
            assert list(ledger.times(time_us)) == np.bincount(labels[:time_us], minlength=4).tolist()
        now_us = end_us
