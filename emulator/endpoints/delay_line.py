"""Holds things back until their time, as a long path would."""

import heapq
import itertools
from typing import Generic, TypeVar

T = TypeVar("T")


class DelayLine(Generic[T]):
    """Things that are due together keep their order."""

    def __init__(self) -> None:
        self._held: list[tuple[int, int, T]] = []
        self._order = itertools.count()

    def __len__(self) -> int:
        return len(self._held)

    @property
    def next_time(self) -> int:
        """When the first thing is due. There must be one."""
        return self._held[0][0]

    def add(self, due: int, item: T) -> None:
        heapq.heappush(self._held, (due, next(self._order), item))

    def take(self, now: int) -> list[tuple[int, int, T]]:
        """What has fallen due, each after its due time and its number."""
        held, due = self._held, []
        while held and held[0][0] <= now:
            due.append(heapq.heappop(held))
        return due
