"""Which packets of a capture to take."""

import ipaddress
import re
from collections.abc import Callable
from dataclasses import dataclass

from emulator.errors import suggest
from emulator.inputs.captures.five_tuple import FiveTuple, FlowEnd

Match = Callable[[FlowEnd], bool]
_PROTOCOLS = {
    "icmp": (1, 58),
    "tcp": (6,),
    "udp": (17,),
    "gre": (47,),
    "esp": (50,),
    "sctp": (132,),
}


def end_matching(value: object) -> Match:
    """Make a test of a flow's end from an IP address (and port), a network or a MAC address."""
    text = str(value).strip()
    if re.fullmatch(r"([0-9a-fA-F]{2}[:-]){5}[0-9a-fA-F]{2}", text):
        mac = bytes.fromhex(re.sub("[:-]", "", text))
        return lambda end: mac in (end.mac, end.radio)
    with_port = re.fullmatch(r"(?:\[(.*)\]|([^:]*)):([0-9]{1,5})", text)
    host, port = (with_port[1] or with_port[2], int(with_port[3])) if with_port else (text, None)
    try:
        network = ipaddress.ip_network(host or "", strict=False)
    except ValueError:
        raise ValueError(
            f'cannot read {value!r}; write it like "10.0.0.1", "10.0.0.1:53", "10.0.0.0/24", '
            '"[::1]:53" or "02:00:00:00:00:01"'
        ) from None
    first, last = network.network_address.packed, network.broadcast_address.packed
    return lambda end: (
        len(end.ip) == len(first) and first <= end.ip <= last and port in (None, end.port)
    )


def protocol_numbers(value: object) -> tuple[int, ...]:
    if type(value) is int and 0 <= value <= 255:
        return (value,)
    if (name := str(value).lower()) not in _PROTOCOLS:
        raise ValueError(
            f"{value!r} is not an IP protocol or its number; {suggest(name, _PROTOCOLS)}"
        )
    return _PROTOCOLS[name]


@dataclass(frozen=True)
class Selection:
    """The conditions for taking a packet. It must meet every one that is given."""

    source: Match | None = None
    destination: Match | None = None
    port: int | None = None
    """A port that either the source or the destination must have."""
    protocol: tuple[int, ...] | None = None

    def takes(self, headers: FiveTuple) -> bool:
        return (
            (self.source is None or self.source(headers.source))
            and (self.destination is None or self.destination(headers.destination))
            and (self.port is None or self.port in (headers.source.port, headers.destination.port))
            and (self.protocol is None or headers.protocol in self.protocol)
        )
