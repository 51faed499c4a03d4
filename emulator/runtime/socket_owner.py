"""Finds out from Linux which user a datagram on loopback came from."""

import contextlib
import ipaddress
import os
import socket
import struct
import sys
from pathlib import Path

from emulator.runtime.address import SocketAddress, unmapped
from emulator.runtime.socket_table import sockets_in

_OWN_TABLES = Path("/proc/self/net")
_ROOT = 0

# These are described in sock_diag(7).
_NETLINK_SOCK_DIAG = 4
_SOCK_DIAG_BY_FAMILY = 20
_NLM_F_REQUEST = 1
_HEADER = struct.Struct("IHHII")
_REQUEST = struct.Struct("BBxxI2s2s16s16sI8s")
_ALL_STATES = 0xFFFFFFFF
_NO_COOKIE = b"\xff" * 8
_USER_AT = _HEADER.size + 64
"""The offset of `idiag_uid` in an answer."""


def is_our_users(source: SocketAddress, here: SocketAddress) -> bool | None:
    """Whether the UDP socket that has sent from `source` to `here` is our own user's, or root's.

    None if there is no such socket any more. A system that cannot tell trusts everyone.
    """
    if sys.platform != "linux" or not (_OWN_TABLES / "udp").exists():
        return True
    users = _ask_kernel(source, here) or _search_tables(source)
    if not users:
        return None
    return users <= {os.geteuid(), _ROOT}


def _ask_kernel(source: SocketAddress, here: SocketAddress) -> set[int]:
    """The user of the very socket that an answer would reach. Some kernels lack this call."""
    ours, theirs = (ipaddress.ip_address(end[0]) for end in (here, source))
    request = _REQUEST.pack(
        socket.AF_INET if theirs.version == 4 else socket.AF_INET6,
        socket.IPPROTO_UDP,
        _ALL_STATES,
        *(end[1].to_bytes(2) for end in (here, source)),
        ours.packed,
        theirs.packed,
        0,  # on any interface
        _NO_COOKIE,
    )
    header = _HEADER.pack(_HEADER.size + len(request), _SOCK_DIAG_BY_FAMILY, _NLM_F_REQUEST, 0, 0)
    with (
        contextlib.suppress(OSError),
        socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM, _NETLINK_SOCK_DIAG) as kernel,
    ):
        kernel.send(header + request)
        answer = kernel.recv(4096, socket.MSG_DONTWAIT)
        if _HEADER.unpack_from(answer)[1] == _SOCK_DIAG_BY_FAMILY:
            return set(struct.unpack_from("I", answer, _USER_AT))
    return set()


def _search_tables(source: SocketAddress) -> set[int]:
    """The users of all sockets at that address. It is slow, and can miss one while others close."""
    host = unmapped(ipaddress.ip_address(source[0]))
    users = set()
    # An IPv6 socket can send over IPv4 too.
    for name in ("udp", "udp6") if host.version == 4 else ("udp6",):
        with contextlib.suppress(OSError):
            listed = sockets_in(_OWN_TABLES / name, port=source[1])
            users |= {one.user for one in listed if one.host == host or one.host.is_unspecified}
    return users
