"""Converts between link time and wall time, and estimates the offset of the jammer's clock."""

import os
from collections import deque
from collections.abc import Iterable
from pathlib import Path

_SAMPLES = 32
"""About six seconds of pings: enough to include a fast round trip, with little clock drift."""
_SLACK_NS = 10**9


def clock_name() -> str:
    """A name that two processes share only if they read the same monotonic clock; may be empty."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot}/{os.readlink('/proc/self/ns/time')}"
    except OSError:
        return ""


class ClockEstimate:
    """Estimates the offset of the jammer's clock by Cristian's algorithm.

    The jammer read its clock between our ping and its pong, so assuming the midpoint errs by at
    most half the round trip. The recent sample with the shortest round trip is used.
    """

    def __init__(self) -> None:
        self.offset_ns = 0
        """The jammer's clock minus ours."""
        self.uncertainty_ns = 0
        self.shared = False
        self._samples: deque[tuple[int, int]] = deque(maxlen=_SAMPLES)  # round trip and offset

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, sent: int, jammer: int, received: int) -> None:
        self._samples.append((received - sent, jammer - (sent + received) // 2))
        if not self.shared:
            round_trip, self.offset_ns = min(self._samples)
            self.uncertainty_ns = (round_trip + 1) // 2

    def share(self) -> None:
        """Record that both processes read the same clock, so the offset is exactly 0."""
        self.shared = True
        self.offset_ns = 0
        self.uncertainty_ns = 0


class LinkClock:
    """Converts between link time, in ticks, and this process's monotonic nanoseconds."""

    def __init__(self, ticks_per_ns: int, epoch_ns: int = 0) -> None:
        self.ticks_per_ns = ticks_per_ns
        self.epoch_ns = epoch_ns
        """The wall time of link time 0."""
        self.uncertainty_ns = 0
        """How far that may be off, in a process that had to estimate the jammer's clock."""

    def link_time(self, now: int) -> int:
        return (now - self.epoch_ns) * self.ticks_per_ns

    def latest_link_time(self, now: int) -> int:
        """The latest that the link time can be, given the uncertainty."""
        return self.link_time(now + self.uncertainty_ns)

    def furthest_link_time(self, now: int) -> int:
        """A time beyond which no error of the clocks could explain news of an event."""
        return self.latest_link_time(now + _SLACK_NS)

    def lags(self, link_times: Iterable[int], now: int) -> list[int]:
        """The nanoseconds since the wall clock reached each of these times."""
        present = self.link_time(now)
        ticks_per_ns = self.ticks_per_ns
        return [(present - time) // ticks_per_ns for time in link_times]

    def wall_time(self, link_time: int) -> int:
        """The first nanosecond by which the wall clock has reached a link time."""
        return self.epoch_ns - (-link_time // self.ticks_per_ns)
