"""What a role needs of the software on its side of a tunnel."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from emulator.errors import InputError
from emulator.link.settings import PacketFilter
from emulator.runtime.shell import Shell

Datagram = tuple[int, bytes, int]
"""Its flow, which `emulator/wire/flows.py` describes, its bytes, and when it came, in ns."""
Take = Callable[[list[Datagram]], None]


class Application(ABC):
    """The software on one side of a tunnel, whose datagrams a role takes and delivers."""

    def __init__(self, shell: Shell, warn: Callable[[str], None]) -> None:
        self.flows = 0
        """How many clients there have been."""
        self.undeliverable = 0
        """Datagrams that crossed the link, and that the system would not send on."""
        self.turned_away = 0
        """Datagrams that were not passed on, since they came from a stranger."""
        self.outbox: list[tuple[int, bytes]] = []
        """The flow and bytes of each datagram that is due to be delivered."""
        self._shell = shell
        self._warn = warn
        self._warned: set[str] = set()

    @abstractmethod
    def start(self, take: Take) -> None:
        """Begin to give `take` what the software sends."""

    @abstractmethod
    def deliver(self, flow: int, data: bytes) -> None: ...

    def deliver_all(self, due: list[tuple[int, bytes]]) -> None:
        for flow, data in due:
            self.deliver(flow, data)

    @property
    @abstractmethod
    def overflowed(self) -> int:
        """Datagrams that the kernel dropped, since they came faster than we read them."""

    def take_waiting(self) -> None:
        """Read at once whatever the software has sent that is still in our sockets."""
        self._shell.read_waiting()

    def matcher(self, only: PacketFilter) -> Callable[[bytes], bool]:
        """Tells whether a datagram is one that `link.only` picks."""
        raise InputError("link.only picks IP packets, and this tunnel carries none")

    def warn_once(self, topic: str, text: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._warn(text)
