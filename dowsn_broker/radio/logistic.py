"""Cooja's LogisticLoss: log-distance path loss with noise, a logistic chance of success, and capture."""

import math
from dataclasses import dataclass
from statistics import NormalDist

from dowsn_broker.mac import Frame, Radio
from dowsn_broker.plan import Medium
from dowsn_broker.radio.base import NEAREST_M, Model, Reach, Verdict

CAPTURE_DB = 3.0
_gaussian = NormalDist().inv_cdf


@dataclass(slots=True)
class _Signal:
    rssi_dbm: float
    rival_dbm: float = -math.inf
    """The strongest that has overlapped it."""


class Logistic(Model):
    def __init__(self, medium: Medium) -> None:
        super().__init__(medium._replace(interference_m=medium.range_m))
        self._signals: dict[Radio, dict[int, _Signal]] = {}

    def strength(self, squared_distance: float) -> float:
        """The mean RSSI, which at the range is the receiver's sensitivity."""
        medium, distance_m = self.medium, max(math.sqrt(squared_distance), NEAREST_M)
        return medium.rx_sensitivity - 10 * medium.path_loss_exponent * math.log10(
            distance_m / medium.range_m
        )

    def begin(self, frame: Frame, sender: Radio, reach: Reach) -> None:
        sigma, random = self.medium.awgn_sigma, sender.loss_random
        for radio, mean_dbm in zip(reach.in_range, reach.strengths, strict=False):
            signal = _Signal(math.inf if radio is sender else mean_dbm + sigma * _gaussian(random() or 0.5))
            on_air = self._signals.setdefault(radio, {})
            for other in on_air.values():
                other.rival_dbm = max(other.rival_dbm, signal.rssi_dbm)
                signal.rival_dbm = max(signal.rival_dbm, other.rssi_dbm)
            on_air[frame.number] = signal

    def end(self, frame: Frame, sender: Radio, reach: Reach, mute: bool) -> Verdict:
        arrived, collided, lost = [], [], []
        for radio in reach.in_range:
            signal = self._signals[radio].pop(frame.number)
            if not self._signals[radio]:
                del self._signals[radio]
            if radio is sender:
                continue
            if signal.rssi_dbm <= signal.rival_dbm + CAPTURE_DB:
                collided.append(radio.node)
            elif mute or sender.loss_random() >= self._success(signal.rssi_dbm):
                lost.append(radio.node)
            else:
                arrived.append(radio)
        return arrived, collided, lost

    def _success(self, rssi_dbm: float) -> float:
        return self.survival / (1 + math.exp(min(self.medium.rssi_inflection_point - rssi_dbm, 700.0)))
