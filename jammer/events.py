"""What the jammer's protocol emits, in this order, for its recording to write down."""

from dataclasses import dataclass

from emulator.net.messages import Ready
from emulator.record.summary import LiveFigures, TunnelFigures
from emulator.record.trace import Batch


@dataclass(frozen=True)
class Opened:
    """Both roles have joined."""

    sender: Ready


@dataclass(frozen=True)
class Progressed:
    batch: Batch


@dataclass(frozen=True, kw_only=True)
class Closed:
    failure: str | None
    reached: int
    """In ticks."""
    padding_bytes: int
    received_packets: int
    received_bytes: int
    live: LiveFigures
    tunnel: TunnelFigures | None
    notes: list[str]
    jammed_on_command: bool


Event = Opened | Progressed | Closed
