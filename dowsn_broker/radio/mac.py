"""Medium access: how a radio gets its queued frames onto the air."""

from collections.abc import Callable
from dataclasses import dataclass

from dowsn_broker import clock
from dowsn_broker.clock import Clock
from dowsn_broker.radio.energy import Ledger
from dowsn_broker.topology.positions import Position
from dowsn_node.numerics.random_streams import random_stream

# IEEE 802.15.4-2006, 7.5.1.4, at 2.4 GHz.
BACKOFF_UNIT_US = 320
ASSESSMENT_US = 128
TURNAROUND_US = 192

MAC_PROTOCOLS: dict[str, tuple[int, ...]] = {
    # The backoff exponent before each clear-channel assessment. A frame that finds them all busy is dropped.
    "csma": (3, 4, 5, 5, 5),
    "cca": (0,),
    "aloha": (),
}


@dataclass(slots=True)
class Frame:
    """A frame on the air. Its number is unique within the run, and `sender` is a mote's id."""

    number: int
    sender: int
    payload: bytes
    start_us: int
    end_us: int


class Transceiver:
    """The state of a mote's radio, from when it is switched on until it is switched off."""

    # Slots here and in `Ledger` save 6 to 10% of the CPU time on a grid of 1,000 motes.
    __slots__ = (
        *("noise_until_us", "clash_us", "carrier_until_us", "inbox", "node", "position", "ledger", "on"),
        *("inbox_numbers", "queue", "assessments", "backoff_random", "loss_random"),
    )

    def __init__(self, node: int, position: Position, ledger: Ledger, seed: int, incarnation: int) -> None:
        self.node = node
        self.position = position
        self.ledger = ledger
        self.on = True
        self.inbox: list[tuple[int, bytes]] = []  # (sender, payload) pairs
        self.inbox_numbers: list[int] = []  # the numbers of the frames in the inbox, for the record
        self.queue: list[bytes] = []  # its first frame is the one going out
        self.assessments = 0  # the clear-channel assessments made for that frame so far
        self.carrier_until_us = 0  # until when it senses a sender in range
        self.noise_until_us = 0  # until when any sender disturbs it, itself included
        self.clash_us = -1  # when a signal last began while it was already disturbed
        self.backoff_random = random_stream(seed, "backoff", node, incarnation).random
        self.loss_random = random_stream(seed, "loss", node, incarnation).random


class Mac:
    """The medium access protocol of all radios on a channel, which decides when each frame starts."""

    def __init__(
        self,
        kind: str,
        time: Clock,
        transmit: Callable[[Transceiver], None],
        dropped: Callable[[Transceiver], None],
    ) -> None:
        """Use the protocol `kind`. Call `transmit` to start a radio's frame, or `dropped` on giving it up."""
        self._exponents = MAC_PROTOCOLS[kind]
        self._clock = time
        self._transmit = transmit
        self._dropped = dropped

    def begin_access(self, radio: Transceiver) -> None:
        """Start the protocol for the first frame in the radio's queue, if there is one."""
        if not (radio.queue and radio.on):
            return
        radio.assessments = 0
        if self._exponents:
            self._back_off(radio)
        else:
            self._clock.soon(self._clock.now_us, clock.FRAME_START, radio.node, self._transmit, radio)

    def _back_off(self, radio: Transceiver) -> None:
        """Schedule the next clear-channel assessment after a random number of backoff units."""
        window = 1 << self._exponents[radio.assessments]  # 2^BE units, in the terms of IEEE 802.15.4
        start_us = self._clock.now_us + int(radio.backoff_random() * window) * BACKOFF_UNIT_US
        self._clock.soon(start_us, clock.ASSESS, radio.node, self._begin_assessment, radio)

    def _begin_assessment(self, radio: Transceiver) -> None:
        if radio.on:
            now_us = self._clock.now_us
            radio.ledger.receive(now_us, now_us + ASSESSMENT_US)
            self._clock.soon(now_us + ASSESSMENT_US, clock.ASSESS, radio.node, self._end_assessment, radio)

    def _end_assessment(self, radio: Transceiver) -> None:
        """Transmit if the channel is clear. Otherwise back off again, or drop the frame.

        The channel is sampled at the end of the assessment's window, as in ns-3.
        """
        if not radio.on:
            return
        radio.assessments += 1
        if radio.carrier_until_us <= (now_us := self._clock.now_us):
            radio.ledger.receive(now_us, now_us + TURNAROUND_US)
            self._clock.soon(now_us + TURNAROUND_US, clock.FRAME_START, radio.node, self._transmit, radio)
        elif radio.assessments < len(self._exponents):
            self._back_off(radio)
        else:
            self._dropped(radio)
            del radio.queue[0]
            self.begin_access(radio)
