"""Reads the lists of sockets that Linux gives in /proc/net."""

import ipaddress
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from emulator.runtime.address import IpAddress, unmapped


class ListedSocket(NamedTuple):
    """One row of such a list."""

    host: IpAddress
    """Its own address."""
    state: str
    user: int
    inode: str


def sockets_in(table: Path, port: int | None = None) -> Iterator[ListedSocket]:
    """The sockets in a table such as /proc/net/udp, or only those on `port`. Raises `OSError`."""
    for fields in map(str.split, table.read_text().splitlines()[1:]):
        host, _, its_port = fields[1].partition(":")
        if port is None or int(its_port, 16) == port:
            yield ListedSocket(_host(host), state=fields[3], user=int(fields[7]), inode=fields[9])


def _host(text: str) -> IpAddress:
    """An address is listed in words of 32 bits, in the machine's byte order."""
    words = [int(text[at : at + 8], 16) for at in range(0, len(text), 8)]
    return unmapped(ipaddress.ip_address(struct.pack(f"{len(words)}I", *words)))
