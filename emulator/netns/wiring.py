"""Sets up the interfaces of the network namespace that this process is in."""

import array
import contextlib
import fcntl
import os
import socket
import struct
from pathlib import Path

from pyroute2 import IPRoute, NetlinkError

from emulator.netns.sides import PREFIX, PREFIX6, Side
from emulator.runtime.address import PROGRAMS_MAC, widen_buffers

_PROGRAMS, _WIRE = "jam0", "wire0"
_IFF_UP, _IFF_NOARP, _IFA_F_NODAD = 0x1, 0x80, 0x2
_SIOCETHTOOL, _ETHTOOL_STXCSUM = 0x8946, 0x17
_ETH_P_ALL = 0x0003


def wire(side: Side, mtu: int) -> socket.socket:
    """Returns the packet socket through which all of this side's packets come and go."""
    _configure()
    try:
        with IPRoute() as routes:
            _add_interfaces(routes, side, mtu)
    except NetlinkError as error:
        raise OSError(error.code, os.strerror(error.code)) from None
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


def _add_interfaces(routes: IPRoute, side: Side, mtu: int) -> None:
    peer = {"ifname": _WIRE, "mtu": mtu}
    routes.link(
        "add", ifname=_PROGRAMS, kind="veth", address=PROGRAMS_MAC.hex(":"), mtu=mtu, peer=peer
    )
    routes.link("set", index=socket.if_nametoindex("lo"), state="up")
    for name in (_WIRE, _PROGRAMS):
        # Without ARP, no packet waits for a neighbour's answer that a jam could lose.
        flags = _IFF_UP | _IFF_NOARP
        routes.link("set", index=socket.if_nametoindex(name), flags=flags, change=flags)
    index = socket.if_nametoindex(_PROGRAMS)
    routes.addr("add", index=index, address=side.address, prefixlen=PREFIX)
    with contextlib.suppress(NetlinkError):  # the kernel has no IPv6, or the MTU is under 1,280
        routes.addr(
            "add", index=index, address=side.address6, prefixlen=PREFIX6, flags=_IFA_F_NODAD
        )


def _turn_off_checksum_offload(sock: socket.socket) -> None:
    """Otherwise packets would reach us with no checksum, and TCP's in bundles beyond the MTU."""
    request = array.array("I", [_ETHTOOL_STXCSUM, 0])
    interface = struct.pack("16sP16x", _PROGRAMS.encode(), request.buffer_info()[0])
    fcntl.ioctl(sock, _SIOCETHTOOL, interface)
