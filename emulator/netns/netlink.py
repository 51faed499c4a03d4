"""The few requests of rtnetlink(7) that set up a namespace.

A netlink library would take longer to import than all the rest of `jamlink exec` takes to start.
"""

import ipaddress
import os
import socket
import struct

_NEW_LINK, _NEW_ADDRESS = 16, 20
_REQUEST_AND_ACK, _CREATE = 0x5, 0x400
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO = 1, 3, 4, 18
_INFO_KIND, _INFO_DATA, _VETH_PEER = 1, 2, 1
_IFA_ADDRESS, _IFA_LOCAL, _IFA_F_NODAD = 1, 2, 0x2

IFF_UP, IFF_NOARP = 0x1, 0x80


def add_veth(name: str, mac: bytes, peer: str, mtu: int) -> None:
    def end(name: str) -> bytes:
        named = _attribute(_IFLA_IFNAME, name.encode() + b"\0")
        return _interface(0, 0) + named + _attribute(_IFLA_MTU, struct.pack("I", mtu))

    kind = _attribute(_INFO_KIND, b"veth") + _attribute(
        _INFO_DATA, _attribute(_VETH_PEER, end(peer))
    )
    body = end(name) + _attribute(_IFLA_ADDRESS, mac) + _attribute(_IFLA_LINKINFO, kind)
    _request(_NEW_LINK, body, _CREATE)


def set_flags(name: str, flags: int) -> None:
    _request(_NEW_LINK, _interface(socket.if_nametoindex(name), flags))


def add_address(name: str, address: str, prefix: int) -> None:
    """It can be used at once, with no search for duplicates."""
    packed, index = ipaddress.ip_address(address).packed, socket.if_nametoindex(name)
    family = socket.AF_INET if len(packed) == 4 else socket.AF_INET6
    header = struct.pack("BBBBI", family, prefix, _IFA_F_NODAD, 0, index)
    both = _attribute(_IFA_LOCAL, packed) + _attribute(_IFA_ADDRESS, packed)
    _request(_NEW_ADDRESS, header + both, _CREATE)


def _interface(index: int, flags: int) -> bytes:
    """A struct ifinfomsg that sets these flags, and leaves the others."""
    return struct.pack("BxHiII", socket.AF_UNSPEC, 0, index, flags, flags)


def _attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)


def _request(kind: int, body: bytes, flags: int = 0) -> None:
    """Raises `OSError` if the kernel refuses."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
        sock.send(struct.pack("IHHII", 16 + len(body), kind, _REQUEST_AND_ACK | flags, 0, 0) + body)
        if number := -struct.unpack_from("i", sock.recv(65_536), 16)[0]:
            raise OSError(number, os.strerror(number))
