"""The headers that a capturing driver puts before a frame, and that were never sent."""

from collections.abc import Callable

from emulator.inputs.captures.containers import DamagedError, Record
from emulator.link.units import counted

WIFI = 105
"""The link type of a bare 802.11 frame."""
_OTHER = -1
"""Stands for any link type whose addresses are not read."""
_AVS_COOKIE = b"\x80\x21\x10"
_PRISM_BYTES = 144
_MOST_NESTED = 3
_RADIOTAP = 127
_PKTAP = 258
_PKTAP_OF_MACOS = 149
"""The link type under which Apple's tcpdump writes PKTAP. Elsewhere it is for private use."""
_LEAST_PKTAP_BYTES = 108
_PKTAP_OF_A_PACKET = 1

# Bits of radiotap's word of present fields, and then of its field of flags.
_HAS_TIMER = 1 << 0
_HAS_FLAGS = 1 << 1
_HAS_ANOTHER_WORD = 1 << 31
_ENDS_IN_CHECKSUM = 0x10
_IS_PADDED = 0x20

# The types, subtypes and flags in the first two bytes of an 802.11 frame.
CONTROL_FRAME = 1
_DATA_FRAME = 2
CLEAR_TO_SEND = 12
ACKNOWLEDGEMENT = 13
_WITH_QOS = 0x08
_BETWEEN_ACCESS_POINTS = 0x03
_WITH_HT_CONTROL = 0x80


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _avs(data: bytes) -> tuple[int, int]:
    return int.from_bytes(data[4:8]), WIFI


def _prism(data: bytes) -> tuple[int, int]:
    # Some drivers write an AVS header under Prism's link type.
    return _avs(data) if data.startswith(_AVS_COOKIE) else (_PRISM_BYTES, WIFI)


_HEADERS: dict[int, Callable[[bytes], tuple[int, int]]] = {
    119: _prism,
    _RADIOTAP: lambda data: (_little(data[2:4]), WIFI),
    163: _avs,
    192: lambda data: (_little(data[2:4]), _little(data[4:8])),  # PPI
    256: lambda _: (10, _OTHER),  # Bluetooth Low Energy
    _PKTAP: lambda data: (_little(data[:4]), _little(data[8:12])),
    270: lambda data: (int.from_bytes(data[2:4]), _OTHER),  # LoRaTap
    283: lambda data: (_little(data[2:4]), _OTHER),  # IEEE 802.15.4 TAP
}
"""For each link type with such a header: finds its length, and the link type of what follows."""


def as_sent(record: Record) -> Record:
    """A record without its driver's headers. Its length is 0 if it holds nothing else."""
    time, length, link_type, data = record
    if link_type == _PKTAP_OF_MACOS and _is_pktap(data, length):
        link_type = _PKTAP
    if link_type not in _HEADERS:
        return record
    for _ in range(_MOST_NESTED):
        if link_type not in _HEADERS:
            break
        flags = _radiotap_flags(data) if link_type == _RADIOTAP else 0
        added, link_type = _HEADERS[link_type](data)
        if added > length:
            raise DamagedError(f"a driver's header claims {counted(added, 'byte')} of {length:,}")
        length -= added
        data = data[added:]
        if flags & _IS_PADDED:
            length, data = _without_padding(length, data, flags)
    return time, length, link_type, data


def _is_pktap(data: bytes, length: int) -> bool:
    fits = _LEAST_PKTAP_BYTES <= _little(data[:4]) <= length
    return fits and _little(data[4:8]) == _PKTAP_OF_A_PACKET


def _radiotap_flags(data: bytes) -> int:
    """The flags are radiotap's second field, after a timer of 8 bytes that is aligned to 8."""
    header = data[: _little(data[2:4])]
    present = _little(header[4:8])
    if not present & _HAS_FLAGS:
        return 0
    at = 8
    while _little(header[at - 4 : at]) & _HAS_ANOTHER_WORD:
        at += 4
    if present & _HAS_TIMER:
        at += -at % 8 + 8
    return _little(header[at : at + 1])


def _without_padding(length: int, frame: bytes, flags: int) -> tuple[int, bytes]:
    """Some drivers pad the header of an 802.11 frame to a multiple of 4 bytes."""
    header = _wifi_header_bytes(frame)
    padding = -header % 4
    checksum = 4 if flags & _ENDS_IN_CHECKSUM else 0
    if length < header + padding + checksum:  # A frame with no body need not be padded.
        return length, frame
    return length - padding, frame[:header] + frame[header + padding :]


def _wifi_header_bytes(frame: bytes) -> int:
    """The length of an 802.11 header, or 0 for the frames in which it is a multiple of 4."""
    if len(frame) < 2:
        return 0
    kind = frame[0] >> 2 & 3
    subtype = frame[0] >> 4
    if kind == CONTROL_FRAME and subtype in (CLEAR_TO_SEND, ACKNOWLEDGEMENT):
        return 10
    if kind != _DATA_FRAME:
        return 0
    size = 24
    if frame[1] & _BETWEEN_ACCESS_POINTS == _BETWEEN_ACCESS_POINTS:
        size += 6  # a fourth address
    if subtype & _WITH_QOS:
        size += 6 if frame[1] & _WITH_HT_CONTROL else 2
    return size
