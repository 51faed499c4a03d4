"""Makes chosen ports of the host's loopback reachable from within the namespaces."""

import contextlib
import os
import re
import select
import socket
import threading
from collections.abc import Iterable

from emulator.errors import InputError
from emulator.netns.pair import NamespacePair
from emulator.netns.sides import FAR, NEAR, Side
from emulator.runtime.address import DEFAULT_JAMMER, Address, parse_address, widen_buffers
from emulator.runtime.threads import start_thread

ForwardedPort = tuple[int, socket.SocketKind]
_KINDS = {"tcp": socket.SOCK_STREAM, "udp": socket.SOCK_DGRAM}


def parse_ports(given: Iterable[int | str]) -> set[ForwardedPort]:
    """Each is a port for both protocols, or like "53/udp" for one."""
    ports: set[ForwardedPort] = set()
    for value in given:
        match = re.fullmatch(r"([0-9]{1,5})(?:/(tcp|udp))?", str(value).strip().lower())
        if match is None or not 1 <= int(match[1]) < 65_536:
            raise InputError(f"cannot forward {value!r}; give a port such as 8080, or 53/udp")
        ports |= {
            (int(match[1]), kind) for name, kind in _KINDS.items() if match[2] in (None, name)
        }
    return ports


class Forwarding:
    """The `ports` appear at the far addresses, and the jammer where `jamlink ctl` looks for it."""

    def __init__(
        self, pair: NamespacePair, ports: Iterable[ForwardedPort], jammer: Address
    ) -> None:
        self._pair = pair
        self._routes: list[tuple[socket.socket, Address]] = []
        self._listen(NEAR, parse_address(DEFAULT_JAMMER), socket.SOCK_DGRAM, jammer)
        for port, kind in ports:
            self._listen(FAR, Address(FAR.address, port), kind, Address("127.0.0.1", port))
            with contextlib.suppress(OSError):  # there is no IPv6
                self._listen(FAR, Address(FAR.address6, port), kind, Address("::1", port))
        self._stopped, self._stop = os.pipe()
        self._thread: threading.Thread = start_thread(self._relay, "jamlink relay")

    def _listen(self, side: Side, at: Address, kind: socket.SocketKind, target: Address) -> None:
        sock = self._pair.new_socket(side, at.family, kind)
        sock.bind(at)
        if kind == socket.SOCK_STREAM:
            sock.listen()
        else:
            widen_buffers(sock)
        self._routes.append((sock, target))

    def _relay(self) -> None:
        """Most runs never use it, and need not wait for trio to be imported."""
        anything = select.poll()
        for source in (self._stopped, *(sock.fileno() for sock, _ in self._routes)):
            anything.register(source, select.POLLIN)
        if self._stopped not in dict(anything.poll()):
            import trio

            from emulator.netns import relay

            trio.run(relay.serve, self._routes, self._stopped)

    def close(self) -> None:
        os.write(self._stop, b"!")
        self._thread.join()
        for descriptor in (self._stop, self._stopped):
            os.close(descriptor)
        for sock, _ in self._routes:
            sock.close()
