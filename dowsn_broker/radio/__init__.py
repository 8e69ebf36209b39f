"""The radio: IEEE 802.15.4 timing, and the models of who receives a frame."""

from dowsn_broker.radio.base import BYTE_US, Model
from dowsn_broker.radio.logistic import Logistic
from dowsn_broker.radio.overlap import Constant, Links, Udgm
from dowsn_broker.radio.sinr import Sinr

OVERHEAD_BYTES = 17  # 6 of PHY, 9 of MAC header, 2 of FCS
LINKS = "links"

MODELS: dict[str, type[Model]] = {
    "udgm": Udgm,
    "constant": Constant,
    "logistic": Logistic,
    "sinr": Sinr,
    LINKS: Links,
}


def airtime_us(payload_bytes: int) -> int:
    return (payload_bytes + OVERHEAD_BYTES) * BYTE_US
