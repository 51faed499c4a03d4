"""What a network has besides its link, checked once for the command line and for Python."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from emulator.errors import InputError
from emulator.netns.forwarding import ForwardedPort, parse_ports

Command = str | Sequence[str | os.PathLike[str]]
"""Text is run by the shell."""


@dataclass(frozen=True)
class NetworkOptions:
    servers: Sequence[Command]
    """They start in turn on the far host, before link time 0."""
    wait_s: float
    ports: set[ForwardedPort]
    server_options: Mapping[str, Any] = field(default_factory=dict)
    """Those of `subprocess.Popen`, for each of `servers`."""
    warn: Callable[[str], None] = warnings.warn


def network_options(
    *, server: str | Iterable[Command], wait: float, forward: int | str | Iterable[int | str]
) -> NetworkOptions:
    """The arguments are named as the flags and keywords are. Raises `InputError`."""
    return NetworkOptions(_commands(server), wait, parse_ports(_several(forward)))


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
