"""A tunnel's replies where there is no return link: no jam hits them, but they take the delay."""

from emulator.endpoints.application import Application
from emulator.endpoints.delay_line import DelayLine
from emulator.wire.frames import Reply

_MOST_BYTES = 2**28
_OVERHEAD_BYTES = 200
"""No rate limits the replies, so the memory that they hold during the delay needs a bound."""


class ClearReplies:
    def __init__(self, clients: Application, delay_ns: int) -> None:
        self._clients, self._delay_ns = clients, delay_ns
        self._on_their_way: DelayLine[Reply] = DelayLine()
        self.dropped = 0

    @property
    def drained(self) -> bool:
        return not self._on_their_way

    def take(self, reply: Reply, now: int) -> None:
        if self._on_their_way.bytes > _MOST_BYTES:
            self.dropped += 1
        else:
            self._on_their_way.add(now + self._delay_ns, len(reply.data) + _OVERHEAD_BYTES, reply)

    def poll(self, now: int) -> float:
        for _, reply in self._on_their_way.take(now):
            self._clients.deliver(reply.data, reply.flow)
        return self._on_their_way.deadline
