"""When the waiting packets with deadlines expire."""

import heapq
from collections.abc import Iterator

from emulator.link.packet import Packet
from emulator.link.queue import MutableQueue
from emulator.link.timebase import NEVER


class Expiries:
    """The packets that have deadlines, in the order in which they expire.

    A packet that leaves the queue stays in the heap, and is skipped when its time comes.
    """

    def __init__(self, queue: MutableQueue) -> None:
        self._queue = queue
        timebase = queue.timebase
        # A change of rate cannot be foreseen, so the sending time is that at `link.rate`, or 0 if
        # there is only a trace (rule "A changing rate").
        self._per_byte = 0 if timebase.rate_is_mean else timebase.per_sent_byte
        self.heap: list[tuple[int, Packet]] = []

    def time_of(self, packet: Packet) -> int:
        """The first tick at which an attempt would start too late to meet the deadline."""
        if packet.deadline is None:
            return NEVER
        return max(packet.deadline - packet.length * self._per_byte + 1, packet.arrived)

    def add(self, packet: Packet) -> None:
        heapq.heappush(self.heap, (self.time_of(packet), packet))

    @property
    def next_time(self) -> int:
        heap = self.heap
        queue = self._queue
        while heap:
            time, packet = heap[0]
            if queue.holds(packet) or packet.number in queue.held:
                return time
            heapq.heappop(heap)
        return NEVER

    def take(self, until: int) -> Iterator[tuple[int, Packet]]:
        """The packets, held ones too, whose time has come by `until`, earliest first."""
        while self.next_time <= until:
            yield heapq.heappop(self.heap)
