"""The frames of protocol versions 1 and 2, in which every handshake also begins.

A frame is a type byte and then its fields, in order. A link time takes 128 bits, because a rate
with many digits makes ticks too fine for 64.
"""

from typing import ClassVar

from msgspec import Struct

from emulator.wire.datagram import RejectedError

WIDTHS = {"time": 16, "end": 16, "packet": 8, "length": 4, "size": 4, "allowed": 16}
WIDTHS |= {"priority": 4, "flow": 4, "checksum": 4, "offset": 4, "data": 2}
"""The bytes of each field, in the order that all frames keep. For `data`, those of its length."""
SIGNED = "priority"
DATA_OVERHEAD = 7
"""The most that a frame adds to its data."""


class Frame(Struct, frozen=True, gc=False):
    """One item in the body of a datagram. `TYPE` is its first byte."""

    TYPE: ClassVar[int]


class _Instant(Frame, frozen=True):
    """A frame that holds only a link time."""

    time: int


class _Data(Frame, frozen=True):
    """A frame that holds only bytes."""

    data: bytes


class Arrival(Frame, frozen=True):
    """Version 1: a packet has joined the queue."""

    TYPE = 1
    time: int
    packet: int
    length: int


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


class Offer(Frame, frozen=True):
    """A datagram has entered the tunnel; the jammer gives it its arrival time."""

    TYPE = 7
    size: int


class Fragment(Frame, frozen=True):
    """The next bytes of the latest attempt."""

    TYPE = 8
    offset: int
    data: bytes


class Reply(Frame, frozen=True):
    """The server's answer to a client of the tunnel."""

    TYPE = 9
    flow: int
    data: bytes


class NoteFrame(_Data, frozen=True):
    """A message of `messages.py`, as JSON."""

    TYPE = 10


class PartFrame(_Data, frozen=True):
    """Goes in front of the data of the next reply or note, which is too long for one frame."""

    TYPE = 11


class Arrived(Frame, frozen=True):
    """News of an arrival, for the sender's own link."""

    TYPE = 12
    time: int
    size: int


class Jammed(Frame, frozen=True):
    """News of a jam, or of as much of it as has passed."""

    TYPE = 13
    time: int
    end: int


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
    "NOTE": NoteFrame,
    "PART": PartFrame,
    "ARRIVED": Arrived,
    "JAMMED": Jammed,
    "HORIZON": Horizon,
    "LABELLED": Labelled,
}
NAMES = {kind.TYPE: name for name, kind in KINDS.items()}
_BY_TYPE = {kind.TYPE: kind for kind in KINDS.values()}


def pack(frame: Frame) -> bytes:
    packed = [bytes([frame.TYPE])]
    for name in frame.__struct_fields__:
        value = getattr(frame, name)
        if name == "data":
            packed += [len(value).to_bytes(WIDTHS[name]), value]
        else:
            packed.append(value.to_bytes(WIDTHS[name], signed=name == SIGNED))
    return b"".join(packed)


def unpack(body: bytes) -> list[Frame]:
    """All the frames of a body. Raises `RejectedError`."""
    frames: list[Frame] = []
    at = 0
    while at < len(body) and (kind := _BY_TYPE.get(body[at])):
        values: list[int | bytes] = []
        at += 1
        for name in kind.__struct_fields__:
            end = at + WIDTHS[name]
            number = int.from_bytes(body[at:end], signed=name == SIGNED)
            at = end
            if name == "data":  # the number is its length
                values.append(body[at : at + number])
                at += number
            else:
                values.append(number)
        frames.append(kind(*values))
    if at != len(body):  # the type is unknown, or the last frame was cut short
        raise RejectedError("damaged")
    return frames
