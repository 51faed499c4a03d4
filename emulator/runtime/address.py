"""Reads addresses of the form HOST:PORT, and opens UDP sockets on them."""

import contextlib
import ipaddress
import socket
import struct
import sys
from typing import Any, NamedTuple

from emulator import limits
from emulator.errors import InputError

SocketAddress = tuple[Any, ...]
IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address

DEFAULT_JAMMER = "127.0.0.1:4935"
PROGRAMS_MAC = bytes.fromhex("026a616d0001")
"""The hardware address of the interface that programs use under `jamlink exec`."""
_BUFFER_BYTES = 4 * 2**20
_BUFFER_SIZES_TRIED = 7
"""Each is half of the one before, so the last is 64 KiB."""

_SO_MEMINFO = 55
_MEMINFO = struct.Struct("9I")
_MEMINFO_DROPS = 8
"""The index of Linux's SK_MEMINFO_DROPS among those counters."""


class Address(NamedTuple):
    """A host and port, usable as it is with `socket.sendto`."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    @property
    def for_socket(self) -> SocketAddress:
        """With the scope of a link-local IPv6 address, which a pair would lose."""
        host, _, scope = self.host.partition("%")
        if not scope:
            return self
        return host, self.port, 0, int(scope) if scope.isdigit() else socket.if_nametoindex(scope)

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback


def parse_address(value: str | SocketAddress, *, any_port: bool = False) -> Address:
    """Resolve "HOST:PORT" or a socket address. With no host it is loopback."""
    host, port = _host_and_port(value)
    first_port = 0 if any_port else 1
    if not (port.isascii() and port.isdigit() and first_port <= int(port) <= limits.PORT):
        raise InputError(
            f"cannot read the address {value!r}; write it like 127.0.0.1:4935 or [::1]:4935"
        )
    try:
        found = socket.getaddrinfo(host.strip("[]") or "127.0.0.1", port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot resolve {host!r}: {error}") from None
    # IPv4 first, so that every role means the same by "localhost".
    resolved = min(found, key=lambda entry: entry[0] != socket.AF_INET)[4]
    return address_of(resolved)


def _host_and_port(value: str | SocketAddress) -> tuple[str, str]:
    """Both as text. The port is empty if there is none, or if it cannot be told from the host."""
    if isinstance(value, tuple):
        has_scope = len(value) > 3
        host, port = address_of((str(value[0]), *value[1:])) if has_scope else value[:2]
        return str(host), str(port)
    host, colon, port = str(value).strip().rpartition(":")
    is_bare_ipv6 = ":" in host and not host.startswith("[")
    if not colon or is_bare_ipv6:
        return host, ""
    return host, port


def address_of(found: SocketAddress) -> Address:
    """From an address as a socket gives it."""
    scope = f"%{socket.if_indextoname(found[3])}" if len(found) == 4 and found[3] else ""
    return Address(found[0].partition("%")[0] + scope, found[1])


def unmapped(address: IpAddress) -> IpAddress:
    """An IPv4 address as itself, even if an IPv6 socket gave it as ::ffff:a.b.c.d."""
    return getattr(address, "ipv4_mapped", None) or address


def local_address(sock: socket.socket) -> Address:
    return address_of(sock.getsockname())


def widen_buffers(sock: socket.socket) -> None:
    """Ask for large buffers.

    Linux cuts a request down to its limit, but the BSDs refuse it, so smaller ones are tried too.
    """
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        for halvings in range(_BUFFER_SIZES_TRIED):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES >> halvings)
                break


def overflowed(sock: socket.socket) -> int:
    """Datagrams that the kernel dropped at this socket's full buffer. Only Linux tells."""
    if sys.platform != "linux":
        return 0
    try:
        counters = _MEMINFO.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        return int(counters[_MEMINFO_DROPS])
    except (OSError, struct.error):
        return 0


def listening_socket(address: Address) -> socket.socket:
    return _socket(address, listen=True)


def connected_socket(address: Address) -> socket.socket:
    sock = _socket(address, listen=False)
    if local_address(sock) != address:
        return sock
    with sock:  # the kernel gave us the very port that we are waiting for someone to open
        return _socket(address, listen=False)


def _socket(address: Address, *, listen: bool) -> socket.socket:
    sock = None
    try:
        sock = socket.socket(address.family, socket.SOCK_DGRAM)
        sock.setblocking(False)
        widen_buffers(sock)
        if listen:
            sock.bind(address.for_socket)
        else:
            sock.connect(address.for_socket)
    except OSError as error:
        if sock is not None:
            sock.close()
        if listen:
            raise InputError(
                f"cannot listen on {address}: {error.strerror}; choose another with --listen"
            ) from None
        raise InputError(f"cannot send to {address}: {error.strerror}") from None
    return sock
