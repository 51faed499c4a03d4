"""A packet, from its arrival until it leaves the queue."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

DROPPED = -2
"""Stands for the number of a packet that was dropped at a full queue, and so has none."""


class Packet(Struct, frozen=True, order=True, gc=False):
    """A waiting packet. Times are in ticks."""

    number: int
    """Counted from 0, in order of arrival."""
    arrived: int
    length: int
    serial: int = 0
    """Like `number`, but also counting what was dropped at a full queue."""
    deadline: int | None = None
    """The link time by which it must be complete."""
    priority: int = 0
    attempts: int = 0
    """How many attempts at it have been broken. The link keeps this up to date."""
    after: int | None = None
    """The number of the packet that had to cross the link before this one."""

    def __hash__(self) -> int:
        return self.number  # the default would change with `attempts`

    # Policies may also treat it as the tuple (number, arrived, length).
    def __iter__(self) -> Iterator[int]:
        return iter((self.number, self.arrived, self.length))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]
