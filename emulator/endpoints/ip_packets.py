"""Whole IP packets as a role's application: all that programs send in one network namespace."""

import contextlib
import socket
import struct
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby, repeat

from emulator.endpoints.application import Application, Take
from emulator.errors import RunError
from emulator.link.settings import PacketFilter
from emulator.runtime import ancillary, channels
from emulator.runtime.address import PROGRAMS_MAC
from emulator.runtime.packet_ring import SOL_PACKET, TransmitRing
from emulator.runtime.shell import Shell

_ETHER_TYPE_IPV4 = 0x0800
_ETHER_TYPE_IPV6 = 0x86DD
_PACKET_STATISTICS = 6
_STATISTICS = struct.Struct("II")
"""What that socket option gives: Linux's `tpacket_stats`, with the packets seen and dropped."""


def sockets_from_launcher(channel: int) -> list[socket.socket]:
    """The launcher makes the namespaces while the roles start, and then sends their sockets."""
    with channels.inherited_channel(channel) as launcher:
        _, descriptors = channels.receive(launcher)
    if not descriptors:
        raise RunError("the launcher ended before it had made the namespaces")
    return [socket.socket(fileno=descriptor) for descriptor in descriptors]


def _is_ipv6(packet: bytes) -> bool:
    """Whether its first four bits are the version 6.

    If the path has corrupted the version, the packet counts as IPv4, and the host drops it.
    """
    return b"\x60" <= packet[:1] < b"\x70"


class IpPackets(Application):
    """The programs of one host, as an application whose datagrams are whole IP packets.

    Args:
        sockets: A packet socket on the far end of the programs' veth pair, and on a fast link a
            second one, for a transmit ring.
        capture: Is given each packet that the programs send or are handed.
    """

    def __init__(
        self,
        sockets: Sequence[socket.socket],
        shell: Shell,
        warn: Callable[[str], None],
        capture: Callable[[bytes], None] | None = None,
    ) -> None:
        super().__init__(shell, warn)
        self._sock = sockets[0]
        self._capture = capture
        self._sock.setblocking(False)
        interface = self._sock.getsockname()[0]
        self._ipv4_address = (interface, _ETHER_TYPE_IPV4, 0, 0, PROGRAMS_MAC)
        self._ipv6_address = (interface, _ETHER_TYPE_IPV6, 0, 0, PROGRAMS_MAC)
        self._ring = None
        for spare in sockets[1:]:
            with contextlib.suppress(OSError):
                self._ring = TransmitRing(spare)
        self._overflowed = 0

    @property
    def overflowed(self) -> int:
        statistics = self._sock.getsockopt(SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size)
        _, dropped = _STATISTICS.unpack(statistics)
        self._overflowed += int(dropped)  # reading the kernel's count resets it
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

    def deliver_all(self, due: list[tuple[int, bytes]]) -> None:
        if self._ring is None or self._capture is not None:
            super().deliver_all(due)
            return
        for is_ipv6, alike in groupby((data for _, data in due), _is_ipv6):
            packets = list(alike)
            sent = self._ring.send(packets, self._ipv6_address if is_ipv6 else self._ipv4_address)
            for data in packets[sent:]:
                self.deliver(0, data)

    def deliver(self, flow: int, data: bytes) -> None:
        try:
            self._sock.sendto(data, self._ipv6_address if _is_ipv6(data) else self._ipv4_address)
        except OSError as error:
            self.undeliverable += 1
            self.warn_once("refused", f"a packet could not be handed to the programs: {error}")
        else:
            if self._capture is not None:
                self._capture(data)
