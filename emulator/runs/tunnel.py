"""A jammed path for an application's own datagrams."""

import ipaddress
import socket

from emulator.errors import InputError
from emulator.runs.launcher import Roles
from emulator.runs.life import Ends, Life, LifeOptions
from emulator.runs.open_link import OpenLink
from emulator.runtime.address import Address, SocketAddress, parse_address, unmapped


def _would_hear(listener: Address, target: Address) -> bool:
    """Whether a socket on the first address gets what is sent to the second."""
    if listener.port != target.port:
        return False
    ours, theirs = (unmapped(ipaddress.ip_address(address.host)) for address in (listener, target))
    if theirs.is_unspecified:  # the system sends that to loopback
        theirs = ipaddress.ip_address("127.0.0.1" if theirs.version == 4 else "::1")
    if not ours.is_unspecified:
        return ours == theirs
    return theirs.version <= ours.version and _is_ours(Address(str(theirs), 0))


def _is_ours(address: Address) -> bool:
    """Whether this machine has that address."""
    try:
        with socket.socket(address.family, socket.SOCK_DGRAM) as sock:
            sock.bind(address.for_socket)
    except OSError:
        return False
    return True


class Ports(Ends):
    """The ends of a tunnel: the port that clients send to, and the server's.

    `queue_limit` is the link option as it was given. The roles apply it if it counts packets.
    """

    noun = "tunnel"
    address: Address
    """Where clients send to."""

    def __init__(
        self, to: str | SocketAddress, listen: str | SocketAddress, queue_limit: object = None
    ) -> None:
        self.server = parse_address(to)
        self._listen = parse_address(listen, any_port=True)
        if _would_hear(self._listen, self.server):
            raise InputError(
                f"the tunnel would send to itself at {self.server}; listen on another port"
            )
        self._limit_arguments = [f"--queue-limit={queue_limit}"] if type(queue_limit) is int else []

    def prepare(self, roles: Roles, options: LifeOptions) -> None:
        super().prepare(roles, options)
        roles.options["jammer"].arguments.append("--tunnel")
        roles.options["sender"].arguments += [f"--listen={self._listen}", *self._limit_arguments]
        roles.options["receiver"].arguments += [f"--to={self.server}", *self._limit_arguments]

    def connect(self, roles: Roles) -> None:
        self.address = roles.listening("sender")


class Tunnel(OpenLink):
    """A live link in front of a UDP server.

    `jamlink.tunnel` makes one. Open it with `with` or `async with`.
    """

    def __init__(self, life: Life, ports: Ports) -> None:
        super().__init__(life)
        self._ports = ports

    @property
    def address(self) -> Address:
        """Where clients send to."""
        self._life.check_started()
        return self._ports.address
