"""The sender's queue."""

import heapq
from bisect import bisect_left, bisect_right, insort
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from operator import attrgetter
from typing import TYPE_CHECKING

from emulator.errors import RunError
from emulator.link.packet import Packet
from emulator.link.timebase import NEVER, Timebase

if TYPE_CHECKING:
    import numpy as np

_Rank = Callable[[Packet], int]
_number = attrgetter("number")


def _urgency(packet: Packet) -> int:
    return NEVER if packet.deadline is None else packet.deadline


def _importance(packet: Packet) -> int:
    return -packet.priority


class Queue:
    """All that a policy sees: the packets that wait now. A policy only reads it."""

    __slots__ = (
        "_by_age",
        "_by_length",
        "_heaps",
        "_rng",
        "_seed",
        "_shuffled",
        "_size",
        "_waiting_on",
        "bytes",
        "lengths",
        "now",
        "rate",
        "timebase",
        "waiting",
    )

    def __init__(self, lengths: Iterable[int], timebase: Timebase, seed: int | None = None) -> None:
        self.lengths = tuple(sorted(lengths))
        """The link's lengths, shortest first. Empty in a tunnel that takes any length."""
        self.waiting: list[int] = []
        """The lengths of which a packet waits, shortest first."""
        self.bytes = 0
        """The total length of the waiting packets."""
        self.now = 0
        """The link time of this decision, in ticks."""
        self.rate: int | Fraction = timebase.rate
        """The link's bits per second at this time, before the speed-up."""
        self.timebase = timebase
        self._size = 0
        self._by_length: defaultdict[int, deque[Packet]] = defaultdict(deque)
        # These two are kept only once they have been needed: most policies never do.
        self._by_age: OrderedDict[int, Packet] | None = None
        self._heaps: dict[_Rank, list[tuple[int, Packet]]] = {}
        self._shuffled = False  # whether `_by_age` is out of order, since a packet joined late
        self._waiting_on: dict[int, int] = {}  # by packet number, the bytes that come after it
        self._seed = seed
        self._rng: np.random.Generator | None = None

    def __bool__(self) -> bool:
        return self.bytes > 0

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Packet]:
        """The packets that wait now, oldest first."""
        packets = self._in_order().values()
        return iter(sorted(packets, key=_number) if self._shuffled else list(packets))

    @property
    def rng(self) -> "np.random.Generator":
        """Seeded from the run, apart from its arrivals and jams, and never reset."""
        if self._rng is None:
            import numpy as np  # late, since a sender has no other need of it

            if self._seed is None:
                raise RunError("this jammer gives the policy no seed; upgrade it")
            self._rng = np.random.Generator(np.random.PCG64(self._seed))
        return self._rng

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
        if self._shuffled:
            return self._first_by(_number)
        for packet in self._in_order().values():
            return packet
        raise LookupError("the queue is empty")

    def most_urgent(self) -> Packet:
        """The oldest of the packets with the earliest deadline. Those with none come last."""
        return self._first_by(_urgency)

    def most_important(self) -> Packet:
        """The oldest of the packets with the highest priority."""
        return self._first_by(_importance)

    def bytes_waiting_on(self, packet: Packet) -> int:
        """The total length of the unseen packets that come after this one, directly or not."""
        return self._waiting_on.get(packet.number, 0)

    def most_awaited(self) -> Packet:
        """The oldest of the packets on which the most bytes wait."""
        rank = self._demand
        while True:
            packet = self._first_by(rank)
            heap = self._heaps[rank]
            if heap[0][0] == rank(packet):
                return packet
            heapq.heappop(heap)  # its rank has changed, and it has a newer entry

    def _demand(self, packet: Packet) -> int:
        return -self.bytes_waiting_on(packet)

    def _in_order(self) -> OrderedDict[int, Packet]:
        if self._by_age is None:
            packets = sorted(packet for line in self._by_length.values() for packet in line)
            self._by_age = OrderedDict((packet.number, packet) for packet in packets)
        return self._by_age

    def _first_by(self, rank: _Rank) -> Packet:
        """The oldest of the waiting packets with the lowest rank.

        Each rank has a heap. Packets that have left the queue stay in it until they reach the top.
        """
        waiting = self._in_order()
        heap = self._heaps.get(rank)
        if not waiting:
            raise LookupError("the queue is empty")
        if heap is None:
            heap = self._heaps[rank] = sorted((rank(packet), packet) for packet in waiting.values())
        while heap[0][1].number not in waiting:
            heapq.heappop(heap)
        return heap[0][1]


class MutableQueue(Queue):
    """The queue as its owner sees it."""

    __slots__ = ("held", "held_bytes")

    def __init__(self, lengths: Iterable[int], timebase: Timebase, seed: int | None = None) -> None:
        super().__init__(lengths, timebase, seed)
        self.held: set[int] = set()
        """The numbers of the packets that wait for another to cross. A policy does not see them."""
        self.held_bytes = 0

    @property
    def lines(self) -> Mapping[int, Sequence[Packet]]:
        """The waiting packets by length, oldest first. A line may be empty or missing."""
        return self._by_length

    def find(self, number: int) -> Packet | None:
        return self._in_order().get(number)

    def holds(self, packet: Packet) -> bool:
        return self.find(packet.number) is packet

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
        if self._heaps:
            self._add_to_heaps(packet)

    def hold(self, packet: Packet) -> None:
        self.held.add(packet.number)
        self.held_bytes += packet.length

    def forget_held(self, packet: Packet) -> None:
        if packet.number in self.held:
            self.held.remove(packet.number)
            self.held_bytes -= packet.length

    def release(self, packet: Packet, waiting_on_it: int) -> None:
        """Add a held packet, in the place that its age gives it."""
        self.forget_held(packet)
        self._waiting_on[packet.number] = waiting_on_it
        self._shuffled = True
        self.add(packet)
        line = self._by_length[packet.length]
        line.pop()
        if line and packet.number < line[0].number:  # the usual case, which needs no search
            line.appendleft(packet)
        else:
            insort(line, packet, key=_number)

    def add_waiting_on(self, packet: Packet, more: int) -> None:
        self._waiting_on[packet.number] = self.bytes_waiting_on(packet) + more
        self._add_to_heaps(packet)

    def forget_waiting_on(self, packet: Packet) -> int:
        return self._waiting_on.pop(packet.number, 0)

    def _add_to_heaps(self, packet: Packet) -> None:
        for rank, heap in list(self._heaps.items()):
            heapq.heappush(heap, (rank(packet), packet))
            if len(heap) > 2 * self._size:  # most of its packets have left, so start afresh
                del self._heaps[rank]

    def remove(self, packet: Packet) -> None:
        length = packet.length
        line = self._by_length[length]
        if line[0] is packet:
            line.popleft()
        else:
            del line[bisect_left(line, packet.number, key=_number)]
        if not line:
            del self.waiting[bisect_left(self.waiting, length)]
        self._size -= 1
        self.bytes -= length
        if self._by_age is not None:
            del self._by_age[packet.number]
