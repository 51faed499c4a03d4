"""What a network has besides its link, checked once for the command line and for Python."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from emulator import limits
from emulator.errors import InputError
from emulator.netns.forwarding import ForwardedPort, check_for_localhost, parse_ports
from emulator.netns.names import parse_names

LEAST_MTU = 68
"""The least that IPv4 allows, in bytes."""
_MOST_MTU = 9000

Command = str | Sequence[str | os.PathLike[str]]
"""Text is run by the shell."""


@dataclass(frozen=True)
class NetworkOptions:
    """The checked options of a network's two hosts."""

    servers: Sequence[Command]
    """They start in turn on the far host, before link time 0."""
    wait_s: float
    ports: set[ForwardedPort]
    localhost: bool
    """Whether the forwarded ports also answer on the near host's loopback."""
    names: Sequence[str]
    """Further names of the far host."""
    mtu: int | None
    server_options: Mapping[str, Any] = field(default_factory=dict)
    """Those of `subprocess.Popen`, for each of `servers`."""
    warn: Callable[[str], None] = warnings.warn


def network_options(
    *,
    server: str | Iterable[Command] = (),
    wait: float = limits.SERVER_WAIT_SECONDS,
    forward: int | str | Iterable[int | str] = (),
    localhost: bool = False,
    name: str | Iterable[str] = (),
    mtu: int | None = None,
) -> NetworkOptions:
    """Check the options, which are named as the flags and keywords are. Raises `InputError`."""
    ports = parse_ports(_several(forward))
    names = parse_names(_several(name))
    if localhost:
        check_for_localhost(ports)
    if mtu is not None and not (isinstance(mtu, int) and LEAST_MTU <= mtu <= _MOST_MTU):
        raise InputError(f"mtu: give a number from {LEAST_MTU} to {_MOST_MTU}, not {mtu!r}")
    return NetworkOptions(_commands(server), wait, ports, localhost, names, mtu)


def _several(given: object) -> list[Any]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _commands(given: str | Iterable[Command]) -> list[Command]:
    commands: list[Command] = _several(given)
    for command in commands:
        if not (command and isinstance(command, Sequence)) or str(command).startswith("-"):
            raise InputError(
                f"server: {command!r} is not a command; give each server as one text, "
                "or in Python as a list within the list"
            )
    return commands
