"""The local-broadcast channel. It carries opaque payloads and knows nothing of optimization.

A frame is spoilt at a receiver if anything else reached that receiver during it. So each radio needs two
facts: until when it is disturbed, which spoils a frame that starts, and which signal started last, which
tells at a frame's end whether another came after it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from dowsn_broker import clock
from dowsn_broker.checkpoint import Counts
from dowsn_broker.clock import Clock
from dowsn_broker.energy import unchecked
from dowsn_broker.journal import Journal
from dowsn_broker.mac import Frame, Mac, Radio
from dowsn_broker.plan import Medium, Position
from dowsn_broker.radio import Udgm, airtime_us
from dowsn_broker.space import Space

INBOX_FRAMES = 256


@dataclass(slots=True)
class _Tally:
    """`Counts`, while they change."""

    sent: int
    dropped_busy: int
    delivered: int
    collided: int
    lost: int
    overflowed: int
    max_payload_bytes: int


class _Neighbourhood(NamedTuple):
    """The radios that a signal from one point reaches, a sender at that point included."""

    in_range: list[tuple[Radio, float]]
    """By id, each with its chance of success."""
    disturbed: list[Radio]


class _Flight(NamedTuple):
    frame: Frame
    sender: Radio
    clear: list[tuple[Radio, float]]
    collided: list[int]


class Channel:
    def __init__(
        self, medium: Medium, time: Clock, journal: Journal | None, counts: Counts, numbered: int = 0
    ) -> None:
        self.outage_until_us = 0
        self._model = Udgm(medium.range_m)
        self._survival = 1 - medium.loss
        self._clock = time
        self._journal = journal
        self._tally = _Tally(*counts)
        self.numbered = numbered
        self._mac = Mac(medium.mac, time, self._start, self._drop)
        self._space: Space[Radio] = Space(self._model.interference_m)
        self._neighbourhoods: dict[Position, _Neighbourhood] = {}
        self._flights: dict[int, _Flight] = {}

    @property
    def counts(self) -> Counts:
        """Of the frames that have ended."""
        return Counts(*[getattr(self._tally, name) for name in Counts._fields])

    def attach(self, radio: Radio) -> None:
        self._space.add(radio, radio.position)
        self._neighbourhoods.clear()

    def detach(self, radio: Radio) -> None:
        """Queued frames are discarded. One on the air goes on, to and from this radio alike."""
        radio.on = False
        self._space.remove(radio, radio.position)
        self._neighbourhoods.clear()

    def move(self, radio: Radio, position: Position) -> None:
        self._space.remove(radio, radio.position)
        radio.position = position
        self.attach(radio)

    def offer(self, radio: Radio, payloads: list[bytes]) -> None:
        self._mac.offer(radio, payloads)

    def read(self, radio: Radio) -> list[tuple[int, bytes]]:
        """Empties an inbox."""
        frames = [frame[1:3] for frame in radio.inbox]
        radio.inbox.clear()
        return frames

    def close(self) -> None:
        """Gives the frames still on the air their outcomes."""
        for flight in list(self._flights.values()):
            flight.sender.on = False
            self._end(flight)

    def _around(self, position: Position) -> _Neighbourhood:
        around = self._neighbourhoods[position] = _Neighbourhood([], [])
        for radio, squared_distance in sorted(self._space.near(position), key=lambda near: near[0].node):
            success = self._model.success(squared_distance)
            if success is None:
                around.disturbed.append(radio)
            else:
                around.in_range.append((radio, success * self._survival))
        return around

    def _start(self, sender: Radio) -> None:
        if not sender.on:
            return
        payload, start_us = sender.queue[0], self._clock.now_us
        end_us = start_us + airtime_us(len(payload))
        self.numbered += 1
        frame = Frame(self.numbered, sender.node, payload, start_us, end_us)
        flight = self._flights[frame.number] = _Flight(frame, sender, [], [])
        sender.ledger.transmit(start_us, end_us)
        start, end = unchecked(start_us), unchecked(end_us)
        in_range, disturbed = self._neighbourhoods.get(sender.position) or self._around(sender.position)
        for link in in_range:
            radio = link[0]
            if radio is not sender:  # the sender is only disturbed: that is half duplex
                radio.ledger.radio_on(start, end)
                if radio.noise_until_us > start_us:
                    flight.collided.append(radio.node)
                else:
                    flight.clear.append(link)
                if radio.carrier_until_us < end_us:
                    radio.carrier_until_us = end_us
            radio.last_signal = frame
            if radio.noise_until_us < end_us:
                radio.noise_until_us = end_us
        for radio in disturbed:
            radio.last_signal = frame
            if radio.noise_until_us < end_us:
                radio.noise_until_us = end_us
        self._clock.at(end_us, clock.FRAME_END, sender.node, self._end, flight)

    def _end(self, flight: _Flight) -> None:
        frame, sender, clear, collided = flight
        del self._flights[frame.number]
        delivered, lost = [], []
        outage, random = frame.start_us < self.outage_until_us, sender.loss_random
        for radio, success in clear:
            if radio.last_signal is not frame:
                collided.append(radio.node)
            elif outage or (success < 1 and random() >= success):
                lost.append(radio.node)
            else:
                delivered.append(radio.node)
                radio.inbox.append(frame)
                if len(radio.inbox) > INBOX_FRAMES:
                    self._overflow(radio)
        tally = self._tally
        tally.sent += 1
        tally.delivered += len(delivered)
        tally.collided += len(collided)
        tally.lost += len(lost)
        tally.max_payload_bytes = max(tally.max_payload_bytes, len(frame.payload))
        if self._journal:
            self._journal.frames.append((frame, delivered, collided, lost))
        self._mac.next_frame(sender)

    def _overflow(self, radio: Radio) -> None:
        oldest = radio.inbox.popleft()
        self._tally.delivered -= 1
        self._tally.overflowed += 1
        if self._journal:
            self._journal.overflows.append((oldest.number, radio.node))

    def _drop(self, radio: Radio) -> None:
        self._tally.dropped_busy += 1
        if self._journal:
            self._journal.drops.append((self._clock.now_us, radio.node, len(radio.queue[0])))
