"""What the kernel knows of a datagram: when it came, to which of our addresses, and its class.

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
import time
from collections.abc import Callable, Iterable
from typing import Any, Self

from emulator.runtime.address import local_address

Items = tuple[tuple[int, int, bytes], ...]
"""Ancillary data, as `recvmsg` gives it and `sendmsg` takes it."""

_V4, _V6 = socket.IPPROTO_IP, socket.IPPROTO_IPV6
_IP_PKTINFO = 8  # Linux's; Python has the name only from 3.12
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")
_SUPPORTED = sys.platform == "linux"
_LARGEST_DATAGRAM = 65_536
_ITEMS_BYTES = 160
_DATAGRAMS_PER_READ = 256
"""After this many, the other tasks get their turn, so that a flooded socket cannot starve them."""

Received = tuple[bytes, list[tuple[int, int, bytes]], int, Any]
"""A datagram as `recvmsg` gives it: its bytes, ancillary data, flags and source."""


class Origin(tuple[Any, ...]):
    """The address that a datagram came from, with what an answer to it needs."""

    answer_from: Items

    def __new__(cls, address: Any, items: Iterable[tuple[int, int, bytes]]) -> Self:
        origin = super().__new__(cls, address)
        origin.answer_from = read(tuple(items))[0]
        return origin


def stamp_arrivals(sock: socket.socket) -> None:
    """Have the kernel note when each datagram comes. `take_times` reads the notes."""
    _wall_clock.read()
    if _SUPPORTED:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def enable(sock: socket.socket, *, tunnelled: bool) -> bool:
    """Ask for ancillary data, and say whether there will be any. A tunnel's sockets get more."""
    if not _SUPPORTED:
        return False
    options = []
    if tunnelled:
        stamp_arrivals(sock)
        options += [(_V4, socket.IP_RECVTOS), (_V6, socket.IPV6_RECVTCLASS)]
    if ipaddress.ip_address(local_address(sock).host).is_unspecified:
        options += [(_V4, _IP_PKTINFO), (_V6, socket.IPV6_RECVPKTINFO)]
    for level, option in options:
        with contextlib.suppress(OSError):  # an IPv4 socket has no IPv6 options
            sock.setsockopt(level, option, 1)
    return bool(options)


def receive_all(
    sock: socket.socket, on_error: Callable[[OSError], None] = lambda error: None
) -> list[Received]:
    """The datagrams that wait. `on_error` is given any ICMP error about one that we sent."""
    received: list[Received] = []
    for _ in range(_DATAGRAMS_PER_READ):
        try:
            if _SUPPORTED:
                received.append(sock.recvmsg(_LARGEST_DATAGRAM, _ITEMS_BYTES))
            else:
                data, address = sock.recvfrom(_LARGEST_DATAGRAM)
                received.append((data, [], 0, address))
        except BlockingIOError:
            break
        except OSError as error:
            if sock.fileno() < 0:
                break
            on_error(error)
    return received


class _WallClock:
    """Converts the kernel's stamps, which are of the wall clock, to monotonic time.

    The offset between the two clocks is constant unless the wall clock is stepped. A stamp from
    before a step cannot be converted, and is replaced by the present: late, but never early.
    """

    def __init__(self) -> None:
        self._least_offset = 0
        self._most_offset = 0
        self._steady_since = 0

    def read(self) -> int:
        """Look for a step, and return the monotonic time."""
        before = time.monotonic_ns()
        wall = time.time_ns()
        now = time.monotonic_ns()
        least, most = wall - now, wall - before
        if least > self._most_offset or most < self._least_offset:
            self._least_offset, self._most_offset = least, most
            self._steady_since = now
        else:
            self._least_offset = max(least, self._least_offset)
            self._most_offset = min(most, self._most_offset)
        return now

    def monotonic(self, stamp: int, now: int) -> int:
        converted = stamp - self._least_offset  # any error makes it later
        return min(converted, now) if converted >= self._steady_since else now


_wall_clock = _WallClock()


def take_times(received: list[Received]) -> list[int]:
    """When each datagram came, in monotonic nanoseconds.

    Each stamp is removed from the datagram's ancillary data.
    """
    now = _wall_clock.read()
    times = []
    for _, items, _, _ in received:
        if items and items[0][0] == socket.SOL_SOCKET:
            seconds, nanoseconds = _TIMESPEC.unpack(items.pop(0)[2])
            times.append(_wall_clock.monotonic(seconds * 10**9 + nanoseconds, now))
        else:
            times.append(now)
    return times


@functools.lru_cache(maxsize=1024)
def read(received: Items) -> tuple[Items, int]:
    """What makes an answer leave from the address that was sent to, and the traffic class."""
    found = {(level, kind): data for level, kind, data in received}
    tos = found.get((_V4, socket.IP_TOS)) or found.get((_V6, socket.IPV6_TCLASS), b"\0")
    answer: Items = ()
    if info := found.get((_V4, _IP_PKTINFO)):  # also for IPv4 on an IPv6 socket
        # struct in_pktinfo: any interface, our local address, and no destination
        answer = ((_V4, _IP_PKTINFO, bytes(4) + info[4:8] + bytes(4)),)
    elif (info := found.get((_V6, socket.IPV6_PKTINFO))) and info[0] != 0xFF:  # not multicast
        # struct in6_pktinfo: our address, and any interface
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
