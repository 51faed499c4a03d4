"""The near end of a tunnel: clients' datagrams become the packets."""

from collections import OrderedDict, deque
from collections.abc import Callable

from emulator import limits
from emulator.net.address import SocketAddress
from emulator.net.frames import Offer
from emulator.net.messages import Terms
from emulator.net.shell import Handler

from .protocol import Sender

_REPORT_GAP_NS = 20_000_000


class Inlet:
    """`start` has the clients' datagrams passed to a handler; `send` answers a client;
    `overflowed` counts those that came faster than they could be read.
    """

    is_tunnel = True

    def __init__(
        self,
        queue_limit: int,
        start: Callable[[Handler], None],
        send: Callable[[bytes, object], None],
        overflowed: Callable[[], int],
    ) -> None:
        self._queue_limit, self._start, self._send = queue_limit, start, send
        self._overflowed = overflowed
        self._offered: deque[tuple[bytes, int]] = deque()
        self._waiting: dict[int, tuple[bytes, int]] = {}
        self._flows: OrderedDict[SocketAddress, int] = OrderedDict()
        self._clients: dict[int, SocketAddress] = {}
        self._counts = dict.fromkeys(("clients", "dropped_packets", "refused_packets"), 0)
        self._report_at = 0

    def open(self, sender: Sender, terms: Terms) -> None:
        self._sender = sender
        self._longest = max(terms.lengths, default=limits.PACKET_BYTES)
        self._start(self.take)

    def take(self, data: bytes, client: SocketAddress, now: int) -> None:
        if len(data) > self._longest:
            why = f"refused a datagram of {len(data)} bytes: the longest length is {self._longest}"
            self._lose("refused_packets", why, now)
        elif len(self._offered) + len(self._waiting) >= self._queue_limit:
            why = f"the queue is at its limit of {self._queue_limit:,} packets; dropping datagrams"
            self._lose("dropped_packets", why, now)
        else:
            self._offered.append((data, self._flow(client)))
            self._sender.jammer.channel.send(Offer(len(data)))

    def _lose(self, counter: str, why: str, now: int) -> None:
        self._counts[counter] += 1
        if self._counts[counter] == 1:
            self._sender.host.warn(why)
        if now >= self._report_at:
            self._report_at = now + _REPORT_GAP_NS
            self._sender.report()

    def _flow(self, client: SocketAddress) -> int:
        if client in self._flows:
            self._flows.move_to_end(client)
            return self._flows[client]
        if len(self._flows) >= limits.TUNNEL_CLIENTS:
            del self._clients[self._flows.popitem(last=False)[1]]
        self._counts["clients"] += 1
        flow = self._flows[client] = self._counts["clients"] % 2**32
        self._clients[flow] = client
        return flow

    def arrived(self, packet: int) -> None:
        if not self._offered:
            raise self._sender.jammer.violation("an arrival that no client sent")
        self._waiting[packet] = self._offered.popleft()

    def load(self, packet: int, length: int) -> tuple[bytes, int, int]:
        data, flow = self._waiting[packet]
        return data.ljust(length, b"\0"), len(data), flow

    def delivered(self, packet: int) -> None:
        del self._waiting[packet]

    def reply(self, flow: int, data: bytes) -> None:
        if flow in self._clients:
            self._send(data, self._clients[flow])

    def counts(self) -> dict[str, int]:
        dropped = self._counts["dropped_packets"] + self._overflowed()
        return {**self._counts, "dropped_packets": dropped, "queue_limit": self._queue_limit}
