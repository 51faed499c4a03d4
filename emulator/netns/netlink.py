"""The few requests of rtnetlink(7) that set up a namespace.

A netlink library would take longer to import than all the rest of `jamlink exec` takes to start.
"""

import ipaddress
import os
import socket
import struct

_NEW_LINK, _NEW_ADDRESS, _NEW_ROUTE = 16, 20, 24
_REQUEST_AND_ACK, _CREATE = 0x5, 0x400
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO = 1, 3, 4, 18
_IFLA_AF_SPEC, _IFLA_NET_NS_FD = 26, 28
_INET6_ADDR_GEN_MODE, _ADDR_GEN_MODE_NONE = 8, 1
_INFO_KIND, _INFO_DATA, _VETH_PEER = 1, 2, 1
_IFA_ADDRESS, _IFA_LOCAL, _IFA_BROADCAST, _IFA_F_NODAD = 1, 2, 4, 0x2
_RTA_DST, _RTA_OIF = 1, 4
_TABLE_MAIN, _PROTOCOL_BOOT, _SCOPE_LINK, _UNICAST = 254, 3, 253, 1

IFF_UP, IFF_NOARP = 0x1, 0x80


def add_veth(name: str, index: int, peer: str, peer_mac: bytes, namespace: int, mtu: int) -> None:
    """The peer is made in `namespace`, which is a file descriptor."""

    def end(name: str, index: int) -> bytes:
        named = _attribute(_IFLA_IFNAME, name.encode() + b"\0")
        return _interface(index, 0) + named + _attribute(_IFLA_MTU, struct.pack("I", mtu))

    theirs = end(peer, 0) + _attribute(_IFLA_ADDRESS, peer_mac)
    theirs += _attribute(_IFLA_NET_NS_FD, struct.pack("I", namespace))
    kind = _attribute(_INFO_KIND, b"veth") + _attribute(_INFO_DATA, _attribute(_VETH_PEER, theirs))
    _request(_NEW_LINK, end(name, index) + _attribute(_IFLA_LINKINFO, kind), _CREATE)


def set_flags(name: str, flags: int) -> None:
    _request(_NEW_LINK, _interface(socket.if_nametoindex(name), flags))


def forgo_link_local_address(name: str) -> None:
    """Unlike the setting in /proc/sys, this also works in a container."""
    mode = _attribute(_INET6_ADDR_GEN_MODE, bytes([_ADDR_GEN_MODE_NONE]))
    settings = _attribute(_IFLA_AF_SPEC, _attribute(socket.AF_INET6, mode))
    _request(_NEW_LINK, _interface(socket.if_nametoindex(name), 0) + settings)


def add_address(name: str, address: str, prefix: int, broadcast: str | None = None) -> None:
    """It can be used at once, with no search for duplicates."""
    packed, index = ipaddress.ip_address(address).packed, socket.if_nametoindex(name)
    family = socket.AF_INET if len(packed) == 4 else socket.AF_INET6
    body = struct.pack("BBBBI", family, prefix, _IFA_F_NODAD, 0, index)
    body += _attribute(_IFA_LOCAL, packed) + _attribute(_IFA_ADDRESS, packed)
    if broadcast:
        body += _attribute(_IFA_BROADCAST, socket.inet_aton(broadcast))
    _request(_NEW_ADDRESS, body, _CREATE)


def add_route(name: str, network: str, prefix: int) -> None:
    """Send an IPv4 network's packets through this interface."""
    kind = _TABLE_MAIN, _PROTOCOL_BOOT, _SCOPE_LINK, _UNICAST
    body = struct.pack("BBxx4B4x", socket.AF_INET, prefix, *kind)
    body += _attribute(_RTA_DST, socket.inet_aton(network))
    body += _attribute(_RTA_OIF, struct.pack("I", socket.if_nametoindex(name)))
    _request(_NEW_ROUTE, body, _CREATE)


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
