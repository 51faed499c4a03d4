"""What has happened on a link. The journal is the only way in which events leave it."""

import enum
from dataclasses import dataclass, field

from msgspec import Struct

from emulator.link.packet import Packet


class Fate(enum.IntEnum):
    """How an attempt ended. The wire protocol and the rows of a history use these numbers."""

    JAMMED = 0
    DELIVERED = 1


class EndedAttempt(Struct, frozen=True, gc=False):
    start: int
    end: int
    packet: Packet
    fate: Fate
    crossed: int
    """The bytes that reached the receiver."""


class Cause(enum.IntEnum):
    """Why a packet left the queue undelivered."""

    LOST = 0
    EXPIRED = 1


class Loss(Struct, frozen=True, gc=False):
    time: int
    packet: Packet
    cause: Cause


@dataclass(slots=True)
class Journal:
    """The events since the journal was last taken from the link, each kind in order of time."""

    arrivals: list[Packet] = field(default_factory=list)
    attempts: list[EndedAttempt] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    dropped: list[int] = field(default_factory=list)
    """The serial numbers of the packets that found the queue full."""
    jams: list[tuple[int, int]] = field(default_factory=list)
    """The start and end of each. A jam is listed as soon as it begins."""
    revised_end: int | None = None
    """The new end of the last jam of an earlier journal, if that has changed since."""
    feedback: list[int] = field(default_factory=list)
    """When the sender learned of a jam."""

    def __len__(self) -> int:
        revised = self.revised_end is not None
        gone = len(self.losses) + len(self.dropped)
        return len(self.arrivals) + len(self.attempts) + len(self.jams) + gone + revised

    def move_end_of_jam(self, end: int) -> None:
        if self.jams:
            self.jams[-1] = self.jams[-1][0], end
        else:
            self.revised_end = end

    def extend(self, later: "Journal") -> None:
        """Append what is to be recorded of a later journal."""
        if later.revised_end is not None:
            self.move_end_of_jam(later.revised_end)
        self.arrivals += later.arrivals
        self.attempts += later.attempts
        self.losses += later.losses
        self.dropped += later.dropped
        self.jams += later.jams
