"""The local-broadcast channel. It carries opaque payloads and knows nothing of optimization."""

from dataclasses import dataclass

from dowsn_broker import clock
from dowsn_broker.checkpoint import Counts
from dowsn_broker.clock import Clock
from dowsn_broker.energy import radios_on, unchecked
from dowsn_broker.journal import Journal
from dowsn_broker.mac import Frame, Mac, Radio
from dowsn_broker.plan import Medium, Position
from dowsn_broker.radio import MODELS, airtime_us
from dowsn_broker.radio.base import Reach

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


_Flight = tuple[Frame, Radio, Reach]


class Channel:
    def __init__(
        self, medium: Medium, time: Clock, journal: Journal | None, counts: Counts, numbered: int = 0
    ) -> None:
        self.outage_until_us = 0
        self._model = MODELS[medium.radio](medium)
        self._success_ratio_tx = medium.success_ratio_tx
        self._clock = time
        self._journal = journal
        self._tally = _Tally(*counts)
        self.numbered = numbered
        self._mac = Mac(medium.mac, time, self._start, self._drop)
        self._flights: dict[int, _Flight] = {}

    @property
    def counts(self) -> Counts:
        """Of the frames that have ended."""
        return Counts(*[getattr(self._tally, name) for name in Counts._fields])

    def attach(self, radio: Radio) -> None:
        self._model.attach(radio)

    def detach(self, radio: Radio) -> None:
        """Queued frames are discarded. One on the air goes on, to and from this radio alike."""
        radio.on = False
        self._model.detach(radio)

    def move(self, radio: Radio, position: Position) -> None:
        self._model.detach(radio)
        radio.position = position
        self._model.attach(radio)

    def offer(self, radio: Radio, payloads: list[bytes]) -> None:
        self._mac.offer(radio, payloads)

    def read(self, radio: Radio) -> list[tuple[int, bytes]]:
        """Empties an inbox."""
        frames, radio.inbox = radio.inbox, []
        if self._journal:
            radio.inbox_numbers.clear()
        return frames

    def close(self) -> None:
        """Gives the frames still on the air their outcomes."""
        for flight in list(self._flights.values()):
            flight[1].on = False
            self._end(flight)

    def _start(self, sender: Radio) -> None:
        if not sender.on:
            return
        payload, start_us = sender.queue[0], self._clock.now_us
        end_us = start_us + airtime_us(len(payload))
        self.numbered += 1
        frame = Frame(self.numbered, sender.node, payload, start_us, end_us)
        reach = self._model.reach(sender)
        flight = self._flights[frame.number] = frame, sender, reach
        sender.ledger.transmit(start_us, end_us)
        radios_on(reach.ledgers, unchecked(start_us), unchecked(end_us))
        for radio in reach.in_range:
            if radio.carrier_until_us < end_us:
                radio.carrier_until_us = end_us
        self._model.begin(frame, sender, reach)
        self._clock.soon(end_us, clock.FRAME_END, sender.node, self._end, flight)

    def _end(self, flight: _Flight) -> None:
        frame, sender, reach = flight
        del self._flights[frame.number]
        mute = frame.start_us < self.outage_until_us
        if self._success_ratio_tx < 1.0 and not mute:
            mute = sender.loss_random() >= self._success_ratio_tx
        delivered, collided, lost = self._model.end(frame, sender, reach, mute)
        if self._journal:
            self._journal.frames.append((frame, [radio.node for radio in delivered], collided, lost))
            for radio in delivered:
                radio.inbox_numbers.append(frame.number)
        heard = frame.sender, frame.payload
        for radio in delivered:
            inbox = radio.inbox
            inbox.append(heard)
            if len(inbox) > INBOX_FRAMES:
                self._overflow(radio)
        tally = self._tally
        tally.sent += 1
        tally.delivered += len(delivered)
        tally.collided += len(collided)
        tally.lost += len(lost)
        if len(frame.payload) > tally.max_payload_bytes:
            tally.max_payload_bytes = len(frame.payload)
        self._mac.next_frame(sender)

    def _overflow(self, radio: Radio) -> None:
        del radio.inbox[0]
        self._tally.delivered -= 1
        self._tally.overflowed += 1
        if self._journal:
            self._journal.overflows.append((radio.inbox_numbers.pop(0), radio.node))

    def _drop(self, radio: Radio) -> None:
        self._tally.dropped_busy += 1
        if self._journal:
            self._journal.drops.append((self._clock.now_us, radio.node, len(radio.queue[0])))
