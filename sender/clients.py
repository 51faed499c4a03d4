"""The near end of a tunnel: one UDP socket, to which any number of clients send.

When the server answers from another port, so do we, from a further socket. The client can then
tell the two apart, as TFTP needs.
"""

import socket
from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from emulator import limits
from emulator.endpoints.application import Application, Take
from emulator.link.units import counted
from emulator.runtime import ancillary
from emulator.runtime.address import SocketAddress, local_address, overflowed
from emulator.runtime.shell import Shell
from emulator.runtime.spare_ports import spare_socket
from emulator.wire import flows

_Client = tuple[SocketAddress, ancillary.Items]
"""Its address, and what makes a reply come from the address that it sent to."""


class Clients(Application):
    """The clients of a UDP tunnel. Each gets a number, by which its replies find their way back."""

    def __init__(self, sock: socket.socket, shell: Shell, warn: Callable[[str], None]) -> None:
        super().__init__(shell, warn)
        ancillary.enable(sock, tunnelled=True)
        self._sockets = {0: sock}  # by branch
        self._number_of: OrderedDict[_Client, int] = OrderedDict()  # most recent last
        self._client_of: dict[int, _Client] = {}
        self._latest_number = 0

    @property
    def overflowed(self) -> int:
        return sum(map(overflowed, self._sockets.values()))

    def start(self, take: Take) -> None:
        self._take = take
        self._watch(0)

    def _watch(self, branch: int) -> None:
        self._shell.watch(self._sockets[branch], partial(self._read, branch))

    def _read(self, branch: int) -> None:
        received = ancillary.receive_all(self._sockets[branch])
        datagrams = []
        times = ancillary.take_times(received)
        for (data, items, _, source), time in zip(received, times, strict=True):
            answer_from, traffic_class = ancillary.read(tuple(items))
            flow = self._number((source, answer_from)) | branch << flows.BRANCH_SHIFT
            datagrams.append((flow | traffic_class << flows.CLASS_SHIFT, data, time))
        self._take(datagrams)

    def deliver(self, flow: int, data: bytes) -> None:
        client = self._client_of.get(flow % flows.CLIENTS)
        if client is None:
            self._give_up("forgotten", f"only the latest {limits.TUNNEL_CLIENTS} are remembered")
            return
        try:
            sock = self._socket((flow >> flows.BRANCH_SHIFT) % flows.BRANCHES)
            ancillary.send(sock, data, *client, flow >> flows.CLASS_SHIFT)
        except OSError as error:
            self._give_up("refused", f"sending its {counted(len(data), 'byte')} failed: {error}")

    def _give_up(self, topic: str, why: str) -> None:
        self.undeliverable += 1
        self.warn_once(topic, f"a reply did not reach its client: {why}")

    def _socket(self, branch: int) -> socket.socket:
        if branch not in self._sockets:
            self._sockets[branch] = spare_socket(local_address(self._sockets[0]))
            ancillary.enable(self._sockets[branch], tunnelled=True)
            self._watch(branch)
        return self._sockets[branch]

    def _number(self, client: _Client) -> int:
        if client in self._number_of:
            self._number_of.move_to_end(client)
            return self._number_of[client]
        if len(self._number_of) >= limits.TUNNEL_CLIENTS:
            _, quietest = self._number_of.popitem(last=False)
            del self._client_of[quietest]
        self.flows += 1
        number = (self._latest_number + 1) % flows.CLIENTS
        while number in self._client_of:
            number = (number + 1) % flows.CLIENTS
        self._number_of[client] = number
        self._client_of[number] = client
        self._latest_number = number
        return number
