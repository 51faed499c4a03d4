"""Whole IP packets as a role's application: all that programs send in one network namespace."""

import socket
import struct
from collections.abc import Callable
from functools import partial
from itertools import repeat

from emulator.endpoints.application import Application, Take
from emulator.errors import RunError
from emulator.link.settings import PacketFilter
from emulator.runtime import ancillary
from emulator.runtime.address import PROGRAMS_MAC
from emulator.runtime.shell import Shell

_ETHER_TYPES = 0x0800, 0x86DD
_SOL_PACKET, _PACKET_STATISTICS = 263, 6


def socket_from_launcher(channel: int) -> socket.socket:
    """The launcher makes the namespaces while the roles start, and then sends their sockets."""
    with socket.socket(fileno=channel) as launcher:
        descriptors = socket.recv_fds(launcher, 1, 1)[1]
    if not descriptors:
        raise RunError("the launcher ended before it had made the namespaces")
    sock = socket.socket(fileno=descriptors[0])
    sock.setblocking(False)
    return sock


class IpPackets(Application):
    """`sock` is a packet socket on the far end of the programs' veth pair.

    Args:
        capture: Is given each packet that the programs send or are handed.
    """

    def __init__(
        self,
        sock: socket.socket,
        shell: Shell,
        warn: Callable[[str], None],
        capture: Callable[[bytes], None] | None = None,
    ) -> None:
        super().__init__(warn)
        self._sock, self._shell, self._capture = sock, shell, capture
        interface = sock.getsockname()[0]
        self._as_ipv4, self._as_ipv6 = (
            (interface, kind, 0, 0, PROGRAMS_MAC) for kind in _ETHER_TYPES
        )
        self._overflowed = 0

    @property
    def turned_away(self) -> int:
        """Reading the kernel's count resets it."""
        statistics = self._sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        self._overflowed += int(struct.unpack("II", statistics)[1])
        return self._overflowed

    def start(self, take: Take) -> None:
        def read() -> None:
            received = ancillary.receive_all(self._sock)
            packets = [data for data, _, _, _ in received]
            if self._capture is not None:
                for data in packets:
                    self._capture(data)
            take(list(zip(repeat(0), packets, ancillary.take_times(received))))

        ancillary.stamp_arrivals(self._sock)
        self._shell.watch(self._sock, read)

    def matcher(self, only: PacketFilter) -> Callable[[bytes], bool]:
        from emulator.inputs.captures.five_tuple import HeaderReader

        return partial(HeaderReader(thorough=False).matches, only)

    def deliver(self, flow: int, data: bytes) -> None:
        try:
            # If the path has corrupted the version, the host drops the packet as bad IPv4.
            self._sock.sendto(data, self._as_ipv6 if data[0] >> 4 == 6 else self._as_ipv4)
        except (OSError, LookupError) as error:
            self.undeliverable += 1
            self.warn_once("refused", f"a packet could not be handed to the programs: {error}")
        else:
            if self._capture is not None:
                self._capture(data)
