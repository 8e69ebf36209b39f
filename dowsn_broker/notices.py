"""What a launcher and its broker tell each other."""

from typing import NamedTuple

from dowsn_broker.checkpoint import Checkpoint
from dowsn_broker.door import Door
from dowsn_broker.plan import Plan


class Orders(NamedTuple):
    plan: Plan
    saved: Checkpoint | None = None
    out: str | None = None
    in_process: bool = True
    speed: float | None = None
    failure_timeout_s: float = 3.0
    secret: str | None = None
    """For control. Without one, an in-process run opens no socket."""
    token: str = ""
    """What the launcher's own motes show."""
    patience_s: float = 120.0
    """How long to wait for the next of the first motes."""


class Failure(NamedTuple):
    """The launcher's processes for this token have ended, or never began."""

    token: str
    cause: str


Request = Failure | Door
REQUESTS: tuple[type[Request], ...] = (Failure, Door)


class Listening(NamedTuple):
    endpoint: str
    seats: int


class Opened(NamedTuple):
    """Answers a `Door`."""

    endpoint: str | None
    error: str | None = None


class Spawn(NamedTuple):
    """Asks the launcher for processes that carry this token."""

    token: str
    motes: int
    host: str | None


class Remark(NamedTuple):
    text: str


Notice = Listening | Opened | Spawn | Remark | Checkpoint
"""A checkpoint whose state is not `running` is the last notice."""
NOTICES: tuple[type[Notice], ...] = (Listening, Opened, Spawn, Remark, Checkpoint)
