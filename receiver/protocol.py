"""The receiver: it holds the receiving end of the link, and in a tunnel returns the replies."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from emulator.endpoints.application import Datagram
from emulator.endpoints.participant import Endpoint
from emulator.endpoints.receiving import Consumer
from emulator.endpoints.station import Station
from emulator.errors import InputError
from emulator.runtime.clock import LinkClock
from emulator.runtime.role import RoleHost
from emulator.wire.batch import Replies
from emulator.wire.datagram import Envelope, Hop
from emulator.wire.messages import Ready, Terms


class Receiver(Station):
    """The role that receives on the forward link, and sends whatever goes back.

    Args:
        consumers: Each is given every delivery of the forward link.
    """

    name = "receiver"
    hop = Hop.FROM_RECEIVER

    def __init__(
        self,
        host: RoleHost,
        envelope: Envelope,
        *,
        consumers: Sequence[Consumer] = (),
        **options: Any,
    ) -> None:
        super().__init__(host, envelope, **options)
        self._consumers = consumers
        self._replies_are_clear = False
        self._missed_replies = 0

    def join(self, terms: Terms, ready: Ready) -> list[Endpoint]:
        if terms.tunnel != (self.application is not None):
            raise InputError("a tunnel needs --tunnel on the jammer and --to on the receiver")
        forward = self.receiving_end(terms, self._consumers)
        if terms.returning is not None:
            return [forward, self.sending_end(terms.returning, ready)]
        if self.application is not None:
            self._replies_are_clear = True
            self.application.start(partial(self._reply, forward.clock))
        return [forward]

    def _reply(self, clock: LinkClock, datagrams: list[Datagram]) -> None:
        """Send the server's answers back through the tunnel, unjammed."""
        if self.jammer.stream.congested:
            self._missed_replies += len(datagrams)
        elif datagrams:
            time_of = clock.latest_link_time
            self.jammer.send(Replies([(flow, data, time_of(at)) for flow, data, at in datagrams]))

    def counts(self) -> dict[str, int]:
        if self.application is None:
            return super().counts()
        missed = self._missed_replies
        strays = 0
        if self._replies_are_clear:
            missed += self.application.overflowed
            strays = self.application.turned_away
        return super().counts() | {
            "dropped_replies": missed + strays,
            "missed_replies": missed,
            "undeliverable_packets": self.application.undeliverable,
        }
