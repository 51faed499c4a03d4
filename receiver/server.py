"""The far end of a tunnel: delivered packets leave for the server, and its replies come in."""

import contextlib
import errno
import socket
import sys
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from emulator import limits
from emulator.endpoints.application import Application, Take
from emulator.errors import RunError
from emulator.runtime import ancillary
from emulator.runtime.address import Address, connected_socket, local_address, overflowed
from emulator.runtime.shell import Shell
from emulator.runtime.spare_ports import spare_socket
from emulator.wire import flows

_RECEIVE_ERRORS = ((socket.IPPROTO_IP, 11), (socket.IPPROTO_IPV6, 25))
"""Linux's IP_RECVERR and IPV6_RECVERR, without which an unconnected socket hears of no error."""


@dataclass
class _Conversation:
    """One client, as the server sees it. Its socket is not connected, so any port can answer."""

    sock: socket.socket
    ports: dict[int, int] = field(default_factory=dict)
    """By branch, the server's other ports that have answered."""
    latest_branch: int = 0

    def branch_of(self, port: int) -> int:
        """The branch of one of the server's other ports. If all are taken, it gets the oldest."""
        for branch, known in self.ports.items():
            if known == port:
                return branch
        self.latest_branch = self.latest_branch % (flows.BRANCHES - 1) + 1
        self.ports[self.latest_branch] = port
        return self.latest_branch


class Server(Application):
    """The server of a UDP tunnel.

    Each client gets a socket of its own, so that the server's replies can be told apart.
    """

    def __init__(self, address: Address, shell: Shell, warn: Callable[[str], None]) -> None:
        super().__init__(shell, warn)
        with connected_socket(address) as probe:  # an unreachable server is bad input
            self._server = probe.getpeername()
            self._here = local_address(probe)
        self._name = address
        self._conversations: OrderedDict[int, _Conversation] = OrderedDict()  # most recent last
        self._overflowed_at_closed = 0

    @property
    def overflowed(self) -> int:
        at_open = sum(overflowed(one.sock) for one in self._conversations.values())
        return self._overflowed_at_closed + at_open

    def start(self, take: Take) -> None:
        self._take = take

    def deliver(self, flow: int, data: bytes) -> None:
        conversation, address = self._conversation(flow & flows.WITHOUT_CLASS)
        for _ in range(2):  # the first error may be about an earlier datagram
            try:
                ancillary.send(conversation.sock, data, address, (), flow >> flows.CLASS_SHIFT)
            except OSError as error:
                self._on_error(conversation.sock, error)
            else:
                return
        self.undeliverable += 1

    def _conversation(self, flow: int) -> tuple[_Conversation, tuple[object, ...]]:
        """The flow's conversation, which is opened if need be, and the address to send to."""
        branch, client = divmod(flow, flows.CLIENTS)
        known = self._conversations.get(client) if branch else None
        if known is not None and branch in known.ports:
            self._conversations.move_to_end(client)
            return known, (self._server[0], known.ports[branch], *self._server[2:])
        if flow not in self._conversations:
            self._open(flow)
        self._conversations.move_to_end(flow)
        return self._conversations[flow], self._server

    def _open(self, flow: int) -> None:
        if len(self._conversations) >= limits.TUNNEL_CLIENTS:
            _, quietest = self._conversations.popitem(last=False)
            self._overflowed_at_closed += overflowed(quietest.sock)
            self._shell.close(quietest.sock)
        self.flows += 1
        try:
            sock = spare_socket(self._here, avoid=self._server[1])
        except OSError as error:
            raise RunError(f"cannot open a socket for a new client: {error.strerror}") from None
        ancillary.enable(sock, tunnelled=True)
        if sys.platform == "linux":
            for level, option in _RECEIVE_ERRORS:
                with contextlib.suppress(OSError):
                    sock.setsockopt(level, option, 1)
        conversation = self._conversations[flow] = _Conversation(sock)
        self._shell.watch(sock, partial(self._read, flow, conversation))

    def _read(self, client: int, conversation: _Conversation) -> None:
        sock = conversation.sock
        replies = []
        received = ancillary.receive_all(sock, partial(self._on_error, sock))
        times = ancillary.take_times(received)
        for (data, items, _, source), time in zip(received, times, strict=True):
            if source[0] != self._server[0]:
                self.turned_away += 1
                why = f"turned away a reply from {source[0]}, which is not the host of {self._name}"
                self.warn_once("stranger", why)
                continue
            _, traffic_class = ancillary.read(tuple(items))
            flow = client | traffic_class << flows.CLASS_SHIFT
            if source[1] != self._server[1]:
                flow |= conversation.branch_of(source[1]) << flows.BRANCH_SHIFT
            replies.append((flow, data, time))
        self._take(replies)

    def _on_error(self, sock: socket.socket, error: OSError) -> None:
        if sys.platform == "linux":
            # The socket stays readable until its errors are read. Reading raises once none is left.
            with contextlib.suppress(OSError):
                while True:
                    sock.recvmsg(0, 0, socket.MSG_ERRQUEUE)
        topic = "too long" if error.errno == errno.EMSGSIZE else "unreachable"
        self.warn_once(topic, f"a datagram did not reach {self._name}: {error.strerror}")
