"""What the relay is to do with one socket. It is apart from the relay, which imports trio."""

import socket
from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.runtime.address import Address


class Route(NamedTuple):
    listener: socket.socket
    targets: Sequence[Address]
    """The first that does not refuse is used."""
    warning: str | None = None
    """For the user, if all of them refuse."""
    new_socket: Callable[[int, int], socket.socket] = socket.socket
    """Makes a socket, from its family and type, in the namespace where the targets are."""
