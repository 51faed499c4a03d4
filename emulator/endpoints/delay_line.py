"""Holds things back until their time, as a long path would."""

from bisect import bisect_right
from operator import itemgetter
from typing import Any, Generic, TypeVar

T = TypeVar("T", bound=tuple[Any, ...])
"""The time at which something is due, and then the thing."""

_due = itemgetter(0)


class DelayLine(Generic[T]):
    """A queue that gives up each thing when it is due. Things due together keep their order."""

    def __init__(self) -> None:
        self._held: list[T] = []  # in order of time

    def __len__(self) -> int:
        return len(self._held)

    @property
    def next_time(self) -> int:
        """When the first thing is due. There must be one."""
        return int(self._held[0][0])

    def add(self, more: list[T]) -> None:
        if more:  # Few things overtake others, so only the tail of the line needs sorting.
            start = bisect_right(self._held, min(map(_due, more)), key=_due)
            self._held[start:] = sorted(self._held[start:] + more, key=_due)

    def take(self, now: int) -> list[T]:
        count = bisect_right(self._held, now, key=_due)
        due = self._held[:count]
        del self._held[:count]
        return due
