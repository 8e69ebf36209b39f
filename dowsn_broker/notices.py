"""What a launcher and its broker tell each other."""

from typing import NamedTuple

from dowsn_broker.checkpoint import Checkpoint, Found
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
    announced: bool = False
    """Each new best is a notice, and the virtual clock then waits for `Proceed`."""


class Failure(NamedTuple):
    """The launcher's processes for this token have ended, or never began."""

    token: str
    cause: str


class Proceed(NamedTuple):
    stop: bool


Request = Failure | Door | Proceed
REQUESTS: tuple[type[Request], ...] = (Failure, Door, Proceed)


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


Notice = Listening | Opened | Spawn | Remark | Found | Checkpoint
"""A checkpoint whose state is not `running` is the last notice."""
NOTICES: tuple[type[Notice], ...] = (Listening, Opened, Spawn, Remark, Found, Checkpoint)
