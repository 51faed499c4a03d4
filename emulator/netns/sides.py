"""The addresses of the two sides. Both ranges are reserved for documentation."""

from typing import NamedTuple


class Side(NamedTuple):
    """One of the two hosts."""

    name: str
    address: str
    address6: str


NEAR = Side("near", "192.0.2.1", "2001:db8::1")
FAR = Side("far", "192.0.2.2", "2001:db8::2")
PREFIX = 30
PREFIX6 = 126
"""The prefix lengths of networks with four addresses."""
BROADCAST = "192.0.2.3"
WIRES = "wires"
"""Names the third namespace, which has the other end of each host's veth pair."""
