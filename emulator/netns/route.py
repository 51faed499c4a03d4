"""What `forwarding` hands to `relay`. It is in neither, since `relay` is imported late."""

import socket
from collections.abc import Callable, Sequence
from typing import NamedTuple

from emulator.runtime.address import Address


class Route(NamedTuple):
    """A listening socket, and where the relay is to pass what arrives there."""

    listener: socket.socket
    targets: Sequence[Address]
    """The first that does not refuse is used."""
    warning: str | None = None
    """For the user, if all of them refuse."""
    new_socket: Callable[[int, int], socket.socket] = socket.socket
    """Makes a socket, from its family and type, in the namespace where the targets are."""
