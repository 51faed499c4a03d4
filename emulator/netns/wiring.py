"""Sets up the interfaces of the network namespaces. Each function acts on the current one."""

import array
import contextlib
import fcntl
import os
import socket
import struct
from pathlib import Path

from emulator.netns import netlink
from emulator.netns.sides import BROADCAST, PREFIX, PREFIX6, Side
from emulator.runtime.address import PROGRAMS_MAC, widen_buffers

_PROGRAMS = "jam0"
"""The interface that the programs on a host see."""
_SIOCETHTOOL = 0x8946
_ETHTOOL_STXCSUM = 0x17
_ETH_P_ALL = 0x0003
_FIRST_WIRE_INDEX = 100
"""Linux can take a second to start a veth pair whose ends have the same index."""


def add_wire(number: int, host: int, mtu: int) -> socket.socket:
    """Returns the packet socket through which all packets of the namespace `host` come and go."""
    name = f"wire{number}"
    netlink.add_veth(name, _FIRST_WIRE_INDEX + number, _PROGRAMS, PROGRAMS_MAC, host, mtu)
    _bring_up(name)
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    widen_buffers(sock)
    sock.bind((name, _ETH_P_ALL))
    return sock


def set_up_host(side: Side) -> None:
    """Give the host its addresses and routes. `add_wire` must have been called for it."""
    _configure()
    _turn_off_checksum_offload()
    netlink.set_flags("lo", netlink.IFF_UP)
    _bring_up(_PROGRAMS)
    netlink.add_address(_PROGRAMS, side.address, PREFIX, BROADCAST)
    # There is no default route, which is what broadcast and multicast usually follow.
    netlink.add_route(_PROGRAMS, "255.255.255.255", 32)
    netlink.add_route(_PROGRAMS, "224.0.0.0", 4)
    with contextlib.suppress(OSError):  # the kernel has no IPv6, or the MTU is under 1,280
        netlink.add_address(_PROGRAMS, side.address6, PREFIX6)


def _configure() -> None:
    """These settings belong to this namespace alone. In some containers they are read-only."""
    settings = {
        "ipv4/ping_group_range": f"{os.getgid()} {os.getgid()}",
        "ipv4/ip_unprivileged_port_start": "0",
    }
    for name, value in settings.items():
        with contextlib.suppress(OSError):
            Path("/proc/sys/net", name).write_text(value)


def _bring_up(name: str) -> None:
    # With no link-local address, an idle interface announces nothing and seeks no routers.
    with contextlib.suppress(OSError):  # it has no IPv6
        netlink.forgo_link_local_address(name)
    # Without ARP, no packet waits for a neighbour's answer that a jam could lose.
    netlink.set_flags(name, netlink.IFF_UP | netlink.IFF_NOARP)


def _turn_off_checksum_offload() -> None:
    """Otherwise packets would reach us with no checksum, and TCP's in bundles beyond the MTU."""
    request = array.array("I", [_ETHTOOL_STXCSUM, 0])
    interface = struct.pack("16sP16x", _PROGRAMS.encode(), request.buffer_info()[0])
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        fcntl.ioctl(sock, _SIOCETHTOOL, interface)
