"""What the jammer's protocol emits, in this order, for its recording to write down."""

from dataclasses import dataclass
from typing import Any

from emulator.link.history import EventRows
from emulator.results.summary import LiveFigures, TunnelFigures
from emulator.wire.messages import Ready


@dataclass(frozen=True)
class Opened:
    """The event that both roles have joined."""

    senders: list[Ready]
    """The answer of the role that sends, for each direction."""


@dataclass(frozen=True)
class Progressed:
    """The event that one direction has more rows for its record."""

    returning: bool
    """Whether that is the return link."""
    rows: EventRows


@dataclass(frozen=True)
class Changed:
    """The event that a command has changed a setting."""

    table: dict[str, Any]
    """As a scenario's `[[change]]` would have it."""


class JamAimed:
    """The event that a command has begun or ended a jam in one of the two directions alone."""


@dataclass(frozen=True, kw_only=True)
class Closed:
    """The event that one direction has ended, with its figures. The return link ends first."""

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
    doubts: list[str]
    commanded: bool
    """Whether a command has steered the link."""


JammerEvent = Opened | Progressed | Changed | JamAimed | Closed
