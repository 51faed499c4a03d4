"""A packet, from its arrival until it leaves the queue."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct


class Packet(Struct, frozen=True, order=True, gc=False):
    """A waiting packet. Times are in ticks."""

    number: int
    """Counted from 0, in order of arrival."""
    arrived: int
    length: int

    # Policies may also treat it as the tuple (number, arrived, length).

    def __iter__(self) -> Iterator[int]:
        return iter((self.number, self.arrived, self.length))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]
