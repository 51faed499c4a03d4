"""CoDel, the active queue management of RFC 8289 (rule "CoDel")."""

import math
from collections.abc import Iterator

from emulator.link.packet import Packet
from emulator.link.queue import Queue

_TARGET_NS = 5_000_000
_INTERVAL_NS = 100_000_000
_INTERVALS_REMEMBERED = 16


class CoDel:
    """Chooses the packets to drop, so that waits stay near a target.

    Once all waits have been over the target for an interval, it drops ever more often.
    """

    def __init__(self, queue: Queue) -> None:
        self._queue = queue
        per_ns = queue.timebase.per_ns
        self._target = _TARGET_NS * per_ns
        self._interval = _INTERVAL_NS * per_ns
        self._longest = 0  # the greatest length that the oldest packet has had
        self._too_long_at: int | None = None  # when waits will have been over the target too long
        self._dropping = False
        self._next_drop = 0
        self._count = self._count_at_entry = 0

    def drops(self, now: int) -> Iterator[Packet]:
        """The packets to drop before a turn. Each must leave the queue before the next is taken."""
        if not self._may_drop(now):
            self._dropping = False
        elif self._dropping:
            while self._dropping and now >= self._next_drop:
                yield self._queue.oldest()
                self._count += 1
                self._dropping = self._may_drop(now)
                if self._dropping:
                    self._next_drop += self._gap()
        else:
            yield self._queue.oldest()
            self._may_drop(now)  # called only to note the wait of the next packet
            # If it was dropping a moment ago, the rate that it had reached is a better start.
            further = self._count - self._count_at_entry
            recent = now - self._next_drop < _INTERVALS_REMEMBERED * self._interval
            self._count = self._count_at_entry = further if further > 1 and recent else 1
            self._dropping = True
            self._next_drop = now + self._gap()

    def _may_drop(self, now: int) -> bool:
        """Note how long the oldest packet has waited, and say whether it may be dropped."""
        queue = self._queue
        if queue:
            oldest = queue.oldest()
            self._longest = max(self._longest, oldest.length)
            # With only one packet's worth behind it, a drop could leave the link idle.
            if now - oldest.arrived >= self._target and queue.bytes - oldest.length > self._longest:
                if self._too_long_at is None:
                    self._too_long_at = now + self._interval
                return now >= self._too_long_at
        self._too_long_at = None
        return False

    def _gap(self) -> int:
        """The interval over the square root of the count, in whole ticks."""
        return math.isqrt(self._interval**2 // self._count)
