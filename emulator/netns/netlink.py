"""The few requests of rtnetlink(7) that set up a namespace.

A netlink library would take longer to import than all the rest of `jamlink exec` takes to start.
"""

import ipaddress
import os
import socket
import struct

# The kernel's constants, under its own names.
_RTM_NEWLINK = 16
_RTM_NEWADDR = 20
_RTM_NEWROUTE = 24

_NLM_F_REQUEST = 0x1
_NLM_F_ACK = 0x4
_NLM_F_CREATE = 0x400

_IFLA_ADDRESS = 1
_IFLA_IFNAME = 3
_IFLA_MTU = 4
_IFLA_LINKINFO = 18
_IFLA_AF_SPEC = 26
_IFLA_NET_NS_FD = 28
_IFLA_INFO_KIND = 1
_IFLA_INFO_DATA = 2
_IFLA_INET6_ADDR_GEN_MODE = 8
_IN6_ADDR_GEN_MODE_NONE = 1
_VETH_INFO_PEER = 1

_IFA_ADDRESS = 1
_IFA_LOCAL = 2
_IFA_BROADCAST = 4
_IFA_F_NODAD = 0x2

_RTA_DST = 1
_RTA_OIF = 4
_RT_TABLE_MAIN = 254
_RTPROT_BOOT = 3
_RT_SCOPE_LINK = 253
_RTN_UNICAST = 1

IFF_UP = 0x1
IFF_NOARP = 0x80

_MESSAGE_HEADER = struct.Struct("IHHII")
"""A struct nlmsghdr: length, type, flags, sequence number and port."""
_ATTRIBUTE_HEADER = struct.Struct("HH")
"""A struct rtattr: length and type."""
_ALIGNMENT_BYTES = 4
_ANSWER_BYTES = 65_536


def add_veth(name: str, index: int, peer: str, peer_mac: bytes, namespace: int, mtu: int) -> None:
    """The peer is made in `namespace`, which is a file descriptor."""

    def end(name: str, index: int) -> bytes:
        named = _attribute(_IFLA_IFNAME, name.encode() + b"\0")
        return _interface(index, 0) + named + _attribute(_IFLA_MTU, struct.pack("I", mtu))

    theirs = end(peer, 0) + _attribute(_IFLA_ADDRESS, peer_mac)
    theirs += _attribute(_IFLA_NET_NS_FD, struct.pack("I", namespace))
    info = _attribute(_IFLA_INFO_KIND, b"veth")
    info += _attribute(_IFLA_INFO_DATA, _attribute(_VETH_INFO_PEER, theirs))
    _request(_RTM_NEWLINK, end(name, index) + _attribute(_IFLA_LINKINFO, info), _NLM_F_CREATE)


def set_flags(name: str, flags: int) -> None:
    _request(_RTM_NEWLINK, _interface(socket.if_nametoindex(name), flags))


def forgo_link_local_address(name: str) -> None:
    """Unlike the setting in /proc/sys, this also works in a container."""
    mode = _attribute(_IFLA_INET6_ADDR_GEN_MODE, bytes([_IN6_ADDR_GEN_MODE_NONE]))
    settings = _attribute(_IFLA_AF_SPEC, _attribute(socket.AF_INET6, mode))
    _request(_RTM_NEWLINK, _interface(socket.if_nametoindex(name), 0) + settings)


def add_address(name: str, address: str, prefix: int, broadcast: str | None = None) -> None:
    """The address can be used at once, since duplicate address detection is skipped."""
    packed = ipaddress.ip_address(address).packed
    index = socket.if_nametoindex(name)
    family = socket.AF_INET if len(packed) == 4 else socket.AF_INET6
    body = struct.pack("BBBBI", family, prefix, _IFA_F_NODAD, 0, index)
    body += _attribute(_IFA_LOCAL, packed) + _attribute(_IFA_ADDRESS, packed)
    if broadcast:
        body += _attribute(_IFA_BROADCAST, socket.inet_aton(broadcast))
    _request(_RTM_NEWADDR, body, _NLM_F_CREATE)


def add_route(name: str, network: str, prefix: int) -> None:
    """Send an IPv4 network's packets through this interface."""
    kind = _RT_TABLE_MAIN, _RTPROT_BOOT, _RT_SCOPE_LINK, _RTN_UNICAST
    body = struct.pack("BBxx4B4x", socket.AF_INET, prefix, *kind)
    body += _attribute(_RTA_DST, socket.inet_aton(network))
    body += _attribute(_RTA_OIF, struct.pack("I", socket.if_nametoindex(name)))
    _request(_RTM_NEWROUTE, body, _NLM_F_CREATE)


def _interface(index: int, flags: int) -> bytes:
    """A struct ifinfomsg that sets these flags, and leaves the others."""
    return struct.pack("BxHiII", socket.AF_UNSPEC, 0, index, flags, flags)


def _attribute(kind: int, value: bytes) -> bytes:
    header = _ATTRIBUTE_HEADER.pack(_ATTRIBUTE_HEADER.size + len(value), kind)
    padding = bytes(-len(value) % _ALIGNMENT_BYTES)
    return header + value + padding


def _request(kind: int, body: bytes, flags: int = 0) -> None:
    """Raises `OSError` if the kernel refuses."""
    flags |= _NLM_F_REQUEST | _NLM_F_ACK
    header = _MESSAGE_HEADER.pack(_MESSAGE_HEADER.size + len(body), kind, flags, 0, 0)
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
        sock.send(header + body)
        answer = sock.recv(_ANSWER_BYTES)
    (status,) = struct.unpack_from("i", answer, _MESSAGE_HEADER.size)  # 0, or a negative errno
    if status:
        raise OSError(-status, os.strerror(-status))
