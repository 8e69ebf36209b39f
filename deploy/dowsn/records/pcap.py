"""A record's frames as a capture of IEEE 802.15.4, for Wireshark."""

import binascii
import struct
from collections import Counter
from typing import IO

from dowsn_broker.record.reader import Record

_LINK_TYPE = 195  # 802.15.4 with its checksum
_PAN, _BROADCAST = 0xABCD, 0xFFFF
_SHORT_SOURCE, _LONG_SOURCE = 0x8841, 0xC841  # frame control: data, within one PAN, to a short address
_LAST_SHORT_ADDRESS = 0xFFFD
_NOT_6LOWPAN = b"\x3f"  # without it, Wireshark takes many payloads for 6LoWPAN or ZigBee
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def checksum(data: bytes) -> bytes:
    """CRC-16/KERMIT, low byte first. It is the standard library's CRC-CCITT with every byte mirrored."""
    return binascii.crc_hqx(data.translate(_MIRRORED), 0).to_bytes(2, "big").translate(_MIRRORED)


def write_pcap(record: Record, file: IO[bytes]) -> None:
    """Times are the run's own, so the capture begins in 1970."""
    file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, _LINK_TYPE))
    sent: Counter[int] = Counter()
    for start_us, sender, payload in record.database.execute(
        "SELECT start_us, sender, payload FROM frames ORDER BY number"
    ):
        control, shape = (_SHORT_SOURCE, "H") if sender <= _LAST_SHORT_ADDRESS else (_LONG_SOURCE, "Q")
        frame = struct.pack(f"<HBHH{shape}", control, sent[sender] % 256, _PAN, _BROADCAST, sender)
        frame += _NOT_6LOWPAN + payload
        frame += checksum(frame)
        sent[sender] += 1
        file.write(struct.pack("<IIII", *divmod(start_us, 1_000_000), len(frame), len(frame)) + frame)
