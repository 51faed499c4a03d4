"""The sender: it holds the sending end of the link, and with it the queue and the policy."""

from emulator.endpoints.participant import Endpoint
from emulator.endpoints.station import Station
from emulator.errors import InputError
from emulator.wire.batch import Replies
from emulator.wire.datagram import Hop
from emulator.wire.messages import Ready, Terms

from .replies import ClearReplies


class Sender(Station):
    """The role that sends on the forward link, and receives whatever comes back."""

    name = "sender"
    hop = Hop.FROM_SENDER
    _replies: ClearReplies | None = None

    def join(self, terms: Terms, ready: Ready) -> list[Endpoint]:
        if terms.tunnel != (self.application is not None):
            raise InputError("a tunnel needs --tunnel on the jammer and --listen on the sender")
        forward = self.sending_end(terms, ready)
        if terms.returning is not None:
            return [forward, self.receiving_end(terms.returning)]
        if self.application is not None:
            self._replies = ClearReplies(
                self.application, forward.clock, self.rules_in(terms).delay
            )
            self.jammer.handlers[Replies] = self._replies.take
        return [forward]

    def poll(self, now: int) -> float:
        if self._replies is None:
            return super().poll(now)
        due = self._replies.poll(now)
        deadline = super().poll(now)
        self.punctual_at = due
        return min(due, deadline)

    @property
    def drained(self) -> bool:
        return super().drained and (self._replies is None or self._replies.drained)

    def counts(self) -> dict[str, int]:
        if self.application is None:
            return super().counts()
        missed = self._replies.dropped if self._replies else 0
        dropped = self.application.undeliverable + missed
        return super().counts() | {"dropped_replies": dropped, "missed_replies": missed}
