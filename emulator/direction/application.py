"""What a role needs of the software on its side of a tunnel."""

from collections.abc import Callable
from typing import Protocol

Take = Callable[[bytes, int], None]
"""Takes a datagram and its flow: a number that stands for one client."""


class Application(Protocol):
    def start(self, take: Take) -> None:
        """Begin to pass on what it sends."""

    def deliver(self, data: bytes, flow: int) -> None: ...

    @property
    def flows(self) -> int:
        """How many clients there have been."""

    @property
    def overflowed(self) -> int:
        """Datagrams that it sent faster than they could be read."""
