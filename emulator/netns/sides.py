"""The addresses of the two sides. Both ranges are reserved for documentation."""

from typing import NamedTuple


class Side(NamedTuple):
    name: str
    address: str
    address6: str


NEAR = Side("near", "192.0.2.1", "2001:db8::1")
FAR = Side("far", "192.0.2.2", "2001:db8::2")
PREFIX, PREFIX6 = 30, 126
BROADCAST = "192.0.2.3"
WIRES = "wires"
"""Names the third namespace, which has the other end of each host's veth pair."""
