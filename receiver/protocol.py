"""The receiver: it holds the receiving end of the link, and in a tunnel returns the replies."""

from collections.abc import Sequence

from emulator.direction.application import Application
from emulator.direction.receiving import Consumer, ReceivingEnd
from emulator.errors import InputError
from emulator.net.client import Client, Endpoint
from emulator.net.datagram import Envelope, Hop
from emulator.net.frames import Reply
from emulator.net.messages import Ready, Terms
from emulator.net.role import Host


class Receiver(Client):
    """
    Args:
        consumers: Each is given every delivery.
        server: In a tunnel, the software that the packets are for.
    """

    name = "receiver"
    hop = Hop.FROM_RECEIVER

    def __init__(
        self,
        host: Host,
        envelope: Envelope,
        *,
        loopback: bool,
        consumers: Sequence[Consumer] = (),
        server: Application | None = None,
    ) -> None:
        super().__init__(host, envelope, loopback=loopback)
        self._consumers, self._server = list(consumers), server
        self._dropped_replies = 0

    def join(self, terms: Terms, ready: Ready) -> list[Endpoint]:
        if terms.tunnel != (self._server is not None):
            raise InputError("a tunnel needs --tunnel on the jammer and --to on the receiver")
        if (server := self._server) is not None:
            server.start(self._reply)
            self._consumers.insert(0, lambda delivery: server.deliver(delivery.data, delivery.flow))
        self._end = ReceivingEnd(self.jammer, self.clock, self.lag, self._consumers)
        return [self._end]

    def _reply(self, data: bytes, flow: int) -> None:
        """Send the server's answer back through the tunnel, unjammed."""
        if self.jammer.stream.congested:
            self._dropped_replies += 1
        else:
            self.jammer.tell(Reply(flow, data))

    def counts(self) -> dict[str, int]:
        unread = 0 if self._server is None else self._server.overflowed
        return self._end.counts() | {"dropped_replies": self._dropped_replies + unread}
