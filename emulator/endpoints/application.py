"""What a role needs of the software on its side of a tunnel."""

from abc import ABC, abstractmethod
from collections.abc import Callable

Take = Callable[[bytes, int], None]
"""Takes a datagram and its flow, a number that `emulator/wire/flows.py` describes."""


class Application(ABC):
    def __init__(self, warn: Callable[[str], None]) -> None:
        self.flows = 0
        """How many clients there have been."""
        self.undeliverable = 0
        """Datagrams that crossed the link, and that the system would not send on."""
        self._warn = warn
        self._warned: set[str] = set()

    @abstractmethod
    def start(self, take: Take) -> None:
        """Begin to pass on what it sends."""

    @abstractmethod
    def deliver(self, data: bytes, flow: int) -> None: ...

    @property
    @abstractmethod
    def turned_away(self) -> int:
        """Datagrams that were not passed on, such as those that came faster than we could read."""

    def warn_once(self, topic: str, text: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._warn(text)
