"""Says in a few words what an IP packet is, as a packet analyser's list would."""

import contextlib
import logging
import re
import socket
from collections.abc import Callable, Iterable
from typing import Any

from emulator.inputs.captures.five_tuple import RAW_IP, HeaderReader

_SHOWN_CHARACTERS = 32
_TCP_FLAGS = {"S": "SYN", "F": "FIN", "R": "RST", "A": "ACK"}
_TLS_RECORDS = {20: "Change Cipher Spec", 21: "Alert", 22: "Handshake", 23: "Application Data"}
_TLS_HELLOS = {1: "Client Hello", 2: "Server Hello"}
_HTTP = re.compile(rb"([A-Z]+ \S+) HTTP/1\.[01]\r\n|HTTP/1\.[01] ([ -~]+)\r\n")
_QUIC_START = re.compile(rb"[\xc0-\xcf]\0\0\0\x01.{1195}", re.DOTALL)
"""An Initial packet of version 1, which a client pads to 1,200 bytes."""
_QUIC_TYPES = ("Initial", "0-RTT", "Handshake", "Retry")
_TFTP_CODES = {1: "read request", 2: "write request", 3: "data", 4: "ACK", 5: "error", 6: "OACK"}
_COAP_TYPES = ("CON", "NON", "ACK", "RST")
_COAP_METHODS = ("empty", "GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH")

_Dissector = Callable[[bytes], str]


class Describer:
    """For the packets of one run. It needs them all, since a flow's start tells TFTP and QUIC."""

    def __init__(self, packets: Iterable[bytes]) -> None:
        logging.getLogger("scapy").setLevel(logging.ERROR)
        self._by_port: dict[int | None, _Dissector] = {53: _dns, 5353: _dns, 69: _tftp, 5683: _coap}
        for data in packets:
            source, target, protocol = HeaderReader(thorough=False).read(RAW_IP, data)
            payload = data[8 + (4 * (data[0] & 15) if data[0] >> 4 == 4 else 40) :]
            if protocol == socket.IPPROTO_UDP and target.port == 69:
                self._by_port[source.port] = _tftp
            elif protocol == socket.IPPROTO_UDP and _QUIC_START.match(payload):
                self._by_port[target.port] = _quic

    def describe(self, data: bytes) -> str:
        from scapy.layers.inet import IP, TCP, UDP
        from scapy.layers.inet6 import IPv6

        words = "IP packet"
        with contextlib.suppress(Exception):  # on a malformed packet, scapy's are of any kind
            packet = (IP if data[0] >> 4 == 4 else IPv6)(data)
            layer = packet.payload
            if isinstance(layer, TCP):
                return _tcp(layer, layer.original[4 * layer.dataofs :])
            if not isinstance(layer, UDP):
                return _other(packet)
            payload = layer.original[8:]
            words = "UDP" + (_text(payload) or f" {layer.sport} → {layer.dport}")
            if dissector := self._by_port.get(layer.dport) or self._by_port.get(layer.sport):
                return dissector(payload)
        return words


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
    if len(payload) > 5 and payload[0] in _TLS_RECORDS and payload[1] == 3 and payload[2] < 5:
        hello = payload[0] == 22 and _TLS_HELLOS.get(payload[5])
        return f"TLS {hello or _TLS_RECORDS[payload[0]]}"
    return f"TCP data{' with FIN' if 'F' in layer.flags else ''}{_text(payload)}"


def _dns(payload: bytes) -> str:
    from scapy.layers.dns import DNS

    message = DNS(payload)
    words = ["DNS", "response" if message.qr else "query"]
    for question in message.qd[:1]:
        words += question.sprintf("%qtype%"), question.qname.decode().rstrip(".")
    return " ".join(words + [message.sprintf("(%rcode%)")] * bool(message.rcode))


def _tftp(payload: bytes) -> str:
    code = int.from_bytes(payload[:2])
    if code in (3, 4):
        return f"TFTP {_TFTP_CODES[code]}, block {int.from_bytes(payload[2:4])}"
    text = payload[4 if code == 5 else 2 :].partition(b"\0")[0]
    return f"TFTP {_TFTP_CODES[code]}{_text(text)}"


def _coap(payload: bytes) -> str:
    group, detail = divmod(payload[1], 32)
    code = f"{group}.{detail:02}" if group else _COAP_METHODS[detail]
    return f"CoAP {_COAP_TYPES[payload[0] >> 4 & 3]} {code}, MID {int.from_bytes(payload[2:4])}"


def _quic(payload: bytes) -> str:
    return f"QUIC {_QUIC_TYPES[payload[0] >> 4 & 3] if payload[0] >> 7 else 'protected payload'}"
