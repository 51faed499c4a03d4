"""The frames inside DATA datagrams. See docs/protocol.md.

A frame is a type byte and fixed fields; some end with data. A link time takes 128 bits, packed
as two halves, because a rate with many digits makes ticks too fine for 64.
"""

import struct
from collections.abc import Iterator
from typing import ClassVar, Self

from msgspec import Struct

from emulator.wire.datagram import RejectedError

_LOW = 2**64 - 1
_INSTANT = struct.Struct("!BQQ")
_SPAN = struct.Struct("!BQQQQ")
_ARRIVAL = struct.Struct("!BQQQI")
_ARRIVED = struct.Struct("!BQQI")
_LABELLED = struct.Struct("!BQQIQQi")
_ATTEMPT = struct.Struct("!BQQQIIII")
_OFFER = struct.Struct("!BI")
_NUMBERED = struct.Struct("!BIH")
_PLAIN = struct.Struct("!BH")

DATA_OVERHEAD = _NUMBERED.size
"""The most that a frame adds to its data."""


class Frame(Struct, frozen=True, gc=False):
    TYPE: ClassVar[int]

    def pack(self) -> bytes:
        raise NotImplementedError

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        """The frame that begins at an offset, and the offset after it."""
        raise NotImplementedError


class _Instant(Frame, frozen=True):
    time: int

    def pack(self) -> bytes:
        return _INSTANT.pack(self.TYPE, self.time >> 64, self.time & _LOW)

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, high, low = _INSTANT.unpack_from(body, at)
        return cls(high << 64 | low), at + _INSTANT.size


class _Data(Frame, frozen=True):
    data: bytes

    def pack(self) -> bytes:
        return _PLAIN.pack(self.TYPE, len(self.data)) + self.data

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        start = at + _PLAIN.size
        end = start + _PLAIN.unpack_from(body, at)[1]
        return cls(body[start:end]), end


class Arrival(Frame, frozen=True):
    """Version 1: a packet has joined the queue."""

    TYPE = 1
    time: int
    packet: int
    length: int

    def pack(self) -> bytes:
        high, low = self.time >> 64, self.time & _LOW
        return _ARRIVAL.pack(self.TYPE, high, low, self.packet, self.length)

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, high, low, packet, length = _ARRIVAL.unpack_from(body, at)
        return cls(high << 64 | low, packet, length), at + _ARRIVAL.size


class Jam(_Instant, frozen=True):
    """To the receiver: the attempt is broken. To a version 1 sender: there was a jam."""

    TYPE = 2


class Completion(_Instant, frozen=True):
    """The attempt got through."""

    TYPE = 3


class Turn(_Instant, frozen=True):
    """The link stands still until the sender answers with `AttemptHeader` or `Wait`."""

    TYPE = 4


class Wait(_Instant, frozen=True):
    """The sender idles, at the latest until `time`."""

    TYPE = 5


class AttemptHeader(Frame, frozen=True):
    """An attempt starts. Its bytes follow in fragments."""

    TYPE = 6
    time: int
    packet: int
    length: int
    size: int
    """The bytes that are not padding."""
    flow: int
    """In a tunnel, which client sent it."""
    checksum: int

    def pack(self) -> bytes:
        high, low = self.time >> 64, self.time & _LOW
        return _ATTEMPT.pack(
            self.TYPE, high, low, self.packet, self.length, self.size, self.flow, self.checksum
        )

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, high, low, packet, length, size, flow, checksum = _ATTEMPT.unpack_from(body, at)
        return cls(high << 64 | low, packet, length, size, flow, checksum), at + _ATTEMPT.size


class Offer(Frame, frozen=True):
    """A datagram has entered the tunnel; the jammer gives it its arrival time."""

    TYPE = 7
    size: int

    def pack(self) -> bytes:
        return _OFFER.pack(self.TYPE, self.size)

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        return cls(_OFFER.unpack_from(body, at)[1]), at + _OFFER.size


class Fragment(Frame, frozen=True):
    """The next bytes of the latest attempt."""

    TYPE = 8
    offset: int
    data: bytes

    def pack(self) -> bytes:
        return _NUMBERED.pack(self.TYPE, self.offset, len(self.data)) + self.data

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, offset, size = _NUMBERED.unpack_from(body, at)
        at += _NUMBERED.size
        return cls(offset, body[at : at + size]), at + size


class Reply(Frame, frozen=True):
    """The server's answer to a client of the tunnel."""

    TYPE = 9
    flow: int
    data: bytes

    def pack(self) -> bytes:
        return _NUMBERED.pack(self.TYPE, self.flow, len(self.data)) + self.data

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, flow, size = _NUMBERED.unpack_from(body, at)
        at += _NUMBERED.size
        return cls(flow, body[at : at + size]), at + size


class Note(_Data, frozen=True):
    """A message of `messages.py`, as JSON."""

    TYPE = 10


class Part(_Data, frozen=True):
    """Goes in front of the data of the next `Reply` or `Note`, which is too long for one frame."""

    TYPE = 11


class Arrived(Frame, frozen=True):
    """News of an arrival, for the sender's own link."""

    TYPE = 12
    time: int
    size: int

    def pack(self) -> bytes:
        return _ARRIVED.pack(self.TYPE, self.time >> 64, self.time & _LOW, self.size)

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, high, low, size = _ARRIVED.unpack_from(body, at)
        return cls(high << 64 | low, size), at + _ARRIVED.size


class Jammed(Frame, frozen=True):
    """News of a jam, or of as much of it as has passed."""

    TYPE = 13
    time: int
    end: int

    def pack(self) -> bytes:
        time, end = self.time, self.end
        return _SPAN.pack(self.TYPE, time >> 64, time & _LOW, end >> 64, end & _LOW)

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, high, low, end_high, end_low = _SPAN.unpack_from(body, at)
        return cls(high << 64 | low, end_high << 64 | end_low), at + _SPAN.size


class Horizon(_Instant, frozen=True):
    """The news is complete up to and including `time`."""

    TYPE = 14


class Labelled(Frame, frozen=True):
    """Like `Arrived`, for a packet with a deadline or a priority of its own."""

    TYPE = 15
    time: int
    size: int
    allowed: int
    priority: int

    def pack(self) -> bytes:
        time, allowed = divmod(self.time, 2**64), divmod(self.allowed, 2**64)
        return _LABELLED.pack(self.TYPE, *time, self.size, *allowed, self.priority)

    @classmethod
    def read(cls, body: bytes, at: int) -> tuple[Self, int]:
        _, high, low, size, upper, lower, priority = _LABELLED.unpack_from(body, at)
        return cls(high << 64 | low, size, upper << 64 | lower, priority), at + _LABELLED.size


KINDS: dict[str, type[Frame]] = {
    "ARRIVAL": Arrival,
    "JAM": Jam,
    "COMPLETION": Completion,
    "TURN": Turn,
    "WAIT": Wait,
    "ATTEMPT": AttemptHeader,
    "OFFER": Offer,
    "FRAGMENT": Fragment,
    "REPLY": Reply,
    "NOTE": Note,
    "PART": Part,
    "ARRIVED": Arrived,
    "JAMMED": Jammed,
    "HORIZON": Horizon,
    "LABELLED": Labelled,
}
NAMES = {kind.TYPE: name for name, kind in KINDS.items()}
_READERS = {kind.TYPE: kind.read for kind in KINDS.values()}


def unpack(body: bytes) -> list[Frame]:
    """All the frames of a body, or `RejectedError`."""
    frames: list[Frame] = []
    at, end = 0, len(body)
    try:
        while at < end:
            frame, at = _READERS[body[at]](body, at)
            frames.append(frame)
    except (KeyError, struct.error):
        raise RejectedError("damaged") from None
    if at != end:  # the last frame's data was cut short
        raise RejectedError("damaged")
    return frames


def in_parts(frame: Reply | Note, max_body: int) -> Iterator[Frame]:
    """The frame, after as many parts as it takes for each to fit a datagram."""
    data, room = frame.data, max_body - DATA_OVERHEAD
    last = max(len(data) - 1, 0) // room * room
    for at in range(0, last, room):
        yield Part(data[at : at + room])
    yield Reply(frame.flow, data[last:]) if isinstance(frame, Reply) else Note(data[last:])
