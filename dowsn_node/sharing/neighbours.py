"""A table of a mote's neighbours, which knows the links that work both ways."""

from collections.abc import Iterable, Iterator

HEADER_BYTES = 8  # enough for one id of any size, or for eight below 128
SILENT_TICKS = 80  # a link that loses nine frames in ten is silent this long once in 46,000 ticks
_MORE = 128  # the high bit of a byte of LEB128, which says that another byte follows


class Neighbours:
    """The motes that this one hears, and those of them that are known to hear it too.

    Each payload gets a header of 8 bytes, which lists a few of the motes that the sender hears, in rotation.
    A mote that finds itself listed knows that the link works both ways. Every mote of the run must use the
    table, send something now and then, and pass its frames to `receive` at every tick.

    Args:
        node: The id of this mote, which is `Context.node`.
        silent_ticks: After how many ticks without a frame a neighbour is forgotten.

    Example:
        >>> import dowsn
        >>> one, two = dowsn.Neighbours(1), dowsn.Neighbours(2)
        >>> two.receive([(1, one.wrap(b"hello"))])
        [(1, b'hello')]
        >>> two.heard, two.two_way
        ([1], [])
        >>> _ = one.receive([(2, two.wrap(b""))])
        >>> one.two_way
        [2]
    """

    def __init__(self, node: int, silent_ticks: int = SILENT_TICKS) -> None:
        self._node = node
        self._silent_ticks = silent_ticks
        self._tick = 0
        self._heard_at: dict[int, int] = {}
        self._listed_at: dict[int, int] = {}  # when each neighbour last listed this mote
        self._to_list: list[int] = []  # the rest of the rotation, whose next id is last

    @property
    def heard(self) -> list[int]:
        """The ids of the motes that this one has heard lately, in order."""
        return sorted(self._heard_at)

    @property
    def two_way(self) -> list[int]:
        """The ids of those that have lately shown that they hear this mote too, in order."""
        return sorted(self._listed_at)

    def wrap(self, body: bytes) -> bytes:
        """Return the payload to send for a body.

        Args:
            body: At most 120 bytes.

        Example:
            >>> import dowsn
            >>> len(dowsn.Neighbours(1).wrap(bytes(120)))
            128
        """
        header = b""
        for _ in self._heard_at:
            if not self._to_list:
                self._to_list = sorted(self._heard_at, reverse=True)
            if len(longer := header + _encoded(self._to_list[-1])) > HEADER_BYTES:
                break
            header = longer
            self._to_list.pop()
        return header.ljust(HEADER_BYTES, b"\0") + body

    def receive(self, frames: Iterable[tuple[int, bytes]]) -> list[tuple[int, bytes]]:
        """Count one tick, update the table, and return the (sender, body) pairs of these frames.

        Args:
            frames: The (sender, payload) pairs that arrived at this tick, even if there are none.

        Example:
            >>> import dowsn
            >>> table = dowsn.Neighbours(1, silent_ticks=2)
            >>> table.receive([(2, dowsn.Neighbours(2).wrap(b"!"))]), table.heard
            ([(2, b'!')], [2])
            >>> table.receive([]), table.receive([]), table.heard
            ([], [], [])
        """
        self._tick = tick = self._tick + 1
        bodies = []
        for sender, payload in frames:
            if sender not in self._heard_at:
                self._to_list.append(sender)  # a new neighbour is told first
            self._heard_at[sender] = tick
            if self._node in _decoded(payload[:HEADER_BYTES]):
                self._listed_at[sender] = tick
            bodies.append((sender, payload[HEADER_BYTES:]))
        for node in [node for node, at in self._heard_at.items() if tick - at >= self._silent_ticks]:
            del self._heard_at[node]
            self._listed_at.pop(node, None)
            self._to_list = [other for other in self._to_list if other != node]
        # A neighbour lists only some ids in each frame, so it gets longer to list this one again.
        for node in [node for node, at in self._listed_at.items() if tick - at >= 4 * self._silent_ticks]:
            del self._listed_at[node]
        return bodies


def _encoded(node: int) -> bytes:
    """Return an id in LEB128: seven bits to a byte, with the high bit set in every byte but the last."""
    return bytes([node]) if node < _MORE else bytes([_MORE + node % _MORE]) + _encoded(node // _MORE)


def _decoded(header: bytes) -> Iterator[int]:
    """Yield the ids that a header holds in LEB128."""
    node, weight = 0, 1
    for byte in header:
        node, weight = node + byte % _MORE * weight, weight * _MORE
        if byte < _MORE:
            yield node
            node, weight = 0, 1
