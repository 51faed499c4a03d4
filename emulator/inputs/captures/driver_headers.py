"""The headers that a capturing driver puts before a frame, and that were never sent."""

from collections.abc import Callable

from emulator.inputs.captures.containers import DamagedError, Record
from emulator.plural import counted

WIFI = 105
"""The link type of a bare 802.11 frame."""
_OTHER = -1
"""Stands for any link type whose addresses are not read."""
_AVS_COOKIE, _PRISM_BYTES = b"\x80\x21\x10", 144
_MOST_NESTED = 3


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _avs(data: bytes) -> tuple[int, int]:
    return int.from_bytes(data[4:8]), WIFI


def _prism(data: bytes) -> tuple[int, int]:
    # Some drivers write an AVS header under Prism's link type.
    return _avs(data) if data.startswith(_AVS_COOKIE) else (_PRISM_BYTES, WIFI)


_HEADERS: dict[int, Callable[[bytes], tuple[int, int]]] = {
    119: _prism,
    127: lambda data: (_little(data[2:4]), WIFI),  # radiotap
    163: _avs,
    192: lambda data: (_little(data[2:4]), _little(data[4:8])),  # PPI
    256: lambda _: (10, _OTHER),  # Bluetooth Low Energy
    258: lambda data: (_little(data[:4]), _little(data[8:12])),  # Apple's PKTAP
    270: lambda data: (int.from_bytes(data[2:4]), _OTHER),  # LoRaTap
    283: lambda data: (_little(data[2:4]), _OTHER),  # IEEE 802.15.4 TAP
}
"""For each link type with such a header: finds its length, and the link type of what follows."""


def as_sent(record: Record) -> Record:
    """A record without its driver's headers. Its length is 0 if it holds nothing else."""
    if record[2] not in _HEADERS:
        return record
    time, length, link_type, data = record
    for _ in range(_MOST_NESTED):
        if link_type in _HEADERS:
            added, link_type = _HEADERS[link_type](data)
            if added > length:
                raise DamagedError(
                    f"a driver's header claims {counted(added, 'byte')} of {length:,}"
                )
            length, data = length - added, data[added:]
    return time, length, link_type, data
