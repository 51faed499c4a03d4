"""Says in a few words what an IP packet is, as a packet analyser's list would."""

import contextlib
import logging
import re
import socket
from collections.abc import Callable, Iterable
from typing import Any

from emulator.inputs.captures.five_tuple import RAW_IP, HeaderReader

_SHOWN_CHARACTERS = 32
_WORD_BYTES = 4
"""IPv4 and TCP give the lengths of their headers in words."""
_IPV6_HEADER_BYTES = 40
_UDP_HEADER_BYTES = 8
_DNS_PORT = 53
_TFTP_PORT = 69
_MDNS_PORT = 5353
_COAP_PORT = 5683
_TCP_FLAGS = {"S": "SYN", "F": "FIN", "R": "RST", "A": "ACK"}
_TLS_RECORDS = {20: "Change Cipher Spec", 21: "Alert", 22: "Handshake", 23: "Application Data"}
_TLS_HELLOS = {1: "Client Hello", 2: "Server Hello"}
_TLS = re.compile(rb"(?P<record>[\x14-\x17])\x03[\x00-\x04]..(?P<message>.)", re.DOTALL)
"""A record's type, version and length, and then its first byte."""
_HTTP = re.compile(rb"([A-Z]+ \S+) HTTP/1\.[01]\r\n|HTTP/1\.[01] ([ -~]+)\r\n")
_QUIC_START = re.compile(rb"[\xc0-\xcf]\0\0\0\x01.{1195}", re.DOTALL)
"""An Initial packet of version 1, which a client pads to 1,200 bytes."""
_QUIC_TYPES = ("Initial", "0-RTT", "Handshake", "Retry")
_TFTP_CODES = {1: "read request", 2: "write request", 3: "data", 4: "ACK", 5: "error", 6: "OACK"}
_COAP_TYPES = ("CON", "NON", "ACK", "RST")
_COAP_METHODS = ("empty", "GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH")

_Dissector = Callable[[bytes], str]


class Describer:
    """Describes the packets of one run.

    It is given them all at first, since only the start of a flow shows that it is TFTP or QUIC.
    """

    def __init__(self, packets: Iterable[bytes]) -> None:
        logging.getLogger("scapy").setLevel(logging.ERROR)
        self._by_port: dict[int | None, _Dissector] = {
            _DNS_PORT: _dns,
            _MDNS_PORT: _dns,
            _TFTP_PORT: _tftp,
            _COAP_PORT: _coap,
        }
        for data in packets:
            source, target, protocol = HeaderReader(thorough=False).read(RAW_IP, data)
            payload = data[_ip_header_bytes(data) + _UDP_HEADER_BYTES :]
            if protocol == socket.IPPROTO_UDP and target.port == _TFTP_PORT:
                self._by_port[source.port] = _tftp
            elif protocol == socket.IPPROTO_UDP and _QUIC_START.match(payload):
                self._by_port[target.port] = _quic

    def describe(self, data: bytes) -> str:
        from scapy.layers.inet import IP, TCP, UDP
        from scapy.layers.inet6 import IPv6

        words = "IP packet"
        with contextlib.suppress(Exception):  # on a malformed packet, scapy may raise anything
            packet = IP(data) if _is_ipv4(data) else IPv6(data)
            layer = packet.payload
            if isinstance(layer, TCP):
                return _tcp(layer, layer.original[_WORD_BYTES * layer.dataofs :])
            if not isinstance(layer, UDP):
                return _other(packet)
            payload = layer.original[_UDP_HEADER_BYTES:]
            words = "UDP" + (_text(payload) or f" {layer.sport} → {layer.dport}")
            if dissector := self._by_port.get(layer.dport) or self._by_port.get(layer.sport):
                return dissector(payload)
        return words


def _is_ipv4(data: bytes) -> bool:
    return data[0] >> 4 == 4


def _ip_header_bytes(data: bytes) -> int:
    return _WORD_BYTES * (data[0] & 0x0F) if _is_ipv4(data) else _IPV6_HEADER_BYTES


def _other(packet: Any) -> str:
    if getattr(packet, "frag", 0):
        return "IP fragment"
    if packet.payload.name == "ICMP":
        return str(packet.payload.sprintf("ICMP %type%"))
    return str(packet.payload.name if packet.payload.name != "Raw" else packet.name)


def _text(payload: bytes) -> str:
    """Its start in quotes, if it is text."""
    start = payload.rstrip()[:_SHOWN_CHARACTERS]
    if not re.fullmatch(rb"[ -~\t\r\n]+", start):
        return ""
    shown = start.decode().splitlines()[0]
    return f' "{shown}{"…" if len(payload.rstrip()) > len(shown) else ""}"'


def _tcp(layer: Any, payload: bytes) -> str:
    if not payload:
        return "TCP " + "-".join(name for flag, name in _TCP_FLAGS.items() if flag in layer.flags)
    if http := _HTTP.match(payload):
        return f"HTTP {(http[1] or http[2])[:_SHOWN_CHARACTERS].decode(errors='replace')}"
    if tls := _TLS.match(payload):
        record = _TLS_RECORDS[ord(tls["record"])]
        if record == "Handshake":
            record = _TLS_HELLOS.get(ord(tls["message"]), record)
        return f"TLS {record}"
    return f"TCP data{' with FIN' if 'F' in layer.flags else ''}{_text(payload)}"


def _dns(payload: bytes) -> str:
    from scapy.layers.dns import DNS

    message = DNS(payload)
    words = ["DNS", "response" if message.qr else "query"]
    for question in message.qd[:1]:
        words += question.sprintf("%qtype%"), question.qname.decode().rstrip(".")
    if message.rcode:
        words.append(message.sprintf("(%rcode%)"))
    return " ".join(words)


def _tftp(payload: bytes) -> str:
    kind = _TFTP_CODES[int.from_bytes(payload[:2])]
    body = payload[2:]
    if kind in ("data", "ACK"):
        return f"TFTP {kind}, block {int.from_bytes(body[:2])}"
    if kind == "error":
        body = body[2:]  # its code comes before its message
    text = body.partition(b"\0")[0]
    return f"TFTP {kind}{_text(text)}"


def _coap(payload: bytes) -> str:
    kind = _COAP_TYPES[payload[0] >> 4 & 0b11]
    code_class = payload[1] >> 5
    detail = payload[1] & 0b11111
    code = f"{code_class}.{detail:02}" if code_class else _COAP_METHODS[detail]
    return f"CoAP {kind} {code}, MID {int.from_bytes(payload[2:4])}"


def _quic(payload: bytes) -> str:
    has_long_header = payload[0] & 0x80
    if not has_long_header:
        return "QUIC protected payload"
    return f"QUIC {_QUIC_TYPES[payload[0] >> 4 & 0b11]}"
