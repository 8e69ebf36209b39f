"""What the broker knows of one mote process."""

from dataclasses import dataclass

from dowsn_node.protocol import Hello, Message


@dataclass(eq=False, slots=True)
class Peer:
    """A mote process that has said Hello, and the state of the exchange with it."""

    address: bytes
    hello: Hello
    sequence: int
    """The number of its latest request."""
    heard_s: float
    """When the process was last heard from, answered, or pinged while it waited for the broker."""
    node: int | None = None
    reply: bytes | None = None
    """The encoded reply to its latest request, or None while it waits for one."""
    next_reply: Message | None = None
    """A message that was ready before the process asked, and that answers its next request."""
    replied_s: float = 0.0
    missed_probes: int = 0
    leaving: bool = False
    dismissed: bool = False
