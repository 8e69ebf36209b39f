"""ContikiMAC: each radio checks the channel in its own phase, so a sender repeats a frame for a whole cycle.

The times are those of Contiki's `contikimac.c`. A check gets an event only while a strobe is in range, and
a copy only where a radio is awake for it.
"""

import math
from dataclasses import dataclass, field

from dowsn_broker import clock
from dowsn_broker.clock import Clock
from dowsn_broker.radio.delivery import Deliveries
from dowsn_broker.radio.duty_cycling.base import DutyCycling
from dowsn_broker.radio.duty_cycling.strobes import COLLIDED, DELIVERED, LOST, Signal, Strobe, receive_copy
from dowsn_broker.radio.energy import Burst
from dowsn_broker.radio.mac import MAC_PROTOCOLS, Frame, Transceiver
from dowsn_broker.radio.medium import Medium, airtime_us
from dowsn_broker.radio.models.base import RadioModel, RadioSetting
from dowsn_broker.radio.wakeups import two_windows

CHECK_US = 122
CHECK_GAP_US = 500
CHECK_STEP_US = CHECK_US + CHECK_GAP_US
SENDER_CHECKS = 6
COPY_GAP_US = 400
STROBE_MARGIN_US = 4 * CHECK_STEP_US  # copies start for a cycle and this long
LISTEN_US = 12_500  # the longest wait for an intact copy
SILENCE_US = 6 * CHECK_STEP_US  # a radio that hears nothing for this long goes back to sleep
SHORTEST_PAYLOAD_BYTES = 34  # with the MAC header, the 43 bytes that cannot fall between two checks

CHECK_RATE = RadioSetting("check_rate", 8.0, 0.1, 64, "HZ", "How often a radio wakes to check the channel.")


@dataclass(slots=True, eq=False)
class _Station:
    """ContikiMAC's state in one radio."""

    radio: Transceiver
    phase_us: int
    """When its first check starts within each cycle."""
    signals: list[Signal] = field(default_factory=list)
    """The strobes that reach it, and perhaps some that have ended."""
    check_is_due: bool = False
    """Whether its next check has an event."""
    woke_us: int = 0
    """When a check last found the channel busy."""
    listens_until_us: int = -1
    sends_until_us: int = -1
    attempts: int = 0
    """How often the channel was busy for the first frame of its queue."""
    clear_checks: int = 0


class ContikiMac(DutyCycling):
    """Broadcasts under ContikiMAC. A strobe counts as one frame, which reaches the inboxes at its end."""

    settings = (CHECK_RATE,)
    macs = ("csma", "cca")

    def __init__(self, medium: Medium, time: Clock, model: RadioModel, deliveries: Deliveries) -> None:
        super().__init__(medium, time, model, deliveries)
        self._cycle_us = self._cycle_of(medium)
        self._max_attempts = len(MAC_PROTOCOLS[medium.mac])
        self._stations: dict[Transceiver, _Station] = {}
        self._on_air: dict[int, Strobe] = {}

    @classmethod
    def channel_time_us(cls, medium: Medium, payload_bytes: int) -> int:
        return SENDER_CHECKS * CHECK_STEP_US + _strobe_times_us(cls._cycle_of(medium), payload_bytes)[1]

    @classmethod
    def _cycle_of(cls, medium: Medium) -> int:
        return round(1e6 / cls.values(medium)[CHECK_RATE.name])

    def attach(self, radio: Transceiver) -> None:
        phase_us = int(radio.backoff_random() * self._cycle_us)
        self._stations[radio] = _Station(radio, phase_us)
        wakeups = two_windows(self._cycle_us, phase_us, CHECK_US, CHECK_GAP_US)
        radio.ledger.set_wakeups(self._clock.now_us, wakeups)

    def detach(self, radio: Transceiver) -> None:
        del self._stations[radio]

    def close(self) -> None:
        for strobe in list(self._on_air.values()):
            strobe.sender.on = False
            self._end_strobe(strobe)

    # Sending

    def send(self, radio: Transceiver) -> None:
        station = self._stations[radio]
        station.attempts = station.clear_checks = 0
        self._begin_assessment(station)

    def _begin_assessment(self, station: _Station) -> None:
        """Start one of the checks that a sender makes before its strobe."""
        radio, now_us = station.radio, self._clock.now_us
        if radio.on:
            radio.ledger.receive(now_us, now_us + CHECK_US)
            self._clock.soon(now_us + CHECK_US, clock.ASSESS, radio.node, self._end_assessment, station)

    def _end_assessment(self, station: _Station) -> None:
        """Go on to the next check or the strobe if the channel is clear. Otherwise back off, or give up."""
        radio, now_us = station.radio, self._clock.now_us
        if not radio.on:
            return
        if now_us <= station.listens_until_us or _senses_carrier(station, now_us):
            self._back_off(station)
            return
        station.clear_checks += 1
        next_us = now_us + CHECK_GAP_US
        if station.clear_checks < SENDER_CHECKS:
            self._clock.soon(next_us, clock.ASSESS, radio.node, self._begin_assessment, station)
        else:
            station.sends_until_us = next_us
            self._clock.soon(next_us, clock.FRAME_START, radio.node, self._start_strobe, station)

    def _back_off(self, station: _Station) -> None:
        """Try again within 1, 3, 7 and then 15 cycles, as Contiki's CSMA does, or drop the frame."""
        radio = station.radio
        station.attempts += 1
        station.clear_checks = 0
        if station.attempts == self._max_attempts:
            self._deliveries.drop(radio)
            self._next_frame(radio)
            return
        wait_us = int(radio.backoff_random() * (2**station.attempts - 1) * self._cycle_us)
        self._clock.at(
            self._clock.now_us + wait_us, clock.ASSESS, radio.node, self._begin_assessment, station
        )

    def _start_strobe(self, station: _Station) -> None:
        """Put the first queued frame on the air, and give the next check of each radio in range an event."""
        sender, now_us = station.radio, self._clock.now_us
        if not sender.on:
            return
        copy_us, strobe_us = _strobe_times_us(self._cycle_us, len(sender.queue[0]))
        end_us = station.sends_until_us = now_us + strobe_us
        self._deliveries.numbered += 1
        frame = Frame(self._deliveries.numbered, sender.node, sender.queue[0], now_us, end_us)
        coverage, interval_us = self._model.coverage_of(sender), copy_us + COPY_GAP_US
        strobe = Strobe(frame, sender, coverage, copy_us, interval_us, self._fails_to_go_out(sender))
        self._on_air[frame.number] = strobe
        sender.ledger.transmit_burst(Burst(now_us, end_us, now_us, copy_us, interval_us))
        in_range, recent_us = len(coverage.in_range), now_us - LISTEN_US
        for place, (radio, strength) in enumerate(zip(coverage.touched, coverage.strengths, strict=True)):
            if radio is not sender:
                other = self._stations[radio]
                other.signals = [each for each in other.signals if each.strobe.frame.end_us > recent_us]
                other.signals.append(Signal(strobe, strength, place < in_range))
                if place < in_range and not other.check_is_due:
                    self._schedule_check(other, now_us)
        self._clock.at(end_us, clock.FRAME_END, sender.node, self._end_strobe, strobe)

    def _end_strobe(self, strobe: Strobe) -> None:
        del self._on_air[strobe.frame.number]
        self._deliveries.deliver(strobe.frame, strobe.outcomes())
        self._next_frame(strobe.sender)

    def _next_frame(self, radio: Transceiver) -> None:
        del radio.queue[0]
        if radio.queue and radio.on:
            self.send(radio)

    # Receiving

    def _schedule_check(self, station: _Station, time_us: int) -> None:
        """Schedule the first check that ends at `time_us` or later, if a strobe in range lasts until then."""
        first_us = station.phase_us + CHECK_US - time_us
        check_us = time_us + min(first_us % self._cycle_us, (first_us + CHECK_STEP_US) % self._cycle_us)
        station.check_is_due = False
        for strobe, _, in_range in station.signals:
            if in_range and strobe.frame.end_us > check_us:
                station.check_is_due = True
                self._clock.soon(check_us, clock.ASSESS, station.radio.node, self._check, station)
                return

    def _check(self, station: _Station) -> None:
        """Stay awake if a periodic check, which has just ended, finds the channel busy."""
        now_us = self._clock.now_us
        if not station.radio.on:
            return
        if now_us <= station.sends_until_us:
            self._note_missed(station)
        elif now_us > station.listens_until_us and _senses_carrier(station, now_us):
            station.woke_us = now_us
            self._listen(station)
        self._schedule_check(station, max(now_us, station.listens_until_us) + 1)

    def _listen(self, station: _Station) -> None:
        """Keep a radio on until the next whole copy ends or, if none will in time, until it gives up."""
        now_us, woke_us = self._clock.now_us, station.woke_us
        until_us, quiet_us, expects_copy = woke_us + LISTEN_US, now_us, False
        for strobe, _, in_range in station.signals:
            if in_range:
                quiet_us = max(quiet_us, strobe.frame.end_us)
                start_us = strobe.next_copy_us(max(woke_us, now_us - strobe.airtime_us + 1))
                if start_us is not None and start_us + strobe.airtime_us <= until_us:
                    until_us, expects_copy = start_us + strobe.airtime_us, True
        if expects_copy:
            self._clock.soon(until_us, clock.FRAME_END, 0, self._end_copy, station)
        else:
            until_us = min(until_us, quiet_us + SILENCE_US)
        station.listens_until_us = until_us
        station.radio.ledger.receive(now_us, until_us)

    def _end_copy(self, station: _Station) -> None:
        """Go back to sleep if the copy that has just ended is intact, and otherwise wait for another."""
        radio, now_us = station.radio, self._clock.now_us
        if not radio.on:
            return
        for signal in station.signals:
            strobe = signal.strobe
            start_us, earlier = now_us - strobe.airtime_us, strobe.results.get(radio)
            # A link that has lost one copy loses the rest, so a loss rate means the same under every way.
            if not signal.in_range or earlier == LOST or start_us < station.woke_us:
                continue
            if strobe.next_copy_us(start_us) == start_us:
                mute = strobe.mute or start_us < self._deliveries.outage_until_us
                result = receive_copy(self._model, radio, signal, start_us, station.signals, mute)
                strobe.results[radio] = DELIVERED if earlier == DELIVERED else result
                if result == DELIVERED:
                    self._note_missed(station)
                    return
        self._listen(station)

    def _note_missed(self, station: _Station) -> None:
        """Count a collision for the strobes in range that a radio passes over, as it is busy with another."""
        for strobe, _, in_range in station.signals:
            if in_range:
                strobe.results.setdefault(station.radio, COLLIDED)


def _strobe_times_us(cycle_us: int, payload_bytes: int) -> tuple[int, int]:
    """Return the length of one copy of a frame, and that of its whole strobe."""
    copy_us = airtime_us(max(payload_bytes, SHORTEST_PAYLOAD_BYTES))
    copies = math.ceil((cycle_us + STROBE_MARGIN_US) / (copy_us + COPY_GAP_US))
    return copy_us, copies * (copy_us + COPY_GAP_US) - COPY_GAP_US


def _senses_carrier(station: _Station, time_us: int) -> bool:
    """Return whether a sender in range is transmitting at this time."""
    return any(in_range and strobe.is_on_air(time_us) for strobe, _, in_range in station.signals)
