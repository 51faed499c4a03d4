"""Sets up the interfaces of the network namespace that this process is in."""

import array
import contextlib
import fcntl
import os
import socket
import struct
from pathlib import Path

from emulator.netns import netlink
from emulator.netns.sides import PREFIX, PREFIX6, Side
from emulator.runtime.address import PROGRAMS_MAC, widen_buffers

_PROGRAMS, _WIRE = "jam0", "wire0"
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_ETH_P_ALL = 0x0003


def wire(side: Side, mtu: int) -> socket.socket:
    """Returns the packet socket through which all of this side's packets come and go."""
    _configure()
    _add_interfaces(side, mtu)
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    widen_buffers(sock)
    sock.bind((_WIRE, _ETH_P_ALL))
    _turn_off_checksum_offload(sock)
    return sock


def _configure() -> None:
    """These settings belong to this namespace alone. In some containers they are read-only."""
    settings = {
        "ipv4/ping_group_range": f"{os.getgid()} {os.getgid()}",
        "ipv4/ip_unprivileged_port_start": "0",
        # With no link-local address and no search for routers, an idle side sends nothing.
        "ipv6/conf/default/addr_gen_mode": "1",
        "ipv6/conf/default/accept_ra": "0",
    }
    for name, value in settings.items():
        with contextlib.suppress(OSError):
            Path("/proc/sys/net", name).write_text(value)


def _add_interfaces(side: Side, mtu: int) -> None:
    netlink.add_veth(_PROGRAMS, PROGRAMS_MAC, _WIRE, mtu)
    netlink.set_flags("lo", netlink.IFF_UP)
    for name in (_WIRE, _PROGRAMS):
        # Without ARP, no packet waits for a neighbour's answer that a jam could lose.
        netlink.set_flags(name, netlink.IFF_UP | netlink.IFF_NOARP)
    netlink.add_address(_PROGRAMS, side.address, PREFIX)
    with contextlib.suppress(OSError):  # the kernel has no IPv6, or the MTU is under 1,280
        netlink.add_address(_PROGRAMS, side.address6, PREFIX6)


def _turn_off_checksum_offload(sock: socket.socket) -> None:
    """Otherwise packets would reach us with no checksum, and TCP's in bundles beyond the MTU."""
    request = array.array("I", [_ETHTOOL_STXCSUM, 0])
    interface = struct.pack("16sP16x", _PROGRAMS.encode(), request.buffer_info()[0])
    fcntl.ioctl(sock, _SIOCETHTOOL, interface)
