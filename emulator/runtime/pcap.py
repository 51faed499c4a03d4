"""Writes a capture: of IP packets, or of datagrams under made-up IP and UDP headers.

Done with `struct`: scapy would add a hundred microseconds to each datagram.
"""

import contextlib
import socket
import struct
import time
from pathlib import Path

from emulator.errors import InputError
from emulator.results.directory import writing
from emulator.runtime.address import SocketAddress
from emulator.wire.datagram import is_control

_MAGIC_FOR_NANOSECONDS = 0xA1B23C4D
_FORMAT_VERSION = (2, 4)
_SNAP_LENGTH = 2**18
_LINKTYPE_RAW = 101
_FILE_HEADER = struct.pack(
    "<IHHiIII", _MAGIC_FOR_NANOSECONDS, *_FORMAT_VERSION, 0, 0, _SNAP_LENGTH, _LINKTYPE_RAW
)

_UDP_HEADER_BYTES = 8
_IPV4_HEADER_BYTES = 20
_IPV4_FIRST_BYTE = 0x45
"""Version 4, and a header of five words."""
_IPV6_FIRST_WORD = 6 << 28
"""Version 6, and no traffic class or flow label."""
_DONT_FRAGMENT = 0x4000
_HOP_LIMIT = 64


def _checksum(data: bytes) -> bytes:
    # The Internet checksum. As 2**16 is 1 modulo 0xFFFF, the sum of the 16-bit words equals the
    # data read as one big integer, modulo 0xFFFF.
    if len(data) % 2:
        data += b"\0"
    return (0xFFFF - int.from_bytes(data) % 0xFFFF).to_bytes(2)


class PcapWriter:
    """Writes a pcap file, packet by packet.

    A `private` file is for its owner alone: it shows the run's id, which allows commands.
    """

    def __init__(self, path: Path, *, force: bool = False, private: bool = False) -> None:
        self._path = path
        try:
            self._file = path.open("wb" if force else "xb", buffering=2**18)
        except FileExistsError:
            raise InputError(f"{path} exists; choose another --pcap, or add --force") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        if private and path.is_file():
            with contextlib.suppress(OSError):  # some file systems have no modes
                path.chmod(0o600)
        self._file.write(_FILE_HEADER)
        self.flush()

    def write_datagram(
        self, here: SocketAddress, data: bytes, there: SocketAddress, outgoing: bool
    ) -> None:
        if is_control(data):
            return  # commands and their answers are not traffic on the link
        source, target = (here, there) if outgoing else (there, here)
        family = socket.AF_INET6 if ":" in source[0] else socket.AF_INET
        hosts = b"".join(socket.inet_pton(family, end[0].split("%")[0]) for end in (source, target))
        size = _UDP_HEADER_BYTES + len(data)
        udp = struct.pack("!HHH", source[1], target[1], size)
        udp += _checksum(hosts + struct.pack("!HH", socket.IPPROTO_UDP, size) + udp + data)
        if family == socket.AF_INET6:
            ip = struct.pack("!IHBB", _IPV6_FIRST_WORD, size, socket.IPPROTO_UDP, _HOP_LIMIT)
            ip += hosts
        else:
            total = _IPV4_HEADER_BYTES + size
            ip = struct.pack(
                "!BBHIBB",
                _IPV4_FIRST_BYTE,
                0,
                total,
                _DONT_FRAGMENT,
                _HOP_LIMIT,
                socket.IPPROTO_UDP,
            )
            ip += _checksum(ip + hosts) + hosts
        self.write_packet(ip + udp + data)

    def write_packet(self, packet: bytes) -> None:
        record = struct.pack("<IIII", *divmod(time.time_ns(), 10**9), len(packet), len(packet))
        with writing(self._path):
            self._file.write(record + packet)

    def flush(self) -> None:
        """Call it after each step of a role, so that the file can be read while the run lasts."""
        with writing(self._path):
            self._file.flush()

    def close(self) -> None:
        with writing(self._path):
            self._file.close()
