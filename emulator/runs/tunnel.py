"""A jammed path for an application's own datagrams."""

import ipaddress
import os
import socket
from dataclasses import replace

from emulator.errors import InputError
from emulator.runs.launcher import Launch, capture_arguments
from emulator.runs.link_options import LinkOptions
from emulator.runs.open_link import OpenLink, wait_until_running
from emulator.runtime.address import Address, SocketAddress, parse_address
from emulator.scenario.scenario import Scenario
from emulator.scenario.setup import Setup


def tunnel_scenario(scenario: Scenario | None, options: LinkOptions) -> Scenario:
    """The sender applies a limit in packets, as any format allows, unless the scenario has one."""
    has_limit = scenario is not None and "queue_limit" in scenario.tables.get("link", {})
    if not (has_limit or isinstance(options.queue_limit, str)):
        options = replace(options, queue_limit=None)
    return options.applied_to(scenario, "tunnel")


def tunnel_arguments(
    to: str | SocketAddress,
    listen: str | SocketAddress,
    queue_limit: int | str | None,
    pcap: str | os.PathLike[str] | None,
    *,
    force: bool,
) -> dict[str, list[str]]:
    """What turns the three roles into a tunnel."""
    target, near = parse_address(to), parse_address(listen, any_port=True)
    if _would_hear(near, target):
        raise InputError(f"the tunnel would send to itself at {target}; listen on another port")
    limit = [] if isinstance(queue_limit, str | None) else [f"--queue-limit={queue_limit}"]
    return {
        "jammer": ["--tunnel", *capture_arguments(pcap, force=force)],
        "sender": [f"--listen={near}", *limit],
        "receiver": [f"--to={target}", *limit],
    }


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


def wait_until_open(launch: Launch) -> Address:
    """Where clients send to, once the link is running."""
    address = launch.listening("sender")
    wait_until_running(launch)
    return address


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
        queue_limit: int | str | None = None,
        out: str | os.PathLike[str] | None = None,
        force: bool = False,
        pcap: str | os.PathLike[str] | None = None,
        optimum_budget: float = 0,
    ) -> None:
        super().__init__(setup, out, force, optimum_budget)
        self._arguments = tunnel_arguments(to, listen, queue_limit, pcap, force=force)

    def _start(self) -> None:
        self._launch = Launch(self._setup, self.directory, arguments=self._arguments)
        self.address = wait_until_open(self._launch.__enter__())
