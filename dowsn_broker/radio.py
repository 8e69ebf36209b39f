"""The radio: IEEE 802.15.4 timing, and how reception falls with distance."""

BYTE_US = 32  # 250 kbit/s
OVERHEAD_BYTES = 17  # 6 of PHY, 9 of MAC header, 2 of FCS
EDGE_SUCCESS = 0.9


def airtime_us(payload_bytes: int) -> int:
    return (payload_bytes + OVERHEAD_BYTES) * BYTE_US


class Udgm:
    """Cooja's unit disk graph medium with distance loss."""

    def __init__(self, range_m: float) -> None:
        self.interference_m = 2 * range_m
        self._squared_range = range_m * range_m

    def success(self, squared_distance: float) -> float | None:
        """The chance that an undisturbed frame arrives, or None out of range."""
        if squared_distance > self._squared_range:
            return None
        return 1 - squared_distance / self._squared_range * (1 - EDGE_SUCCESS)
