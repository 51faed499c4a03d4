"""Sending time: when an attempt's bytes will have crossed the link, and how many had by when."""

from emulator.link.timebase import NEVER, Timebase


class Pace:
    """Follows the latest attempt on one link, whose rate may change (rule "A changing rate").

    It counts *work*, which is rate times time, scaled so that a tick at any whole rate and a byte
    are both whole amounts of it. Times are in ticks. Those that lie ahead assume that the rate
    stays as it is.
    """

    def __init__(self, timebase: Timebase) -> None:
        self._per_byte = timebase.per_sent_byte
        self._scale = timebase.rate.denominator
        self._work_per_tick = timebase.rate.numerator
        self._work_per_byte = self._per_byte * self._work_per_tick
        self._steady = True  # until the first change of rate
        self._since = 0
        self._done = 0  # the work done on the attempt by the time `_since`
        self._length = 0
        self.end = -1
        """When the attempt ends, rounded up to a tick; NEVER while it is stalled."""

    def begin(self, now: int, length: int, was_ready: bool = False) -> int:
        """Start an attempt, and return its end.

        One that `was_ready` before this tick starts at the exact end of the attempt before it, so
        that the rounding of their ends does not add up.
        """
        if self._steady:  # no end needs rounding, and the simulator spends its time here
            self._since = now
            self._length = length
            self.end = now + length * self._per_byte
            return self.end
        follows = was_ready and now == self.end
        self._done = self._work_by(now) - self._length * self._work_per_byte if follows else 0
        self._since = now
        self._length = length
        self.end = self.time_of(length)
        return self.end

    def change(self, now: int, rate: int) -> None:
        """From now on the link carries this many bits a second, before the speed-up."""
        self._done = self._work_by(now)
        self._since = now
        self._steady = False
        self._work_per_tick = rate * self._scale
        if self.end > now:
            self.end = self.time_of(self._length)

    def time_to_send(self, length: int) -> int:
        """How long an attempt would take, from its start."""
        return self._time_for(length * self._work_per_byte)

    def time_of(self, count: int) -> int:
        """When the attempt's first `count` bytes will have crossed."""
        return min(self._since + self._time_for(count * self._work_per_byte - self._done), NEVER)

    def bytes_by(self, time: int) -> int:
        """How many of the attempt's bytes have crossed by then, if it is that long."""
        if self._steady:
            return (time - self._since) // self._per_byte
        return self._work_by(time) // self._work_per_byte

    def _work_by(self, time: int) -> int:
        return self._done + (time - self._since) * self._work_per_tick

    def _time_for(self, work: int) -> int:
        if work <= 0:
            return 0
        return -(-work // self._work_per_tick) if self._work_per_tick else NEVER
