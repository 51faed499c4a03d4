"""The boundary between a role's protocol logic and the shell that does its I/O."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from emulator.errors import JamlinkError, RunError
from emulator.link.story import Story


class RoleHost(Protocol):
    """What a role may ask of its process."""

    clock_name: str
    story: Story | None
    """Where to tell the events that this role sees, if the user has asked for them."""

    @property
    def version(self) -> int:
        """The newest protocol version to speak."""

    def say(self, text: str) -> None:
        """Tell whoever started the role what it is doing."""

    def warn(self, text: str) -> None:
        """Tell the user something, even under the launcher."""

    def tell_launcher(self, **message: object) -> None:
        """Report to the launcher, if there is one."""


class Role(ABC):
    """The protocol logic of the sender, the jammer or the receiver.

    Datagrams and the time go in; datagrams and a deadline come out. Times are monotonic
    nanoseconds. Any method may raise `JamlinkError` to end the run.
    """

    name: str

    def __init__(self) -> None:
        self.outbox: list[tuple[bytes, Any]] = []
        """Datagrams for the shell to send, each with its address; None is the jammer's."""
        self.punctual_at: float = math.inf
        """The next of its deadlines that is an event of the link, and worth CPU to meet exactly."""
        self.send_now: Callable[[bytes], None] = lambda data: None
        """Set by the shell, for another thread to reach the jammer while this one is blocked."""

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def receive(self, data: bytes, source: Any, now: int) -> None:
        """Take one datagram. `poll` follows, once for all that have come together."""

    @abstractmethod
    def poll(self, now: int) -> float:
        """Do what is due, and return when to be called again."""

    def hand_over(self) -> None:  # noqa: B027 - the jammer has none
        """Give an application the datagrams that the latest `poll` found due."""

    def interrupt(self, now: int) -> None:
        """The user pressed Ctrl-C, or sent SIGTERM."""
        raise RunError(f"the {self.name} was interrupted")

    @abstractmethod
    def abort(self, error: JamlinkError) -> None:
        """The process is about to end on this error; tell the others."""
