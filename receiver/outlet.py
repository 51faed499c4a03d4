"""The far end of a tunnel: delivered packets leave for the target."""

import socket
from collections import OrderedDict

from emulator import limits
from emulator.net.address import Address, connected_socket
from emulator.net.shell import Shell

from .protocol import Delivery, Receiver


class Outlet:
    """Each client gets a socket of its own, so that the target's replies can be told apart."""

    def __init__(self, target: Address, receiver: Receiver, shell: Shell) -> None:
        connected_socket(target).close()  # an unreachable target is bad input, not a failed run
        self._target, self._receiver, self._shell = target, receiver, shell
        self._sockets: OrderedDict[int, socket.socket] = OrderedDict()
        self._warned = False

    def __call__(self, delivery: Delivery) -> None:
        sock = self._socket(delivery.flow)
        try:
            try:
                sock.send(delivery.data)
            except ConnectionError:
                sock.send(delivery.data)  # that error was about an earlier datagram
        except OSError as error:
            if not self._warned:
                self._receiver.host.warn(f"cannot send to {self._target}: {error.strerror}")
            self._warned = True

    def _socket(self, flow: int) -> socket.socket:
        if flow in self._sockets:
            self._sockets.move_to_end(flow)
            return self._sockets[flow]
        if len(self._sockets) >= limits.TUNNEL_CLIENTS:
            self._shell.close(self._sockets.popitem(last=False)[1])
        sock = self._sockets[flow] = connected_socket(self._target)
        self._shell.watch(sock, lambda data, _source, _now: self._receiver.reply(flow, data))
        return sock
