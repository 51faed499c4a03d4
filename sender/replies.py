"""A tunnel's replies where there is no return link: no jam hits them, but they take the delay."""

import math

from emulator.endpoints.application import Application
from emulator.endpoints.delay_line import DelayLine
from emulator.runtime.clock import LinkClock
from emulator.wire.batch import Replies

_MOST_BYTES = 2**28
"""No rate limits the replies, so the memory that they hold during the delay needs a bound."""
_OVERHEAD_BYTES = 200
"""What each reply counts towards that bound, beyond its own bytes."""


class ClearReplies:
    """Holds each reply until it is due, and then hands it to the clients.

    Args:
        delay: In ticks, for the replies to which an older jammer gives no time.
    """

    def __init__(self, clients: Application, clock: LinkClock, delay: int) -> None:
        self._clients = clients
        self._clock = clock
        self._delay = delay
        self._on_their_way: DelayLine[tuple[int, int, bytes]] = DelayLine()  # by link time
        self._bytes = 0
        self.dropped = 0

    @property
    def drained(self) -> bool:
        return not self._on_their_way

    def take(self, replies: Replies, now: int) -> None:
        if self._bytes > _MOST_BYTES:
            self.dropped += len(replies.records)
            return
        usual = self._clock.link_time(now) + self._delay
        held = [(usual if due is None else due, flow, data) for flow, data, due in replies.records]
        self._on_their_way.add(held)
        self._bytes += sum(len(data) + _OVERHEAD_BYTES for _, _, data in held)

    def poll(self, now: int) -> float:
        line = self._on_their_way
        for _, flow, data in line.take(self._clock.link_time(now)):
            self._clients.outbox.append((flow, data))
            self._bytes -= len(data) + _OVERHEAD_BYTES
        return self._clock.wall_time(line.next_time) if line else math.inf
