"""A link's conditions over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_MOST_LONE_REQUESTS = 2.5
"""Two requests, with room for uneven intervals."""


@dataclass(frozen=True)
class Trace:
    """Steps, in each of which the conditions are constant. What the file lacks is None."""

    times_ns: NDArray[np.int64]
    """When each step begins. The times strictly increase, and the first is 0."""
    period_ns: int
    """When the last step ends, after which the trace repeats."""
    rate_bps: NDArray[np.int64] | None
    """The whole bits per second of each step, which may be 0."""
    delay_ns: NDArray[np.int64] | None
    """The one-way delay of each step."""
    loss: NDArray[np.float64] | None
    """The share of packets that each step loses, from 0 to 1."""
    notes: Sequence[str]
    """Warnings for the user."""
    format: str
    """What the file is, in words."""
    of_round_trips: bool
    """Whether it was measured over round trips, so that its loss is that of two directions."""
    request_ns: int
    """For ping, the usual time between two requests, each of which is lost or not. Else 0."""

    def total_losses(self) -> list[tuple[int, int]]:
        """The start and the end of each spell in which every packet is lost."""
        return [] if self.loss is None else self.spells(self.loss == 1)

    def spells(self, steps: NDArray[np.bool_]) -> list[tuple[int, int]]:
        """The start and the end of each run of the marked steps."""
        edges = np.flatnonzero(np.diff(steps, prepend=False, append=False))
        times = np.append(self.times_ns, self.period_ns)[edges].tolist()
        return list(zip(times[::2], times[1::2], strict=True))

    def is_outage(self, start_ns: int, end_ns: int) -> bool:
        """Whether a spell of total loss is more than one or two of ping's requests."""
        return end_ns - start_ns > _MOST_LONE_REQUESTS * self.request_ns
