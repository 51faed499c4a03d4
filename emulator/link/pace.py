"""Sending time: when an attempt's bytes will have crossed the link, and how many had by when."""

from emulator.link.timebase import Timebase


class Pace:
    """Follows the latest attempt on one link. Times are in ticks."""

    def __init__(self, timebase: Timebase) -> None:
        self._per_byte = timebase.per_sent_byte
        self._start = 0

    def time_to_send(self, length: int) -> int:
        """How long an attempt would take, from its start."""
        return length * self._per_byte

    def begin(self, now: int, length: int) -> int:
        """Start an attempt, and return when it will end."""
        self._start = now
        return now + length * self._per_byte

    def time_of(self, count: int) -> int:
        """When the attempt's first `count` bytes will have crossed."""
        return self._start + count * self._per_byte

    def bytes_by(self, time: int) -> int:
        """How many of the attempt's bytes have crossed by then, if it is that long."""
        return (time - self._start) // self._per_byte
