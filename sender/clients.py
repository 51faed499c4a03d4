"""The near end of a tunnel: one UDP socket, to which any number of clients send."""

import socket
from collections import OrderedDict

from emulator import limits
from emulator.direction.application import Take
from emulator.net.address import SocketAddress, overflowed
from emulator.net.shell import Shell, send


class Clients:
    """Gives each client's address a flow number, by which its replies find their way back."""

    def __init__(self, sock: socket.socket, shell: Shell) -> None:
        self._sock, self._shell = sock, shell
        self.flows = 0
        self._flow_of: OrderedDict[SocketAddress, int] = OrderedDict()  # most recent last
        self._address_of: dict[int, SocketAddress] = {}

    @property
    def overflowed(self) -> int:
        return overflowed(self._sock)

    def start(self, take: Take) -> None:
        self._shell.watch(self._sock, lambda data, client, _: take(data, self._flow(client)))

    def deliver(self, data: bytes, flow: int) -> None:
        if flow in self._address_of:
            send(self._sock, data, self._address_of[flow])

    def _flow(self, client: SocketAddress) -> int:
        if client in self._flow_of:
            self._flow_of.move_to_end(client)
            return self._flow_of[client]
        if len(self._flow_of) >= limits.TUNNEL_CLIENTS:
            del self._address_of[self._flow_of.popitem(last=False)[1]]
        self.flows += 1
        flow = self._flow_of[client] = self.flows % 2**32
        self._address_of[flow] = client
        return flow
