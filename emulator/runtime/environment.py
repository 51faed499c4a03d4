"""What a role takes from its environment: the shared key, and the protocol version to speak."""

import os
from pathlib import Path

from emulator.errors import InputError
from emulator.runtime.address import Address
from emulator.wire.datagram import VERSIONS

KEY_VARIABLE = "JAMLINK_KEY"
VERSION_VARIABLE = "JAMLINK_PROTOCOL"
_SHORTEST_KEY = 16


def newest_version() -> int:
    """The newest protocol version that this process is to speak."""
    given = os.environ.get(VERSION_VARIABLE, "").strip() or str(VERSIONS[-1])
    if given not in map(str, VERSIONS):
        raise InputError(f"{VERSION_VARIABLE} is {given!r}; use 1, 2 or 3, or leave it unset")
    return int(given)


def read_key(file: Path | None, jammer: Address) -> bytes | None:
    """The shared key, from a file or the environment. Beyond loopback there must be one."""
    try:
        key = file.read_bytes() if file else os.fsencode(os.environ.get(KEY_VARIABLE, ""))
    except OSError as error:
        raise InputError(f"cannot read the key file {file}: {error.strerror}") from None
    key = key.strip()
    how = "make one with: python -c 'import secrets; print(secrets.token_hex())'"
    if (file or key) and len(key) < _SHORTEST_KEY:
        raise InputError(f"the shared key is shorter than {_SHORTEST_KEY} bytes; {how}")
    if not key and not jammer.is_loopback:
        raise InputError(
            f"{jammer.host} is not a loopback address, so the roles need a shared key, "
            f"in {KEY_VARIABLE} or --key-file; {how}"
        )
    return key or None
