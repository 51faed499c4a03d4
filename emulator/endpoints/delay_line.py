"""Holds things back until their time, as a long path would (rule 15)."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class DelayLine(Generic[T]):
    """First in, first out. Times are monotonic nanoseconds."""

    def __init__(self) -> None:
        self._held: deque[tuple[int, int, T]] = deque()
        self.bytes = 0

    def __len__(self) -> int:
        return len(self._held)

    @property
    def deadline(self) -> float:
        return self._held[0][0] if self._held else math.inf

    def add(self, due: int, size: int, item: T) -> None:
        self._held.append((due, size, item))
        self.bytes += size

    def take(self, now: int) -> Iterator[tuple[int, T]]:
        """What has fallen due, each with the time at which it did."""
        while self._held and self._held[0][0] <= now:
            due, size, item = self._held.popleft()
            self.bytes -= size
            yield due, item
