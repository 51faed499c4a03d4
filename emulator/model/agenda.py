"""Events that are still to come."""

from bisect import insort
from collections import deque
from collections.abc import Iterable
from itertools import islice
from operator import itemgetter

from emulator.model.timebase import NEVER

Event = tuple[int, int]
"""An arrival as (time, size), or a jam as (start, end)."""

_BATCH = 256
_time = itemgetter(0)


class Agenda:
    """Merges a lazy, sorted source with events added on the way.

    `events` is never empty, as long as whoever empties it calls `refill`. That leaves the
    link's inner loop a plain deque to read.
    """

    def __init__(self, source: Iterable[Event]) -> None:
        self._source = iter(source)
        self.events: deque[Event] = deque()
        self.refill()

    def refill(self) -> None:
        self.events.extend(list(islice(self._source, _BATCH)) or [(NEVER, NEVER)])

    def add(self, event: Event) -> None:
        """Insert an event after those of the same instant."""
        while self.events[-1][0] <= event[0]:
            self.refill()
        insort(self.events, event, key=_time)
