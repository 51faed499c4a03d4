"""Reads the times and wire lengths of a pcap or pcapng file, through scapy."""

import io
import logging
import struct
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emulator import limits
from emulator.errors import InputError
from emulator.files.text import CAPTURE_MAGIC, open_binary

_LARGEST_RECORD = 64 * 2**20
_TSOFFSET = 14


@dataclass
class Capture:
    times_ns: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _TruncatedError(Exception):
    pass


class _Strict:
    """A file that notices what scapy passes over in silence: an end in mid-record."""

    def __init__(self, file: io.BufferedIOBase, path: Path) -> None:
        self._file, self._path = file, path
        self._position = 0
        self.between_records = self.at_end = False

    def read(self, size: int) -> bytes:
        self._position += size
        if size > _LARGEST_RECORD:
            raise InputError(f"{self._path}: damaged: a record claims to be {size:,} bytes long")
        if self._position > limits.CAPTURE_BYTES:
            limit = limits.CAPTURE_BYTES >> 30
            raise InputError(f"{self._path}: over the limit of {limit} GiB (uncompressed)")
        try:
            data = self._file.read(size)
        except (EOFError, OSError, zlib.error):
            raise _TruncatedError from None
        if len(data) < size and (data or not self.between_records):
            raise _TruncatedError
        self.at_end = len(data) < size
        self.between_records = False
        return data


def read_capture(path: Path) -> Capture:
    capture = Capture()
    with open_binary(path) as file:
        magic = file.read(4)
        if magic not in CAPTURE_MAGIC:
            raise InputError(f'{path}: not a pcap or pcapng file; for a table use kind = "csv"')
        try:
            _read_packets(path, _Strict(file, path), magic, capture)
        except _TruncatedError:
            if not capture.lengths:
                raise InputError(f"{path}: truncated before the first whole packet") from None
            capture.notes.append(
                f"{path.name} is truncated; its {len(capture.lengths):,} whole packets were used"
            )
    return capture


def _read_packets(path: Path, file: _Strict, magic: bytes, capture: Capture) -> None:
    from scapy.error import Scapy_Exception  # late: importing scapy takes a third of a second

    logging.getLogger("scapy.runtime").setLevel(logging.ERROR)
    try:
        reader = _open_reader(file, magic)
        file.between_records = True
        for _, about in reader:
            file.between_records = True
            number = len(capture.lengths) + 1
            if hasattr(about, "sec"):
                time = about.sec * 10**9 + about.usec * (1 if reader.nano else 1000)
            elif about.tshigh is None:
                raise InputError(f"{path}: packet {number} was saved with no time stamp")
            else:
                stamp = (about.tshigh << 32 | about.tslow) * 10**9
                time = (stamp + about.tsresol // 2) // about.tsresol + reader.offset_ns
            if about.wirelen == 0:
                raise InputError(f"{path}: damaged: packet {number:,} has no length")
            if number > limits.FILE_ROWS:
                raise InputError(f"{path}: over the limit of {limits.FILE_ROWS:,} packets")
            capture.times_ns.append(time)
            capture.lengths.append(about.wirelen)
    except (Scapy_Exception, EOFError, struct.error) as error:
        raise InputError(f"{path}: damaged: {error}") from None
    if not file.at_end:
        raise InputError(f"{path}: damaged after packet {len(capture.lengths):,}")


def _open_reader(file: _Strict, magic: bytes) -> Any:
    from scapy.utils import RawPcapNgReader, RawPcapReader

    class Sections(RawPcapNgReader):
        """Adds what scapy leaves out: interfaces start afresh in a section, and have offsets."""

        offset_ns = 0

        def _read_block(self, size: int = 0) -> Any:
            file.between_records = True
            return super()._read_block(size)

        def _read_block_shb(self) -> None:
            self.interfaces = []
            super()._read_block_shb()

        def _read_block_idb(self, block: bytes, size: int) -> None:
            super()._read_block_idb(block, size)
            offset = self._read_options(block[8:]).get(_TSOFFSET)
            if isinstance(offset, bytes):
                self.interfaces[-1][2]["offset"] = struct.unpack(self.endian + "q", offset)[0]

        def _check_interface_id(self, intid: int) -> bool:
            if intid >= len(self.interfaces):
                raise EOFError
            self.offset_ns = self.interfaces[intid][2].get("offset", 0) * 10**9
            return True

    # Made without scapy's metaclass, which would sniff the format again.
    reader: Any = object.__new__(Sections if magic == CAPTURE_MAGIC[-1] else RawPcapReader)
    reader.__init__("capture", file, magic)
    return reader
