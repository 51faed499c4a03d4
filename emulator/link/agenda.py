"""Events that are still to come."""

import heapq
import sys
from bisect import insort
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import count, islice
from operator import itemgetter

from emulator.link.timebase import NEVER

Event = tuple[int, ...]
"""A jam as (start, end), a change of rate as (time, bit/s), or an arrival as (time, size).

An arrival may also be (time, size, allowed, priority), where `allowed` is the time that it has
until its own deadline, or NEVER if it has none.

If any arrival of a source comes after another (rule "Dependencies"), all have a fifth field,
`back`. It is 1 for the source's previous arrival, 2 for the one before, and 0 for none. Unlike a
packet's number, that stays true when a file is looped or cut, and when an adversary adds arrivals
in between.
"""

BACK = 4
"""The index of the field `back` in an arrival."""
AFTER_DROPPED = -1
"""The value of `back` in a replay, if the earlier packet was dropped and so is not recorded."""

_BATCH = 256
"""How many events are read from a source at a time."""
_END = (NEVER, NEVER)
_time = itemgetter(0)


class Agenda:
    """Merges a sorted source, which may be endless, with events that are added on the way.

    `events` holds the next few, in order. It is never empty, provided that whoever empties it
    calls `refill`; that leaves the link's inner loop a plain deque to read. An event added beyond
    the last of them waits in a heap, so the source is never read further than it has been used.
    """

    def __init__(self, source: Iterable[Event] = ()) -> None:
        self._source = iter(source)
        self._distant: list[tuple[int, int, Event]] = []
        self._order = count()
        self.events: deque[Event] = deque()
        self.refill()

    @property
    def next_time(self) -> int:
        return self.events[0][0]

    def refill(self) -> None:
        try:
            self.events.extend(list(islice(self._source, _BATCH)))
        finally:  # A user's source may raise, and the run must still be able to close.
            if not self.events:
                self.events.append(_END)
        while self._distant and self._distant[0][0] < self.events[-1][0]:
            self.add(heapq.heappop(self._distant)[-1])

    def add(self, event: Event) -> None:
        """Insert an event after those of the same instant."""
        events = self.events
        time = event[0]
        if time >= events[-1][0]:
            heapq.heappush(self._distant, (time, next(self._order), event))
        elif len(events) == 1 or time >= events[-2][0]:
            events.insert(-1, event)  # the usual case, which needs no search
        else:
            insort(events, event, key=_time)

    def extend(self, more: Sequence[Event]) -> None:
        """Insert events that are in order of time."""
        events = self.events
        if more and events[-1] is _END and (len(events) == 1 or events[-2][0] <= more[0][0]):
            events.pop()
            events += more
            events.append(_END)
        else:
            for event in more:
                self.add(event)

    def take(self, until: int, most: int) -> list[Event]:
        """Remove and return the events up to a time, but no more than `most`."""
        events = self.events
        taken: list[Event] = []
        while events[0][0] <= until and len(taken) < most:
            taken.append(events.popleft())
            if not events:
                self.refill()
        return taken

    def cut_short(self, time: int) -> None:
        """Make the jams that begin by `time` end then at the latest."""
        begun = self.take(time, sys.maxsize)
        self.events.extendleft((start, min(end, time)) for start, end in reversed(begun))


class Upcoming:
    """The arrivals, jams and changes of rate that lie ahead of a link."""

    def __init__(
        self,
        arrivals: Iterable[Event] = (),
        jams: Iterable[Event] = (),
        rates: Iterable[Event] = (),
    ) -> None:
        self.arrivals = Agenda(arrivals)
        self.jams = Agenda(jams)
        self.rates = Agenda(rates)
        self.agendas = self.arrivals, self.jams, self.rates
        self.jammed: list[tuple[Agenda, Callable[[int], int]]] = [(self.jams, int)]
        """The jams of each link that an added jam hits, with the conversion to its ticks."""

    def add_jam(self, start: int, end: int) -> None:
        for jams, convert in self.jammed:
            jams.add((convert(start), convert(end)))

    @property
    def next_time(self) -> int:
        """Of an arrival or a jam. A change of rate matters only to an attempt in flight."""
        arrival = self.arrivals.events[0][0]
        jam = self.jams.events[0][0]
        return arrival if arrival < jam else jam
