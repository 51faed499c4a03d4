"""Schedules that keep deadlines, each made in one pass."""

import heapq
from bisect import bisect_right, insort
from collections import defaultdict

from emulator.link.timebase import NEVER
from emulator.optimum.forest import Forest
from emulator.optimum.windows import Starts, Windows


class _Queue:
    """The waiting packets by length, each length in order of urgency."""

    def __init__(self, windows: Windows) -> None:
        self._latest: list[int] = windows.latest.tolist()
        self._lengths: list[int] = []
        self._by_length: dict[int, list[int]] = defaultdict(list)

    def add(self, index: int, length: int) -> None:
        if not self._by_length[length]:
            insort(self._lengths, length)
        heapq.heappush(self._by_length[length], index)

    def take(self, now: int, room: int) -> int | None:
        """Of the longest packets that fit `room` bytes and have not expired, the most urgent."""
        while fitting := bisect_right(self._lengths, room):
            packets = self._by_length[self._lengths[fitting - 1]]
            index = heapq.heappop(packets)
            if not packets:
                del self._lengths[fitting - 1]
            if self._latest[index] >= now:
                return index
        return None


def longest_that_fits(windows: Windows) -> Starts:
    """Always send the longest waiting packet that fits the rest of the gap."""
    lengths = windows.length.tolist()
    order = windows.by_earliest()
    arrivals = zip(windows.earliest[order].tolist(), order.tolist(), strict=True)
    next_time, next_index = next(arrivals, (NEVER, 0))
    queue = _Queue(windows)
    starts = []
    for now, end in zip(windows.gap_start.tolist(), windows.gap_end.tolist(), strict=True):
        while now < end:
            while next_time <= now:
                queue.add(next_index, lengths[next_index])
                next_time, next_index = next(arrivals, (NEVER, 0))
            index = queue.take(now, (end - now) // windows.per_byte)
            if index is None:
                now = next_time
            else:
                starts.append((now, index))
                now += lengths[index] * windows.per_byte
    return starts


def in_dependency_order(forest: Forest, rank: list[int] | None) -> Starts:
    """Send the ready packet of least `rank` if it fits the gap, or else the longest that does."""
    windows = forest.windows
    lengths = windows.length.tolist()
    earliest = windows.earliest.tolist()
    latest = windows.latest.tolist()
    # A heap of the packets that wait for no parent, by the time from which they can start.
    coming = sorted((earliest[index], index) for index, root in enumerate(forest.is_root) if root)
    coming.append((NEVER, 0))
    queue = _Queue(windows)
    ranked: list[tuple[int, int]] = []
    starts = []
    sent: set[int] = set()

    def choose(now: int, room: int) -> int | None:
        while ranked and (ranked[0][1] in sent or latest[ranked[0][1]] < now):
            heapq.heappop(ranked)
        if ranked and lengths[ranked[0][1]] <= room:
            return ranked[0][1]
        index = queue.take(now, room)
        while index in sent:  # a packet that was chosen by its rank is still in the queue
            index = queue.take(now, room)
        return index

    for now, end in zip(windows.gap_start.tolist(), windows.gap_end.tolist(), strict=True):
        while now < end:
            while coming[0][0] <= now:
                released = heapq.heappop(coming)[1]
                queue.add(released, lengths[released])
                if rank:
                    heapq.heappush(ranked, (rank[released], released))
            index = choose(now, (end - now) // windows.per_byte)
            if index is None:
                now = coming[0][0]
                continue
            sent.add(index)
            starts.append((now, index))
            now += lengths[index] * windows.per_byte
            for child in forest.children.get(index, ()):
                heapq.heappush(coming, (earliest[child], child))
    return starts
