"""A scapy layer for jamlink's datagrams, on any UDP port. Importing this file installs it."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

from scapy.fields import (
    BitEnumField,
    BitField,
    ByteEnumField,
    ByteField,
    ConditionalField,
    FieldLenField,
    LongField,
    PacketListField,
    SignedIntField,
    StrFixedLenField,
    StrLenField,
    XLongField,
    XStrField,
)
from scapy.layers.inet import UDP
from scapy.packet import Packet

from emulator.wire import batch
from emulator.wire.datagram import (
    CRC_BYTES,
    HEADER,
    MAC_BYTES,
    MAGIC,
    VERSIONS,
    Hop,
    Kind,
    RejectedError,
)
from emulator.wire.older import frames
from emulator.wire.older.frames import NAMES as FRAME_TYPES


def _frame_fields() -> Iterator[ConditionalField]:
    for name, width in frames.WIDTHS.items():
        fields: list[Any]
        if name == "data":
            count = FieldLenField("count", None, length_of=name)
            fields = [count, StrLenField(name, b"", length_from=lambda frame: frame.count)]
        elif name == frames.SIGNED:
            fields = [SignedIntField(name, 0)]
        else:  # On a scapy packet, "time" is when it was captured.
            fields = [BitField("link_time" if name == "time" else name, 0, 8 * width)]
        types = {kind.TYPE for kind in frames.KINDS.values() if name in kind.__struct_fields__}
        yield from (ConditionalField(field, partial(_has_type, types)) for field in fields)


def _has_type(types: set[int], frame: Packet) -> bool:
    return frame.type in types


class JamlinkFrame(Packet):
    """One frame in the body of a datagram of protocol version 1 or 2."""

    name = "jamlink frame"
    fields_desc = [ByteEnumField("type", frames.Jam.TYPE, FRAME_TYPES), *_frame_fields()]  # noqa: RUF012

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


def _body_bytes(datagram: Any) -> int:
    return len(datagram.original) - HEADER.size - (MAC_BYTES if datagram.keyed else CRC_BYTES)


def _has_frames(datagram: Any) -> bool:
    body = datagram.original[HEADER.size :][: _body_bytes(datagram)]
    return datagram.kind == Kind.DATA and not batch.is_batch(body)


class Jamlink(Packet):
    """A datagram between two roles, or a command or its answer."""

    name = "jamlink"
    fields_desc = [  # noqa: RUF012
        StrFixedLenField("magic", MAGIC, 2),
        ByteField("version", VERSIONS[0]),
        ByteEnumField("kind", Kind.DATA.value, {kind.value: kind.name for kind in Kind}),
        BitField("keyed", 0, 1),
        BitEnumField("hop", 0, 7, {hop.value: hop.name for hop in Hop}),
        XLongField("run", 0),
        LongField("seq", 0),
        LongField("ack", 0),
        ConditionalField(
            PacketListField("frames", [], JamlinkFrame, length_from=_body_bytes, max_count=2**15),
            _has_frames,
        ),
        ConditionalField(
            StrLenField("body", b"", length_from=_body_bytes),
            lambda datagram: not _has_frames(datagram),
        ),
        XStrField("check", b""),
    ]

    @property
    def sections(self) -> list[Any]:
        """The sections of a batch, with the fields that the manual names. Empty for all else."""
        if self.kind == Kind.DATA and self.body:
            with contextlib.suppress(RejectedError):
                return batch.unpack(self.body)
        return []

    def mysummary(self) -> str:
        names = [FRAME_TYPES.get(frame.type, "?") for frame in self.frames or []]
        names += [section.__struct_config__.tag for section in self.sections]
        return " ".join([self.sprintf("jamlink %hop% %kind%"), *names])


_guess_by_port = UDP.guess_payload_class


def _guess(udp: UDP, payload: bytes) -> type[Packet]:
    """A run takes whichever ports are free, so recognise a datagram by its first bytes."""
    ours = payload.startswith(MAGIC) and len(payload) > HEADER.size and payload[2] in VERSIONS
    return Jamlink if ours else _guess_by_port(udp, payload)


UDP.guess_payload_class = _guess  # type: ignore[method-assign, assignment]
