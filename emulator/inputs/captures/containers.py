"""The records of a pcap or pcapng file.

scapy's readers pass over damage in silence, ignore time offsets and later sections, and do not know
modified pcap. The two containers are simple, so they are read here; scapy dissects what is in them.
"""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

from emulator import limits
from emulator.link.units import counted

Record = tuple[int, int, int, bytes]
"""The time in nanoseconds, the length on the wire, the link type, and the bytes that were saved."""

_PCAP = {0xA1B2C3D4: (1000, 16), 0xA1B23C4D: (1, 16), 0xA1B2CD34: (1000, 24)}
"""For each pcap magic number: nanoseconds in its unit of time, and bytes in a record's header."""
_SECTION = bytes.fromhex("0a0d0d0a")
MAGIC = (*(n.to_bytes(4, order) for n in _PCAP for order in ("big", "little")), _SECTION)

# The types of pcapng's blocks.
_INTERFACE = 1
_OLD_PACKET = 2
_SIMPLE_PACKET = 3
_PACKET = 6
# The codes of an interface's options.
_END_OF_OPTIONS = 0
_RESOLUTION = 9
_OFFSET = 14

_USUAL_SNAP = 262_144
_LARGEST_RECORD = 128 * 2**20
_MOST_OPTION_BYTES = 4096


class TruncatedError(Exception):
    """The file ends within a record that looks sound."""


class DamagedError(Exception):
    """The file contradicts its format in the way that the message names."""


class OutsizeError(Exception):
    """The file is over the limit that the message names."""


class _Interface(NamedTuple):
    """What a pcapng file says of an interface: its link type, and how its times are counted."""

    link_type: int
    per_second: int
    offset_ns: int


class _Reader:
    """Reads a capture's bytes, up to the limit on its size."""

    def __init__(self, file: io.BufferedIOBase) -> None:
        self._file = file
        self._position = 0

    def upto(self, size: int) -> bytes:
        self._position += size
        if self._position > limits.CAPTURE_BYTES:
            raise OutsizeError(f"{limits.CAPTURE_BYTES >> 30} GiB (uncompressed)")
        try:
            return self._file.read(size)
        except EOFError:
            raise TruncatedError from None

    def exactly(self, size: int, *, or_nothing: bool = False) -> bytes:
        data = self.upto(size)
        if len(data) < size and (data or not or_nothing):
            raise TruncatedError
        return data


def read_records(file: io.BufferedIOBase, magic: bytes) -> Iterator[Record]:
    """Read a capture's packets. The caller has read the first four bytes, which are `magic`."""
    reader = _Reader(file)
    return _pcapng(reader) if magic == _SECTION else _pcap(reader, magic)


def _pcap(reader: _Reader, magic: bytes) -> Iterator[Record]:
    order = ">" if int.from_bytes(magic) in _PCAP else "<"
    unit_ns, header_bytes = _PCAP[struct.unpack(order + "I", magic)[0]]
    snap, link_type = struct.unpack(order + "12xII", reader.exactly(20))
    link_type &= 0xFFFF  # The upper bits describe the frames' checksums.
    unpack = struct.Struct(order + "IIII").unpack_from
    while header := reader.exactly(header_bytes, or_nothing=True):
        seconds, fraction, saved, length = unpack(header)
        too_long = saved > min(max(snap, _USUAL_SNAP), _LARGEST_RECORD)
        if too_long or len(data := reader.upto(saved)) < saved:
            if too_long or saved > length or 0 < snap < saved:
                raise DamagedError(
                    f"a record claims {counted(saved, 'saved byte')} of a packet of {length:,}"
                )
            raise TruncatedError
        yield seconds * 10**9 + fraction * unit_ns, length, link_type, data


def _pcapng(reader: _Reader) -> Iterator[Record]:
    interfaces: list[_Interface] = []
    others = 0
    for order, kind, body in _blocks(reader):
        if kind in (_PACKET, _OLD_PACKET):
            layout = "IIIII" if kind == _PACKET else "H2xIIII"
            number, high, low, saved, length = struct.unpack_from(order + layout, body)
            if number >= len(interfaces) or saved > len(body) - 20:
                raise DamagedError("a packet has an unknown interface, or a wrong length")
            link_type, per_second, offset_ns = interfaces[number]
            time = ((high << 32 | low) * 10**9 + per_second // 2) // per_second + offset_ns
            yield time, length, link_type, body[20 : 20 + saved]
            continue
        others += 1
        if others > limits.CAPTURE_OTHER_BLOCKS:
            raise OutsizeError(f"{limits.CAPTURE_OTHER_BLOCKS:,} blocks that hold no packet")
        if kind == _INTERFACE:
            interfaces.append(_interface(order, body))
        elif kind == _SIMPLE_PACKET:
            raise DamagedError("a packet was saved with no time stamp")
        elif kind == int.from_bytes(_SECTION):
            interfaces = []


def _blocks(reader: _Reader) -> Iterator[tuple[str, int, bytes]]:
    """The byte order, type and body of each pcapng block. Every block has at least 12 bytes."""
    head = _SECTION + reader.exactly(8)
    order = "<"
    while head:
        if head.startswith(_SECTION):
            if head[8:] not in (b"\x1a\x2b\x3c\x4d", b"\x4d\x3c\x2b\x1a"):
                raise DamagedError("a section has no byte order")
            order = ">" if head[8] == 0x1A else "<"
        kind, size = struct.unpack_from(order + "II", head)
        if not 12 <= size <= _LARGEST_RECORD:
            raise DamagedError(f"a block claims to be {counted(size, 'byte')} long")
        size += -size % 4  # some writers leave the padding out of the length
        rest = head[8:] + reader.upto(size - 12)
        if len(rest) < size - 8 and _could_be_cut_short(order, kind, size, rest):
            raise TruncatedError
        if len(rest) < size - 8 or rest[-4:] != head[4:8]:
            raise DamagedError(f"a block claims to be {size:,} bytes long, and does not end there")
        yield order, kind, rest[:-4]
        head = reader.exactly(12, or_nothing=True)


def _could_be_cut_short(order: str, kind: int, size: int, rest: bytes) -> bool:
    """Whether a block that runs past the file's end was truncated, rather than corrupted."""
    if kind != _PACKET or len(rest) < 16:
        return size <= _USUAL_SNAP
    saved = struct.unpack_from(order + "I", rest, 12)[0]
    plain = 32 + saved + -saved % 4  # the block's size if it has no options
    ends_there = rest[plain - 12 : plain - 8] == struct.pack(order + "I", plain % 2**32)
    return 0 <= size - plain <= _MOST_OPTION_BYTES and not ends_there


def _interface(order: str, body: bytes) -> _Interface:
    options = {}
    at = 8
    while at + 4 <= len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if code == _END_OF_OPTIONS:
            break
        options[code] = body[at + 4 : at + 4 + size]
        at += 4 + size + -size % 4
    (resolution,) = struct.unpack("B", options.get(_RESOLUTION, b"\6"))
    (offset_s,) = struct.unpack(order + "q", options.get(_OFFSET, bytes(8)))
    per_second = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
    return _Interface(struct.unpack_from(order + "H", body)[0], per_second, offset_s * 10**9)
