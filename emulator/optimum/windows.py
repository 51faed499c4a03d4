"""The offline problem with deadlines: for each packet, the window in which it may start.

Deadlines tie packets to instants within a gap, so unlike `Problem` this is in ticks and bytes.
"""

from dataclasses import dataclass, replace

import numpy as np

from emulator.arrays import INT64_SAFE, Ints
from emulator.link.history import History, Rows

Starts = list[tuple[int, int]]
"""A schedule: for each attempt in order, its start and its packet's index in `Windows`."""


@dataclass(frozen=True)
class Windows:
    """The gaps of a run with deadlines, and the times between which each packet may start."""

    per_byte: int
    gap_start: Rows
    """With `gap_end`, the gaps that can hold a packet."""
    gap_end: Rows
    number: Ints
    """The packet's row in the history's arrivals.

    This array and those below have an entry for each packet that can meet its deadline, in order
    of `latest`.
    """
    length: Ints
    earliest: Rows
    """The first start from which the packet gets through."""
    latest: Rows
    """The last start from which the packet gets through in time."""

    def takes(self) -> Rows:
        """Each packet's transmission time in ticks."""
        ticks: Rows = self.length.astype(self.latest.dtype) * self.per_byte
        return ticks

    def by_earliest(self) -> Ints:
        return np.argsort(self.earliest, kind="stable")

    def schedule(self, starts: Starts) -> Rows:
        """Convert `starts` to rows of attempts, in the format of a history."""
        start, index = np.array(starts, self.latest.dtype).reshape(-1, 2).T
        index = index.astype(np.int64)
        columns = start, start + self.takes()[index], self.number[index], self.length[index]
        return np.stack([*columns, np.ones_like(index)], axis=1)

    def without_deadlines(self, history: History) -> History:
        """A history whose packets arrive at `earliest` and never expire, in the order used here."""
        return replace(history, arrivals=np.stack([self.earliest, self.length], axis=1), due=None)


def windows_of(history: History, due: Rows) -> Windows:
    """Find the window of each packet that can be delivered by its time in `due`."""
    length = history.arrivals[:, 1].astype(np.int64)
    per_byte = history.timebase.per_byte
    longest = int(length.max())
    horizon = max(history.duration, int(history.jams[:, 1].max(initial=0))) + longest * per_byte
    ticks = np.int64 if horizon < INT64_SAFE else object
    jams = history.jams.astype(ticks)
    takes = length.astype(ticks) * per_byte
    starts = np.concatenate([np.zeros(1, ticks), jams[:, 1]])
    ends = np.concatenate([jams[:, 0], np.array([history.duration], ticks)])
    width = np.clip((ends - starts) // per_byte, 0, longest).astype(np.int64)
    usable = width >= length.min()
    starts = starts[usable]
    ends = ends[usable]
    width = width[usable]

    arrived = history.arrivals[:, 0].astype(ticks)
    due = due.astype(ticks)
    first = _next_wide(width, np.searchsorted(ends, arrived + takes), length)
    # The last gap that can take a packet is found by the same search, on the gaps in reverse.
    begun_too_late = len(starts) - np.searchsorted(starts, due - takes, "right")
    last = len(starts) - 1 - _next_wide(width[::-1], begun_too_late, length)
    number = np.flatnonzero((first <= last) & (arrived + takes <= due))
    earliest = np.maximum(arrived[number], starts[first[number]])
    latest = np.minimum(due[number], ends[last[number]]) - takes[number]
    order = np.argsort(latest, kind="stable")
    number = number[order]
    return Windows(per_byte, starts, ends, number, length[number], earliest[order], latest[order])


def _next_wide(width: Ints, gap: Ints, length: Ints) -> Ints:
    """From each `gap` on, the first that is as wide as `length`; `len(width)` if there is none."""
    # A sparse table: level k has the greatest width among the 2**k gaps from each one on.
    longest = length.max()
    levels = [np.append(width, longest).astype(np.min_scalar_type(longest))]
    while levels[-1].min() < longest:
        level = levels[-1].copy()
        span = 1 << (len(levels) - 1)
        level[:-span] = np.maximum(level[:-span], level[span:])
        level[-span:] = longest
        levels.append(level)
    for power, level in reversed(list(enumerate(levels))):
        gap = np.where(level[gap] < length, gap + 2**power, gap)
    return gap
