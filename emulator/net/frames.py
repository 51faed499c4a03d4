"""The frames inside DATA datagrams. See docs/protocol.md.

A frame is a type byte and fixed fields. A link time takes 128 bits, because a rate with many
digits makes ticks too fine for 64.
"""

import struct
from collections.abc import Iterator

from msgspec import Struct

from emulator.net.datagram import MAX_BODY, RejectedError

MAX_FRAGMENT = 1100
"""Leaves room in the datagram for an ATTEMPT before it and a COMPLETION after."""

_LOW = 2**64 - 1


class Frame(Struct, frozen=True, gc=False):
    def pack(self) -> bytes:
        raise NotImplementedError


class Arrival(Frame, frozen=True):
    time: int
    packet: int
    length: int

    def pack(self) -> bytes:
        return _ARRIVAL.pack(1, self.time >> 64, self.time & _LOW, self.packet, self.length)


class Jam(Frame, frozen=True):
    """To the sender: there was a jam. To the receiver: the attempt is broken."""

    time: int

    def pack(self) -> bytes:
        return _INSTANT.pack(2, self.time >> 64, self.time & _LOW)


class Completion(Frame, frozen=True):
    time: int

    def pack(self) -> bytes:
        return _INSTANT.pack(3, self.time >> 64, self.time & _LOW)


class Turn(Frame, frozen=True):
    """The sender must answer with `Attempt` or `Wait`."""

    time: int

    def pack(self) -> bytes:
        return _INSTANT.pack(4, self.time >> 64, self.time & _LOW)


class Wait(Frame, frozen=True):
    """The sender idles, at the latest until `time`."""

    time: int

    def pack(self) -> bytes:
        return _INSTANT.pack(5, self.time >> 64, self.time & _LOW)


class Attempt(Frame, frozen=True):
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
            6, high, low, self.packet, self.length, self.size, self.flow, self.checksum
        )


class Offer(Frame, frozen=True):
    """A datagram has entered the tunnel; the jammer gives it its arrival time."""

    size: int

    def pack(self) -> bytes:
        return _OFFER.pack(7, self.size)


class Fragment(Frame, frozen=True):
    offset: int
    data: bytes

    def pack(self) -> bytes:
        return _NUMBERED.pack(8, self.offset, len(self.data)) + self.data


class Reply(Frame, frozen=True):
    """The target's answer to a client of the tunnel."""

    flow: int
    data: bytes

    def pack(self) -> bytes:
        return _NUMBERED.pack(9, self.flow, len(self.data)) + self.data


class Note(Frame, frozen=True):
    """A message of `messages.py`, as JSON."""

    data: bytes

    def pack(self) -> bytes:
        return _PLAIN.pack(10, len(self.data)) + self.data


class Part(Frame, frozen=True):
    """Goes in front of the data of the next `Reply` or `Note`, which is too long for one frame."""

    data: bytes

    def pack(self) -> bytes:
        return _PLAIN.pack(11, len(self.data)) + self.data


_INSTANT = struct.Struct("!BQQ")
_ARRIVAL = struct.Struct("!BQQQI")
_ATTEMPT = struct.Struct("!BQQQIIII")
_OFFER = struct.Struct("!BI")
_NUMBERED = struct.Struct("!BIH")
_PLAIN = struct.Struct("!BH")

_INSTANTS: dict[int, type[Jam | Completion | Turn | Wait]] = {
    2: Jam,
    3: Completion,
    4: Turn,
    5: Wait,
}


def unpack(body: bytes) -> list[Frame]:
    """All the frames of a body, or `RejectedError`."""
    frames: list[Frame] = []
    at, end = 0, len(body)
    try:
        while at < end:
            kind = body[at]
            if kind in _INSTANTS:
                _, high, low = _INSTANT.unpack_from(body, at)
                frames.append(_INSTANTS[kind](high << 64 | low))
                at += _INSTANT.size
            elif kind == 6:
                _, high, low, packet, length, size, flow, check = _ATTEMPT.unpack_from(body, at)
                frames.append(Attempt(high << 64 | low, packet, length, size, flow, check))
                at += _ATTEMPT.size
            elif kind == 8 or kind == 9:
                _, number, size = _NUMBERED.unpack_from(body, at)
                at += _NUMBERED.size + size
                frames.append((Fragment if kind == 8 else Reply)(number, body[at - size : at]))
            elif kind == 1:
                _, high, low, packet, length = _ARRIVAL.unpack_from(body, at)
                frames.append(Arrival(high << 64 | low, packet, length))
                at += _ARRIVAL.size
            elif kind == 7:
                frames.append(Offer(_OFFER.unpack_from(body, at)[1]))
                at += _OFFER.size
            elif kind == 10 or kind == 11:
                _, size = _PLAIN.unpack_from(body, at)
                at += _PLAIN.size + size
                frames.append((Note if kind == 10 else Part)(body[at - size : at]))
            else:
                break
    except struct.error:
        raise RejectedError("damaged") from None
    if at != end:
        raise RejectedError("damaged")
    return frames


def in_parts(frame: Reply | Note) -> Iterator[Frame]:
    """The frame, after as many parts as it takes for each to fit a datagram."""
    data, room = frame.data, MAX_BODY - _NUMBERED.size
    last = max(len(data) - 1, 0) // room * room
    for at in range(0, last, room):
        yield Part(data[at : at + room])
    yield with_data(frame, data[last:])


def with_data(frame: Reply | Note, data: bytes) -> Frame:
    return Reply(frame.flow, data) if isinstance(frame, Reply) else Note(data)
