"""Who sent a captured packet to whom.

The common link types are read directly, since scapy takes a tenth of a millisecond for a packet.
"""

import ipaddress
import logging
import struct
from typing import NamedTuple

from emulator.inputs.captures.driver_headers import (
    ACKNOWLEDGEMENT,
    CLEAR_TO_SEND,
    CONTROL_FRAME,
    WIFI,
)
from emulator.link.settings import PacketFilter

RAW_IP = 101

# Link types.
_ETHERNET = 1
_COOKED = 113
_COOKED_2 = 276
_IP_AT = {0: 4, 108: 4, 12: 0, 14: 0, RAW_IP: 0, 228: 0, 229: 0}
"""The offset of the IP header for the link types of BSD's loopback and of raw IP."""
_ETHER_TYPE_AT = {_ETHERNET: (12, 14), _COOKED: (14, 16), _COOKED_2: (0, 20)}
"""For each link type that has an EtherType: the offset of that field, and of the payload."""

# EtherTypes.
_IP_TYPES = (b"\x08\x00", b"\x86\xdd")
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_WRAPPING_TYPES = (b"\x88\x64", b"\x88\x47", b"\x88\x48")
"""Those of PPPoE and MPLS, which only scapy unwraps."""

# IP's protocol numbers.
_ICMP = 1
_ICMP_6 = 58
_WITH_PORTS = (6, 17, 33, 132, 136)
"""TCP, UDP, DCCP, SCTP and UDP-Lite."""
_EXTENSIONS = (0, 43, 60)
"""IPv6's headers for hop-by-hop options, routing and destination options."""
_FRAGMENT = 44

_IPV4_HEADER_BYTES = 20
_IPV6_HEADER_BYTES = 40
_MORE_FRAGMENTS = 0x2000
_FRAGMENT_OFFSET = 0x1FFF
_FRAGMENTS_KEPT = 4096
_CONTROL_WRAPPER = 7
_WITHOUT_TRANSMITTER = (_CONTROL_WRAPPER, CLEAR_TO_SEND, ACKNOWLEDGEMENT)
"""The subtypes of 802.11's control frames that name only their receiver."""

_Pair = tuple[bytes, bytes]


class FlowEnd(NamedTuple):
    """A packet's source or destination. A field that the packet lacks is empty, or None."""

    mac: bytes = b""
    ip: bytes = b""
    port: int | None = None
    radio: bytes = b""
    """The station that transmitted or received an 802.11 frame, such as an access point."""

    @property
    def host(self) -> str:
        return str(ipaddress.ip_address(self.ip)) if self.ip else self.mac.hex(":")


class FiveTuple(NamedTuple):
    """The two ends of a packet, and its IP protocol."""

    source: FlowEnd
    destination: FlowEnd
    protocol: int | None = None


class HeaderReader:
    """Reads each packet's addresses. With `thorough`, scapy handles the rarer link types."""

    def __init__(self, *, thorough: bool) -> None:
        self._thorough = thorough
        self._first_fragments: dict[bytes, bytes] = {}

    def read(self, link_type: int, data: bytes) -> FiveTuple:
        macs, radios = _hardware_addresses(link_type, data)
        packet = self._ip_packet(link_type, data)
        version = packet[0] >> 4 if packet else 0
        if version == 4 and len(packet) >= _IPV4_HEADER_BYTES:
            hosts, protocol, payload = self._version_4(packet)
        elif version == 6 and len(packet) >= _IPV6_HEADER_BYTES:
            hosts, protocol, payload = self._version_6(packet)
        else:
            return FiveTuple(FlowEnd(macs[0], radio=radios[0]), FlowEnd(macs[1], radio=radios[1]))
        has_ports = protocol in _WITH_PORTS and len(payload) >= 4
        half = len(hosts) // 2
        ports = struct.unpack_from(">HH", payload) if has_ports else (None, None)
        source = FlowEnd(macs[0], hosts[:half], ports[0], radios[0])
        target = FlowEnd(macs[1], hosts[half:], ports[1], radios[1])
        return FiveTuple(source, target, protocol)

    def matches(self, only: PacketFilter, packet: bytes) -> bool:
        """Whether `link.only` picks an IP packet."""
        source, destination, protocol = self.read(RAW_IP, packet)
        protocols = [None, protocol]
        if protocol == _ICMP_6:  # The filter's ICMP stands for both versions.
            protocols.append(_ICMP)
        return only.protocol in protocols and only.port in (None, source.port, destination.port)

    def _ip_packet(self, link_type: int, data: bytes) -> bytes:
        if link_type in _IP_AT:
            return data[_IP_AT[link_type] :]
        if link_type in _ETHER_TYPE_AT:
            type_at, at = _ETHER_TYPE_AT[link_type]
            while (kind := data[type_at : type_at + 2]) in _VLAN_TYPES:
                type_at = at + 2
                at = at + 4
            if kind not in _WRAPPING_TYPES:
                return data[at:] if kind in _IP_TYPES else b""
        return _dissect(link_type, data) if self._thorough else b""

    def _version_4(self, packet: bytes) -> tuple[bytes, int, bytes]:
        hosts = packet[12:20]
        payload = packet[4 * (packet[0] & 15) :]
        if fragment := int.from_bytes(packet[6:8]) & (_MORE_FRAGMENTS | _FRAGMENT_OFFSET):
            payload = self._start_of(hosts + packet[4:6], fragment & _FRAGMENT_OFFSET, payload)
        return hosts, packet[9], payload

    def _version_6(self, packet: bytes) -> tuple[bytes, int, bytes]:
        hosts = packet[8:40]
        protocol = packet[6]
        payload = packet[_IPV6_HEADER_BYTES:]
        while protocol in _EXTENSIONS and len(payload) >= 8:
            protocol = payload[0]
            payload = payload[8 * (payload[1] + 1) :]
        if protocol == _FRAGMENT and len(payload) >= 8:
            offset = int.from_bytes(payload[2:4]) >> 3
            protocol = payload[0]
            payload = self._start_of(hosts + payload[4:8], offset, payload[8:])
        return hosts, protocol, payload

    def _start_of(self, datagram: bytes, offset: int, payload: bytes) -> bytes:
        """The four bytes of a datagram's ports, remembered from its first fragment."""
        known = self._first_fragments
        if not offset:
            known[datagram] = payload[:4]
            if len(known) > _FRAGMENTS_KEPT:
                del known[next(iter(known))]
        return known.get(datagram, b"")


def _hardware_addresses(link_type: int, data: bytes) -> tuple[_Pair, _Pair]:
    """A frame's source and destination, and then its transmitter and receiver if it is 802.11."""
    if link_type == _ETHERNET:
        return (data[6:12], data[:6]), (b"", b"")
    if link_type != WIFI or len(data) < 10:
        return (b"", b""), (b"", b"")
    receiver = data[4:10]
    transmitter = data[10:16]
    third = data[16:22]
    fourth = data[24:30]
    if data[0] >> 2 & 3 == CONTROL_FRAME:
        radios = (b"" if data[0] >> 4 in _WITHOUT_TRANSMITTER else transmitter), receiver
        return radios, radios
    # Two flags say whether the frame goes to an access point, comes from one, or both.
    ends = (transmitter, receiver), (transmitter, third), (third, receiver), (fourth, third)
    return ends[data[1] & 3], (transmitter, receiver)


def _dissect(link_type: int, data: bytes) -> bytes:
    logging.getLogger("scapy.runtime").setLevel(logging.ERROR)
    import scapy.contrib.mpls
    import scapy.layers.dot11
    import scapy.layers.ppp  # noqa: F401 - importing a layer registers its link types
    from scapy.config import conf
    from scapy.layers.inet import IP
    from scapy.layers.inet6 import IPv6

    try:
        layers = conf.l2types.num2layer[link_type](data).iterpayloads()
        return next(bytes(layer.original) for layer in layers if isinstance(layer, IP | IPv6))
    except Exception:  # an unknown link type, a packet that is not IP, or one that is cut short
        return b""
