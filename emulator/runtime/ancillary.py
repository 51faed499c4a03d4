"""What the IP header says of a UDP datagram: which of our addresses it came to, and its class.

A socket that is bound to a wildcard address answers from whichever address the routing table
prefers. A client that sent to another one then discards the answer, so it must be set for each
datagram. The traffic class holds the DSCP and ECN bits.
"""

import contextlib
import functools
import ipaddress
import socket
import struct
import sys
from typing import Any

from emulator.runtime.address import local_address

Items = tuple[tuple[int, int, bytes], ...]
"""Ancillary data, as `recvmsg` gives it and `sendmsg` takes it."""

_V4, _V6 = socket.IPPROTO_IP, socket.IPPROTO_IPV6
_IP_PKTINFO = 8  # Linux's; Python has the name only from 3.12
_SUPPORTED = sys.platform == "linux"
_LARGEST_DATAGRAM = 65_536
_ITEMS_BYTES = 128


class Origin(tuple[Any, ...]):
    """The address that a datagram came from, with its ancillary data."""

    items: Items = ()


def enable(sock: socket.socket, *, traffic_class: bool) -> bool:
    """Ask for ancillary data, and say whether there will be any."""
    if not _SUPPORTED:
        return False
    options = []
    if traffic_class:
        options += [(_V4, socket.IP_RECVTOS), (_V6, socket.IPV6_RECVTCLASS)]
    if ipaddress.ip_address(local_address(sock).host).is_unspecified:
        options += [(_V4, _IP_PKTINFO), (_V6, socket.IPV6_RECVPKTINFO)]
    for level, option in options:
        with contextlib.suppress(OSError):  # an IPv4 socket has no IPv6 options
            sock.setsockopt(level, option, 1)
    return bool(options)


def receive(sock: socket.socket) -> tuple[bytes, Origin]:
    if not _SUPPORTED:
        data, address = sock.recvfrom(_LARGEST_DATAGRAM)
        return data, Origin(address)
    data, items, _, address = sock.recvmsg(_LARGEST_DATAGRAM, _ITEMS_BYTES)
    source = Origin(address)
    source.items = tuple(items)
    return data, source


@functools.lru_cache(maxsize=1024)
def read(received: Items) -> tuple[Items, int]:
    """What makes an answer leave from the address that was sent to, and the traffic class."""
    found = {(level, kind): data for level, kind, data in received}
    tos = found.get((_V4, socket.IP_TOS)) or found.get((_V6, socket.IPV6_TCLASS), b"\0")
    answer: Items = ()
    if info := found.get((_V4, _IP_PKTINFO)):  # also for IPv4 on an IPv6 socket
        answer = ((_V4, _IP_PKTINFO, bytes(4) + info[4:8] + bytes(4)),)
    elif (info := found.get((_V6, socket.IPV6_PKTINFO))) and info[0] != 0xFF:  # not multicast
        answer = ((_V6, socket.IPV6_PKTINFO, info[:16] + bytes(4)),)
    return answer, int.from_bytes(tos, sys.byteorder)


def send(
    sock: socket.socket, data: bytes, address: Any, items: Items = (), traffic_class: int = 0
) -> None:
    """Raises `OSError`."""
    if traffic_class and _SUPPORTED:
        value = struct.pack("i", traffic_class)
        items += ((_V4, socket.IP_TOS, value), (_V6, socket.IPV6_TCLASS, value))
    if items:
        sock.sendmsg([data], items, 0, address)
    else:
        sock.sendto(data, address)
