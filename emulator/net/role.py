"""The seam between a role's protocol logic and the shell that does its I/O."""

from typing import Any, Protocol

from emulator.errors import JamlinkError, RunError


class Host(Protocol):
    """What a role may ask of its process."""

    clock_name: str

    def cpu_clock(self) -> int:
        """The nanoseconds that this process has computed for."""

    def say(self, text: str) -> None:
        """Tell whoever started the role what it is doing."""

    def warn(self, text: str) -> None:
        """Tell the user something, even under the launcher."""


class Role:
    """Datagrams and the time go in; datagrams leave by a callback; the next deadline comes out.

    Times are monotonic nanoseconds. Any method may raise `JamlinkError` to end the run.
    """

    name: str
    finished = False
    urgent = False
    """The deadline is a link event whose lag users see, so it is worth waking early for."""
    foresight_ns = 0
    """How long before its deadline `poll` may be called with it. The datagrams wait until then."""
    core: int | None = None
    """The core to run on; None is any."""
    expecting = False
    """A datagram is about to come, which is worth a short spin to catch."""

    def receive(self, data: bytes, source: Any, now: int) -> None:
        raise NotImplementedError

    def poll(self, now: int) -> float:
        """Do what is due, and return when to be called again."""
        raise NotImplementedError

    def interrupt(self, now: int) -> None:
        """The user pressed Ctrl-C, or sent SIGTERM."""
        raise RunError(f"the {self.name} was interrupted")

    def abort(self, error: JamlinkError) -> None:
        """The process is about to end on this error; tell the others."""
        raise NotImplementedError
