"""What has happened on a link. The journal is the only way in which events leave it."""

import enum
from dataclasses import dataclass, field

from msgspec import Struct

from emulator.link.packet import Packet


class Fate(enum.IntEnum):
    """How an attempt ended. The rows of a history use these numbers, and the wire protocol too."""

    JAMMED = 0
    DELIVERED = 1
    LATE = 2
    """It crossed, but the rate had fallen and its packet missed its deadline."""


class Passage(Struct, gc=False):
    """What the path does to a packet that has crossed the link."""

    packet: Packet
    nth: int
    """Its number in lists of packets, counted from 1; 0 if `only` does not match it."""
    end: int
    due: int = 0
    """When it is handed over."""
    lost: bool = False
    copies: int = 1
    flipped_bit: int | None = None
    """To be taken modulo the number of bits that the packet has."""
    held: bool = False


class EndedAttempt(Struct, gc=False):
    """An attempt that has ended, whether or not its packet got through. Times are in ticks."""

    start: int
    end: int
    packet: Packet
    fate: Fate
    crossed: int
    """The bytes that reached the receiver."""
    passage: Passage | None = None


class Cause(enum.IntEnum):
    """Why a packet was not delivered. Files have the names, in lower case."""

    LOST = 0
    """It was out of retries."""
    EXPIRED = 1
    PATH = 2
    AQM = 3
    DEPENDENCY = 4
    """The packet that it came after was lost, had expired or was dropped."""


class Loss(Struct, frozen=True, gc=False):
    """A packet that will not be delivered, with the link time at which that was settled."""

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
    handovers: list[Passage] | None = None
    """The packets that leave the path, in that order; None if the path does nothing."""

    def __len__(self) -> int:
        revised = 0 if self.revised_end is None else 1
        gone = len(self.losses) + len(self.dropped) + len(self.handovers or ())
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
        if self.handovers is None:
            self.handovers = later.handovers
        else:
            self.handovers += later.handovers or ()
