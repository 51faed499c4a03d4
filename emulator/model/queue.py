"""The sender's queue."""

from bisect import bisect_left, bisect_right, insort
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

from emulator.model.packet import Packet
from emulator.model.timebase import Timebase


class Queue:
    """All that a policy sees: the packets that wait now. A policy only reads it."""

    __slots__ = ("_by_age", "_by_length", "_size", "bytes", "lengths", "now", "timebase", "waiting")

    def __init__(self, lengths: Iterable[int], timebase: Timebase) -> None:
        self.lengths = tuple(sorted(lengths))
        """The link's lengths, shortest first. Empty in a tunnel that takes any length."""
        self.waiting: list[int] = []
        """The lengths of which a packet waits, shortest first."""
        self.bytes = 0
        """The total length of the waiting packets."""
        self.now = 0
        """The link time of this decision, in ticks."""
        self.timebase = timebase
        self._size = 0
        self._by_length: defaultdict[int, deque[Packet]] = defaultdict(deque)
        # Kept only once `oldest` has been called: most policies never need it.
        self._by_age: OrderedDict[int, Packet] | None = None

    def __bool__(self) -> bool:
        return self.bytes > 0

    def __len__(self) -> int:
        return self._size

    def count(self, length: int) -> int:
        """How many packets of this length wait."""
        return len(self._by_length.get(length, ()))

    def shorter_cover(self, length: int) -> bool:
        """Whether the packets shorter than `length` total at least `length`."""
        total = 0
        for shorter in self.waiting:
            if shorter >= length:
                break
            total += shorter * len(self._by_length[shorter])
            if total >= length:
                return True
        return False

    def longest(self, at_most: int) -> int | None:
        """The longest waiting length that is no longer than `at_most`."""
        index = bisect_right(self.waiting, at_most)
        return self.waiting[index - 1] if index else None

    def oldest(self) -> Packet:
        """The packet that has waited longest. Raises `LookupError` if none waits."""
        if self._by_age is None:
            packets = sorted(packet for line in self._by_length.values() for packet in line)
            self._by_age = OrderedDict((packet.number, packet) for packet in packets)
        for packet in self._by_age.values():
            return packet
        raise LookupError("the queue is empty")


class MutableQueue(Queue):
    """The queue as its owner sees it."""

    __slots__ = ()

    @property
    def lines(self) -> Mapping[int, Sequence[Packet]]:
        """The waiting packets by length, oldest first. A line may be empty or missing."""
        return self._by_length

    def add(self, packet: Packet) -> None:
        length = packet.length
        line = self._by_length[length]
        if not line:
            insort(self.waiting, length)
        line.append(packet)
        self._size += 1
        self.bytes += length
        if self._by_age is not None:
            self._by_age[packet.number] = packet

    def remove(self, packet: Packet) -> None:
        """Take out a packet that is the oldest of its length."""
        length = packet.length
        line = self._by_length[length]
        line.popleft()
        if not line:
            del self.waiting[bisect_left(self.waiting, length)]
        self._size -= 1
        self.bytes -= length
        if self._by_age is not None:
            del self._by_age[packet.number]
