"""The far end of a tunnel: delivered packets leave for the target."""

import socket
from collections import OrderedDict

from emulator import limits
from emulator.net.address import Address, connected_socket, overflowed
from emulator.net.shell import Shell

from .protocol import Delivery, Receiver


class Outlet:
    """Each client gets a socket of its own, so that the target's replies can be told apart."""

    def __init__(self, target: Address, receiver: Receiver, shell: Shell) -> None:
        connected_socket(target).close()  # an unreachable target is bad input, not a failed run
        self._target, self._receiver, self._shell = target, receiver, shell
        self._sockets: OrderedDict[int, socket.socket] = OrderedDict()
        self._warned = False
        self._overflowed = 0  # at sockets that are closed by now

    def __call__(self, delivery: Delivery) -> None:
        sock = self._socket(delivery.flow)
        for _ in range(2):  # the first error may be about an earlier datagram
            try:
                sock.send(delivery.data)
            except OSError as error:
                self._warn(error)
            else:
                return

    def _warn(self, error: OSError) -> None:
        if not self._warned:
            self._receiver.host.warn(f"a datagram did not reach {self._target}: {error.strerror}")
        self._warned = True

    def lost_replies(self) -> int:
        return self._overflowed + sum(map(overflowed, self._sockets.values()))

    def _socket(self, flow: int) -> socket.socket:
        if flow in self._sockets:
            self._sockets.move_to_end(flow)
            return self._sockets[flow]
        if len(self._sockets) >= limits.TUNNEL_CLIENTS:
            _, quiet = self._sockets.popitem(last=False)
            self._overflowed += overflowed(quiet)
            self._shell.close(quiet)
        sock = self._sockets[flow] = connected_socket(self._target)
        self._shell.watch(
            sock, lambda data, _source, _now: self._receiver.reply(flow, data), self._warn
        )
        return sock
