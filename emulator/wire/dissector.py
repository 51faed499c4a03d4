"""A scapy layer for jamlink's datagrams, on any UDP port. Importing this file installs it."""

from typing import Any

from scapy.fields import (
    BitEnumField,
    BitField,
    ByteEnumField,
    ByteField,
    ConditionalField,
    FieldLenField,
    IntField,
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

from emulator.wire.datagram import HEADER, MAGIC, VERSIONS, Hop, Kind
from emulator.wire.frames import NAMES as FRAME_TYPES


def _only_in(names: str, field: Any) -> ConditionalField:
    return ConditionalField(field, lambda frame: FRAME_TYPES.get(frame.type) in names.split())


class JamlinkFrame(Packet):
    name = "jamlink frame"
    fields_desc = [  # noqa: RUF012
        ByteEnumField("type", 2, FRAME_TYPES),
        # Not "time", which on a scapy packet is when it was captured.
        _only_in(
            "ARRIVAL JAM COMPLETION TURN WAIT ATTEMPT ARRIVED JAMMED HORIZON LABELLED",
            BitField("link_time", 0, 128),
        ),
        _only_in("JAMMED", BitField("end", 0, 128)),
        _only_in("ARRIVAL ATTEMPT", LongField("packet", 0)),
        _only_in("ARRIVAL ATTEMPT", IntField("length", 0)),
        _only_in("ATTEMPT OFFER ARRIVED LABELLED", IntField("size", 0)),
        _only_in("LABELLED", BitField("allowed", 0, 128)),
        _only_in("LABELLED", SignedIntField("priority", 0)),
        _only_in("ATTEMPT REPLY", IntField("flow", 0)),
        _only_in("ATTEMPT", IntField("checksum", 0)),
        _only_in("FRAGMENT", IntField("offset", 0)),
        _only_in("FRAGMENT REPLY NOTE PART", FieldLenField("count", None, length_of="data")),
        _only_in(
            "FRAGMENT REPLY NOTE PART",
            StrLenField("data", b"", length_from=lambda frame: frame.count),
        ),
    ]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


def _body_bytes(datagram: Any) -> int:
    return len(datagram.original) - HEADER.size - (16 if datagram.keyed else 4)


class Jamlink(Packet):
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
            lambda datagram: datagram.kind == Kind.DATA,
        ),
        ConditionalField(
            StrLenField("body", b"", length_from=_body_bytes),
            lambda datagram: datagram.kind != Kind.DATA,
        ),
        XStrField("check", b""),
    ]

    def mysummary(self) -> str:
        frames = [FRAME_TYPES.get(frame.type, "?") for frame in self.frames or []]
        return " ".join([self.sprintf("jamlink %hop% %kind%"), *frames])


_guess_by_port = UDP.guess_payload_class


def _guess(udp: UDP, payload: bytes) -> type[Packet]:
    """A run takes whichever ports are free, so recognise a datagram by its first bytes."""
    ours = payload.startswith(MAGIC) and len(payload) > HEADER.size and payload[2] in VERSIONS
    return Jamlink if ours else _guess_by_port(udp, payload)


UDP.guess_payload_class = _guess  # type: ignore[method-assign, assignment]
