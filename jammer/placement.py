"""Decides whether the roles of one machine share a core.

An attempt passes from role to role, and each hand-over to a sleeping core must first wake it. In a
virtual machine that can take milliseconds. So the roles gather on one core, which an event wakes
only once. Only when that core is too slow do they spread out, and then they spin to stay awake.

Lag alone does not show that the core is too slow, since a pause of the whole machine causes it too.
The CPU time that a stretch of link time takes does.
"""

from collections.abc import Callable
from typing import NamedTuple

_BEHIND_NS = 2_000_000
_WINDOW_NS = 20_000_000
"""Of link time."""
_JAMMERS_SHARE = 0.5
"""Of a core that the three roles fill."""
_LEAST_TRAFFIC = 5_000 / 10**9
"""Frames a nanosecond. With fewer, the work is the jammer's alone, such as a burst of arrivals."""
_RELIEF = 0.7
"""They gather again when the traffic has fallen to this part of what was too much."""


class _Mark(NamedTuple):
    link_ns: int
    cpu_ns: int
    frames: int


class Placement:
    """`cpu_clock` gives the nanoseconds that the jammer has computed for."""

    def __init__(self, cpu_clock: Callable[[], int]) -> None:
        self.spread = False
        self._cpu_clock = cpu_clock
        self._mark: _Mark | None = None
        self._too_much = 0.0

    def review(self, link_ns: int, lag_ns: int, frames: int) -> bool:
        """Whether `spread` has changed. `frames` counts all that the sender has sent."""
        if not self.spread and lag_ns < _BEHIND_NS:
            self._mark = None
            return False
        last = self._mark
        if last is not None and link_ns < last.link_ns + _WINDOW_NS:
            return False
        self._mark = mark = _Mark(link_ns, self._cpu_clock(), frames)
        if last is None:
            return False
        window_ns, was_spread = link_ns - last.link_ns, self.spread
        traffic = (frames - last.frames) / window_ns
        if self.spread:
            self.spread = traffic > _RELIEF * self._too_much
        elif traffic >= _LEAST_TRAFFIC and mark.cpu_ns - last.cpu_ns > _JAMMERS_SHARE * window_ns:
            self.spread, self._too_much = True, traffic
        return self.spread != was_spread
