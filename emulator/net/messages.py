"""The rare messages that open and close a run, carried as JSON in NOTE frames.

A reader ignores fields that it does not know, so later releases can add some.
"""

from typing import Any

import msgspec
from msgspec import Struct

from emulator.errors import RunError
from emulator.net.frames import Note


class Terms(Struct, tag="terms"):
    """All that the sender and receiver are told of the scenario."""

    rate: str
    speedup: str
    ticks_per_ns: int
    ticks_per_sent_byte: int
    lengths: list[int]
    fragment_bytes: int
    policy: dict[str, Any]
    tunnel: bool
    clock: str
    """Names the jammer's monotonic clock; a role with the same one needs no estimate."""
    takes_local: bool = False
    """The jammer heeds `Ready.local`."""


class Ready(Struct, tag="ready"):
    policy: str | None = None
    guarantee: dict[str, Any] | None = None
    local: bool = False
    """The role is on the jammer's machine. It wants a patient channel, and takes `Place`."""


class Place(Struct, tag="place"):
    core: int | None
    """None is any: one core cannot keep up."""


class Start(Struct, tag="start"):
    epoch_ns: int
    """The jammer's monotonic clock at link time 0."""


class Lag(Struct):
    """Microseconds; None while there is no sample."""

    p50: float | None = None
    p99: float | None = None
    max: float | None = None
    min: float | None = None


class Report(Struct, tag="report"):
    """A role's running totals. The receiver's are the receipts."""

    final: bool = False
    lag: Lag = msgspec.field(default_factory=Lag)
    clock_uncertainty_us: float = 0.0
    resent: int = 0
    ignored: int = 0
    counts: dict[str, int] = {}


class End(Struct, tag="end"):
    time: int


Message = Terms | Ready | Place | Start | Report | End
_DECODER = msgspec.json.Decoder(Message)


def to_note(message: Message) -> Note:
    return Note(msgspec.json.encode(message))


def from_note(note: Note) -> Message:
    try:
        message: Message = _DECODER.decode(note.data)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise RunError(f"a peer broke the protocol with an unreadable note: {error}") from None
    return message
