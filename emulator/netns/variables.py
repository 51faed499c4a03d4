"""The environment of a program on one of the hosts."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from emulator.netns.sides import FAR, NEAR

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
