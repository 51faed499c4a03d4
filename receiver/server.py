"""The far end of a tunnel: delivered packets leave for the server, and its replies come in."""

import socket
from collections import OrderedDict
from collections.abc import Callable

from emulator import limits
from emulator.direction.application import Take
from emulator.net.address import Address, connected_socket, overflowed
from emulator.net.shell import Shell


class Server:
    """Each flow gets a socket of its own, so that the server's replies can be told apart."""

    def __init__(self, address: Address, shell: Shell, warn: Callable[[str], None]) -> None:
        connected_socket(address).close()  # an unreachable server is bad input, not a failed run
        self._address, self._shell, self._warn = address, shell, warn
        self.flows = 0
        self._sockets: OrderedDict[int, socket.socket] = OrderedDict()  # most recent last
        self._warned = False
        self._overflowed = 0  # at sockets that are closed by now

    @property
    def overflowed(self) -> int:
        return self._overflowed + sum(map(overflowed, self._sockets.values()))

    def start(self, take: Take) -> None:
        self._take = take

    def deliver(self, data: bytes, flow: int) -> None:
        sock = self._socket(flow)
        for _ in range(2):  # the first error may be about an earlier datagram
            try:
                sock.send(data)
            except OSError as error:
                self._on_error(error)
            else:
                return

    def _on_error(self, error: OSError) -> None:
        if not self._warned:
            self._warn(f"a datagram did not reach {self._address}: {error.strerror}")
        self._warned = True

    def _socket(self, flow: int) -> socket.socket:
        if flow in self._sockets:
            self._sockets.move_to_end(flow)
            return self._sockets[flow]
        if len(self._sockets) >= limits.TUNNEL_CLIENTS:
            _, quietest = self._sockets.popitem(last=False)
            self._overflowed += overflowed(quietest)
            self._shell.close(quietest)
        self.flows += 1
        sock = self._sockets[flow] = connected_socket(self._address)
        self._shell.watch(sock, lambda data, _source, _now: self._take(data, flow), self._on_error)
        return sock
