"""Makes chosen ports of the machine's loopback reachable from within the namespaces."""

import contextlib
import os
import re
import select
import socket
import threading
from collections.abc import Collection, Iterable
from functools import partial

from emulator import limits
from emulator.errors import InputError
from emulator.netns.pair import NamespacePair
from emulator.netns.route import Route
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
        if match is None or not 1 <= int(match[1]) <= limits.PORT:
            raise InputError(f"cannot forward {value!r}; give a port such as 8080, or 53/udp")
        port, protocol = match.groups()
        kinds = [_KINDS[protocol]] if protocol else list(_KINDS.values())
        ports |= {(int(port), kind) for kind in kinds}
    return ports


def check_for_localhost(ports: Collection[ForwardedPort]) -> None:
    if not ports:
        raise InputError("localhost: it applies to forwarded ports, so add one with --forward")
    port = parse_address(DEFAULT_JAMMER).port
    if (port, socket.SOCK_DGRAM) in ports:
        raise InputError(f"localhost: `jamlink ctl` has UDP port {port} there; forward {port}/tcp")


class Forwarding:
    """The relay into and out of the namespaces, on its own thread. Call `close` in any case."""

    def __init__(self, pair: NamespacePair) -> None:
        self._pair = pair
        self._routes: list[Route] = []
        self._thread: threading.Thread | None = None
        self._stopped, self._stop = os.pipe()

    def start(self, ports: Iterable[ForwardedPort], jammer: Address, *, localhost: bool) -> None:
        """The `ports` appear at the far addresses, and the jammer where `jamlink ctl` looks for it.

        With `localhost`, the near host's loopback leads across the link to those ports too.
        """
        control = self._listen(NEAR, parse_address(DEFAULT_JAMMER), socket.SOCK_DGRAM)
        self._routes.append(Route(control, [jammer]))
        for port, kind in ports:
            self._offer(port, kind, localhost)
        self._thread = start_thread(self._relay, "jamlink relay")

    def _offer(self, port: int, kind: socket.SocketKind, localhost: bool) -> None:
        protocol = "TCP" if kind == socket.SOCK_STREAM else "UDP"
        warning = f"{protocol} port {port} is forwarded, but nothing on this machine listens on it"
        far = Address(FAR.address, port)
        far6 = Address(FAR.address6, port)
        loopback = Address("127.0.0.1", port)
        loopback6 = Address("::1", port)
        # A service may listen on only one of the two loopback addresses.
        self._routes.append(Route(self._listen(FAR, far, kind), [loopback, loopback6], warning))
        with contextlib.suppress(OSError):  # there is no IPv6
            self._routes.append(
                Route(self._listen(FAR, far6, kind), [loopback6, loopback], warning)
            )
        if localhost:
            across = partial(Route, targets=[far], new_socket=partial(self._pair.new_socket, NEAR))
            self._routes.append(across(self._listen(NEAR, loopback, kind)))
            with contextlib.suppress(OSError):
                self._routes.append(across(self._listen(NEAR, loopback6, kind)))

    def _listen(self, side: Side, at: Address, kind: socket.SocketKind) -> socket.socket:
        with contextlib.ExitStack() as on_failure:
            sock = on_failure.enter_context(self._pair.new_socket(side, at.family, kind))
            sock.bind(at)
            if kind == socket.SOCK_STREAM:
                sock.listen()
            else:
                widen_buffers(sock)
            on_failure.pop_all()
        return sock

    def _relay(self) -> None:
        """Start the relay at its first client. Most runs have none, and so never import trio."""
        anything = select.poll()
        for source in (self._stopped, *(route.listener.fileno() for route in self._routes)):
            anything.register(source, select.POLLIN)
        if self._stopped not in dict(anything.poll()):
            import trio

            from emulator.netns import relay

            trio.run(relay.serve, self._routes, self._stopped)

    def close(self) -> None:
        os.write(self._stop, b"!")
        if self._thread is not None:
            self._thread.join()
        for descriptor in (self._stop, self._stopped):
            os.close(descriptor)
        for route in self._routes:
            route.listener.close()
