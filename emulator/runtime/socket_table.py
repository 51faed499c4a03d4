"""Reads the lists of sockets that Linux gives in /proc/net."""

import contextlib
import ipaddress
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from emulator.runtime.address import SocketAddress

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address
_OWN_TABLES = Path("/proc/self/net")
_ROOT = 0


class ListedSocket(NamedTuple):
    host: IpAddress
    """Its own address."""
    state: str
    user: int
    inode: str


def sockets_in(table: Path, port: int | None = None) -> Iterator[ListedSocket]:
    """Those in a table such as /proc/net/udp, or those there with one port. Raises `OSError`."""
    for fields in map(str.split, table.read_text().splitlines()[1:]):
        host, _, its_port = fields[1].partition(":")
        if port is None or int(its_port, 16) == port:
            yield ListedSocket(_host(host), state=fields[3], user=int(fields[7]), inode=fields[9])


def _host(text: str) -> IpAddress:
    """An address is listed in words of 32 bits, in the machine's byte order."""
    words = [int(text[at : at + 8], 16) for at in range(0, len(text), 8)]
    return _unmapped(ipaddress.ip_address(struct.pack(f"{len(words)}I", *words)))


def _unmapped(address: IpAddress) -> IpAddress:
    return getattr(address, "ipv4_mapped", None) or address


def is_our_users(source: SocketAddress) -> bool:
    """Whether the UDP socket at this local address belongs to our own user, or to root.

    A system with no such lists cannot tell, and trusts everyone.
    """
    if not (_OWN_TABLES / "udp").exists():
        return True
    host, users = _unmapped(ipaddress.ip_address(source[0])), set()
    # An IPv6 socket can send over IPv4 too.
    for name in ("udp", "udp6") if host.version == 4 else ("udp6",):
        with contextlib.suppress(OSError):
            listed = sockets_in(_OWN_TABLES / name, port=source[1])
            users |= {one.user for one in listed if one.host == host or one.host.is_unspecified}
    return bool(users) and users <= {os.geteuid(), _ROOT}
