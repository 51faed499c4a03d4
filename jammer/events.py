"""What the jammer's protocol emits, in this order, for its recording to write down."""

from dataclasses import dataclass

from emulator.link.history import EventRows
from emulator.results.summary import LiveFigures, TunnelFigures
from emulator.wire.messages import Ready


@dataclass(frozen=True)
class Opened:
    """Both roles have joined."""

    senders: list[Ready]
    """The answer of the role that sends, for each direction."""


@dataclass(frozen=True)
class Progressed:
    returning: bool
    """Whether it is about the return link, here and below."""
    rows: EventRows


@dataclass(frozen=True, kw_only=True)
class Closed:
    """The return link is closed first."""

    returning: bool
    failure: str | None
    reached: int
    """In ticks."""
    padding_bytes: int
    received_packets: int
    received_bytes: int
    live: LiveFigures
    tunnel: TunnelFigures | None
    notes: list[str]
    commanded: bool
    """Whether a command has begun or ended a jam."""


JammerEvent = Opened | Progressed | Closed
