"""The addresses of the two sides, and the environment that gives them to a program.

Both ranges of addresses are reserved for documentation.
"""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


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


_ADDRESSES = {
    "JAMLINK_NEAR": NEAR.address,
    "JAMLINK_FAR": FAR.address,
    "JAMLINK_NEAR6": NEAR.address6,
    "JAMLINK_FAR6": FAR.address6,
}
SCRATCH_VARIABLE = "JAMLINK_SCRATCH"
_PROXY_VARIABLE = re.compile(r"(?!no_)[a-z0-9]+_proxy", re.IGNORECASE)
_EXEMPTIONS = ("no_proxy", "NO_PROXY")


def environment_for(given: Mapping[Any, Any], far_names: Sequence[str]) -> dict[str, str]:
    """Add the hosts' addresses, and exempt the hosts from any proxy, which they cannot reach."""
    variables = {os.fsdecode(name): os.fsdecode(value) for name, value in given.items()}
    if any(_PROXY_VARIABLE.fullmatch(name) for name in variables):
        # Programs differ in which of the two spellings they read, so both get the whole list.
        both_lists = " ".join(variables.get(name, "") for name in _EXEMPTIONS)
        theirs = both_lists.replace(",", " ").split()
        loopback = "localhost", "127.0.0.1", "::1"
        hosts = [*theirs, *NEAR, *FAR, *far_names, *loopback]
        exempt = "*" if "*" in theirs else ",".join(dict.fromkeys(hosts))
        variables |= dict.fromkeys(_EXEMPTIONS, exempt)
    return variables | _ADDRESSES
