"""Ports for the sockets that stand in for others, as a tunnel's do for its clients.

The port that the kernel would choose may have belonged to another socket a moment ago, such as a
client that closed before its reply came. That reply would then be taken for ours, and passed to the
wrong client. So these ports lie outside the kernel's range, and are used in turn.
"""

import contextlib
import functools
import itertools
import random
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

from emulator import limits
from emulator.runtime.address import Address, widen_buffers

_USUAL_RANGE = 49_152, 65_535
"""The range from which the kernels of macOS and Windows choose ports."""
_MOST_PORTS = 4096
_FIRST_PORT = 1024
_TRIES = 64


def spare_ports(lowest: int, highest: int) -> list[int]:
    """Ports outside the kernel's range. The high ones come first, since fewer services use them."""
    above, below = range(limits.PORT, highest, -1), range(lowest - 1, _FIRST_PORT - 1, -1)
    return [*above, *below][:_MOST_PORTS]


@functools.cache
def _in_turn() -> Iterator[int]:
    try:
        text = Path("/proc/sys/net/ipv4/ip_local_port_range").read_text()
        ports = spare_ports(*map(int, text.split()))
    except OSError:
        ports = spare_ports(*_USUAL_RANGE)
    random.SystemRandom().shuffle(ports)  # so that two tunnels do not follow each other
    return itertools.cycle(ports)


def spare_socket(
    at: Address, avoid: int = 0, new_socket: Callable[[int, int], socket.socket] = socket.socket
) -> socket.socket:
    """A UDP socket on the host of `at`. Raises `OSError`.

    `avoid` is the port of a server that may not be up yet. If no spare port is free, the kernel
    chooses after all.
    """
    with contextlib.ExitStack() as on_failure:
        sock = on_failure.enter_context(new_socket(at.family, socket.SOCK_DGRAM))
        sock.setblocking(False)
        widen_buffers(sock)
        for port in itertools.islice(_in_turn(), _TRIES):
            with contextlib.suppress(OSError):
                sock.bind(at._replace(port=port).for_socket)
                break
        else:
            sock.bind(at._replace(port=0).for_socket)
        if sock.getsockname()[1] == avoid:
            return spare_socket(at, avoid, new_socket)
        on_failure.pop_all()
    return sock
