"""Interrupt coalescing, as a network card does it: on a busy link, work is done once a millisecond.

Without it a role wakes as often as it can, and wake-ups take all the CPU that the packets leave.
"""

_PERIOD_NS = 1_000_000
_BUSY_PACKETS = 8
"""A link is busy if it has this many packets in a period.

With fewer, each can have a wake-up of its own, which gives the least lag.
"""
_WINDOW_NS = 8 * _PERIOD_NS
"""The time over which the packets are counted."""


class Coalescing:
    """Tells whether the link is so busy that work should wait for the end of a period."""

    def __init__(self) -> None:
        self.until = 0
        """While the link is busy, when the present period ends; otherwise 0."""
        self._counted_at = 0
        self._packets_then = 0
        self._is_busy = False

    def holds(self, now: int, packets: int) -> bool:
        """Whether new work should wait for `until`. `packets` counts all the work so far."""
        if now < self.until:
            return True
        elapsed = now - self._counted_at
        if elapsed >= _WINDOW_NS:
            self._is_busy = (packets - self._packets_then) * _PERIOD_NS >= _BUSY_PACKETS * elapsed
            self._counted_at = now
            self._packets_then = packets
        self.until = now + _PERIOD_NS if self._is_busy else 0
        return False
