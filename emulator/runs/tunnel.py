"""A jammed path for an application's own datagrams."""

import ipaddress
import os
import socket
from typing import Unpack

from emulator.errors import InputError
from emulator.runs.launcher import Launch, capture_arguments
from emulator.runs.open_link import Opening, OpenLink, wait_until_running
from emulator.runtime.address import Address, SocketAddress, parse_address
from emulator.scenario.setup import Setup


def _would_hear(listener: Address, target: Address) -> bool:
    """Whether a socket on the first address gets what is sent to the second."""
    if listener.port != target.port:
        return False
    ours, theirs = (ipaddress.ip_address(address.host) for address in (listener, target))
    ours, theirs = (getattr(host, "ipv4_mapped", None) or host for host in (ours, theirs))
    if theirs.is_unspecified:  # the system sends that to loopback
        theirs = ipaddress.ip_address("127.0.0.1" if theirs.version == 4 else "::1")
    if not ours.is_unspecified:
        return ours == theirs
    return theirs.version <= ours.version and _is_ours(Address(str(theirs), 0))


def _is_ours(address: Address) -> bool:
    try:
        with socket.socket(address.family, socket.SOCK_DGRAM) as sock:
            sock.bind(address.for_socket)
    except OSError:
        return False
    return True


class Tunnel(OpenLink):
    """Open it with `with` or `async with`; `jamlink.tunnel` makes one."""

    address: Address
    """Where clients send to."""
    _noun = "tunnel"

    def __init__(
        self,
        setup: Setup,
        to: str | SocketAddress,
        listen: str | SocketAddress,
        *,
        queue_limit: object = None,
        pcap: str | os.PathLike[str] | None = None,
        **common: Unpack[Opening],
    ) -> None:
        super().__init__(setup, **common)
        self._target, near = parse_address(to), parse_address(listen, any_port=True)
        if _would_hear(near, self._target):
            raise InputError(
                f"the tunnel would send to itself at {self._target}; listen on another port"
            )
        limit = [f"--queue-limit={queue_limit}"] if type(queue_limit) is int else []
        self._arguments = {
            "jammer": ["--tunnel", *capture_arguments(pcap, force=self._force)],
            "sender": [f"--listen={near}", *limit],
            "receiver": [f"--to={self._target}", *limit],
        }

    def _start(self) -> None:
        self._launch = Launch(
            self._setup, self.directory, listen=self._listen, arguments=self._arguments
        )
        self.address = self._launch.__enter__().listening("sender")
        wait_until_running(self._launch)
