"""The body of a DATA datagram in protocol version 3: a *batch*, which is a list of *sections*.

A section holds all that one role has for another on one subject, so it is encoded, decoded and
handled in one call however many packets it covers. Times are link times.
See docs/internals/protocol.md.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from emulator.wire.datagram import RejectedError

Natural = Annotated[int, Meta(ge=0)]
Word = Annotated[int, Meta(ge=0, le=2**32 - 1)]

JAMMED, DELIVERED, LOST = range(3)
"""The fates of an attempt. One that is lost has crossed the link, but not the path after it."""


class Upload(Struct, array_like=True, omit_defaults=True, gc=False):
    """An attempt as its sender starts it, with as many of its bytes as are due."""

    start: Natural
    packet: Natural
    length: Word
    size: Word
    """The bytes that are not padding."""
    flow: Word
    """In a tunnel, which client sent it."""
    checksum: Word
    data: bytes


class Crossing(Upload):
    """The next bytes of an attempt that have crossed the link, and how it ended if it has."""

    end: Natural | None = None
    fate: Annotated[int, Meta(ge=JAMMED, le=LOST)] = DELIVERED
    delay: Natural | None = None
    """From its end until it is handed over, if that is not the delay in the terms."""
    copies: Annotated[int, Meta(ge=1, le=2)] = 1
    flipped_bit: Word | None = None
    """To be taken modulo the number of bits that are not padding."""


class Offered(Struct, array_like=True, omit_defaults=True, gc=False):
    """A datagram that has entered a tunnel."""

    time: int | None
    size: Word
    spared: bool = False
    """`only` does not match it."""


class Section(Struct, array_like=True, omit_defaults=True, tag=str.lower, gc=False):
    """All that one role has for another on one subject. Its tag is its name in lower case."""


class News(Section):
    """To a sending end: what has happened on its link, each kind in order of time."""

    horizon: Natural | None = None
    """The news is now complete up to and including this time."""
    arrivals: list[Annotated[tuple[int, ...], Meta(min_length=2, max_length=5)]] = []
    jams: list[Annotated[tuple[int, ...], Meta(min_length=2, max_length=2)]] = []
    turn: bool = False
    """The link stands still until the turn at the horizon is answered."""
    rates: list[Annotated[tuple[Natural, ...], Meta(min_length=2, max_length=2)]] = []
    """Each is a time, and the bits per second from then on."""


class Offers(Section):
    """From a sending end: the datagrams that have entered a tunnel."""

    records: list[Offered]


class Decisions(Section):
    """From a sending end: an attempt, more bytes of the latest one, or the end of an idle spell.

    An idle spell with no end is None.
    """

    records: list[Upload | bytes | int | None]


class Crossings(Section):
    """To a receiving end: what has crossed the link."""

    records: list[Crossing]


class Replies(Section):
    """Where there is no return link: the flow, bytes and time of each of the server's replies.

    The receiver gives the time at which it came, and the jammer the time to hand it over.
    """

    records: list[tuple[Word, bytes, int | None]]


class Note(Section):
    """A message of `messages.py`, as JSON."""

    data: bytes


class Part(Section):
    """A piece of something that is too long for one datagram."""

    data: bytes


class Rest(Section):
    """The last piece of a section, after its parts."""

    data: bytes


_Whole = News | Offers | Decisions | Crossings | Replies | Note
# Not strict, so that an integer may be written as text. MessagePack's own end at 64 bits, and a
# rate with many digits makes ticks too fine for that.
_BATCH = msgspec.msgpack.Decoder(list[_Whole | Part | Rest], strict=False)
_JOINED = msgspec.msgpack.Decoder(_Whole, strict=False)
_STRUCTURE = msgspec.msgpack.Decoder(msgspec.Raw)
_ENCODER = msgspec.msgpack.Encoder()

_ARRAY_16 = b"\xdc"
"""In MessagePack, this begins an array whose length follows in 16 bits."""
HEADER_BYTES = 3
_LEAST_FIRST_BYTE = b"\x80"
"""The type of a frame is below this, and the first byte of a MessagePack array is not."""
_MOST_RECORDS = 20
"""The most in one section. Two such sections of full IP packets fill a large datagram."""
_BYTES = (bytes, bytearray)
_PART_OVERHEAD = len(_ENCODER.encode(Part(bytes(256)))) - 256


def header(sections: int) -> bytes:
    """What goes before that many packed sections to make them one MessagePack array."""
    return _ARRAY_16 + sections.to_bytes(2)


def is_batch(body: bytes) -> bool:
    """Whether a body is a batch, and not the frames of an older version."""
    return body >= _LEAST_FIRST_BYTE


def pack(section: Section, room: int) -> Iterator[bytes]:
    """Encode a section, as several if need be, so that each takes at most `room` bytes."""
    records = getattr(section, "records", ())
    if len(records) > _MOST_RECORDS:
        yield from _pack_in_steps(section, records, _MOST_RECORDS, room)
        return
    try:
        packed = _ENCODER.encode(section)
    except OverflowError:
        packed = _ENCODER.encode(_spelt_out(msgspec.to_builtins(section, builtin_types=_BYTES)))
    if len(packed) <= room:
        yield packed
    elif len(records) > 1:
        likely_to_fit = len(records) * room // len(packed)
        yield from _pack_in_steps(section, records, likely_to_fit or 1, room)
    else:
        step = room - _PART_OVERHEAD
        for at in range(0, len(packed), step):
            kind = Part if at + step < len(packed) else Rest
            yield _ENCODER.encode(kind(packed[at : at + step]))


def _pack_in_steps(section: Any, records: Sequence[Any], step: int, room: int) -> Iterator[bytes]:
    for at in range(0, len(records), step):
        yield from pack(type(section)(records[at : at + step]), room)


def _spelt_out(value: Any) -> Any:
    """The value with text in place of each integer that is too large for MessagePack."""
    if isinstance(value, list | tuple):
        return list(map(_spelt_out, value))
    return str(value) if isinstance(value, int) and not -(2**63) <= value < 2**64 else value


def unpack(body: bytes) -> list[Any]:
    """The sections of a batch. Raises `RejectedError`."""
    sections: list[Any] = _decode(_BATCH, body)
    return sections


def join(parts: bytes) -> Section:
    """The section that its parts and rest make up. Raises `RejectedError`."""
    section: Section = _decode(_JOINED, parts)
    return section


def _decode(decoder: "msgspec.msgpack.Decoder[Any]", data: bytes) -> Any:
    try:
        # A decoder allocates a list as long as its header claims. This first pass allocates
        # nothing, and refuses a list whose items are not all there.
        _STRUCTURE.decode(data)
        return decoder.decode(data)
    except (msgspec.MsgspecError, RecursionError, ValueError):
        raise RejectedError("damaged") from None
