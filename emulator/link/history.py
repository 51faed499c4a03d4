"""The events of a run as arrays of exact ticks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from emulator.link.journal import Fate, Journal
from emulator.link.timebase import Timebase

Rows = NDArray[Any]
"""int64, or Python integers where a rate of many digits makes ticks too fine for that."""

START, END, PACKET, LENGTH, FATE = range(5)
"""The columns of attempts."""
ALLOWED, PRIORITY = 2, 3
"""The further columns of arrivals in format 2. A packet with no deadline of its own allows -1."""
CAUSE = 3
"""Of losses, after time, packet and length."""


def as_rows(*columns: Sequence[int]) -> Rows:
    try:
        return np.array([np.fromiter(column, np.int64, len(column)) for column in columns]).T
    except OverflowError:
        return np.array(columns, dtype=object).T


def no_rows(width: int) -> Rows:
    return np.empty((0, width), np.int64)


def delivered(attempts: Rows) -> Rows:
    """The attempts that got through."""
    rows: Rows = attempts[attempts[:, FATE] == Fate.DELIVERED]
    return rows


@dataclass(frozen=True)
class EventRows:
    """The events of a journal, with the columns of a `History`."""

    arrivals: Rows
    jams: Rows
    attempts: Rows
    losses: Rows = field(default_factory=lambda: no_rows(4))
    dropped: int = 0
    revised_end: int | None = None
    """The new end of the last jam of an earlier batch."""

    @classmethod
    def of(cls, journal: Journal, labelled: bool = False, deadline: int | None = None) -> Self:
        """With `labelled`, the arrivals have four columns. `deadline` is the link's."""
        packets, jams, attempts = journal.arrivals, journal.jams, journal.attempts
        arrivals = [[packet.arrived for packet in packets], [packet.length for packet in packets]]
        if labelled:
            allowed = [-1 if p.deadline is None else p.deadline - p.arrived for p in packets]
            arrivals.append([-1 if time == deadline else time for time in allowed])
            arrivals.append([packet.priority for packet in packets])
        return cls(
            as_rows(*arrivals),
            as_rows([start for start, _ in jams], [end for _, end in jams]),
            as_rows(
                [attempt.start for attempt in attempts],
                [attempt.end for attempt in attempts],
                [attempt.packet.number for attempt in attempts],
                [attempt.packet.length for attempt in attempts],
                [attempt.fate for attempt in attempts],
            ),
            as_rows(
                [loss.time for loss in journal.losses],
                [loss.packet.number for loss in journal.losses],
                [loss.packet.length for loss in journal.losses],
                [loss.cause for loss in journal.losses],
            ),
            len(journal.dropped),
            journal.revised_end,
        )


@dataclass(frozen=True)
class History:
    timebase: Timebase
    duration: int
    arrivals: Rows
    """time, length; a packet's number is its row."""
    jams: Rows
    """start, end; merged and in order."""
    attempts: Rows
    due: Rows | None = None
    """For each packet, the time by which it must be complete; None if no packet has a deadline.

    A packet with no deadline, or a later one, has the run's duration here.
    """
    losses: Rows = field(default_factory=lambda: no_rows(4))
    """time, packet, length, cause"""
    labels: Rows | None = None
    """In format 2, each packet's own time allowed and its priority."""

    @classmethod
    def of(cls, timebase: Timebase, duration: int, events: EventRows, deadline: int | None) -> Self:
        """From all the events of a run. `deadline` is the link's."""
        arrivals, due = events.arrivals, None
        labels = arrivals[:, ALLOWED:] if arrivals.shape[1] > ALLOWED else None
        if labels is not None and (deadline is not None or (labels[:, 0] >= 0).any()):
            ticks = arrivals.dtype if duration < 2**62 else np.dtype(object)
            own, otherwise = labels[:, 0].astype(ticks), min(deadline or duration, duration)
            allowed = np.where(own >= 0, np.minimum(own, duration), np.array(otherwise, ticks))
            due = np.minimum(arrivals[:, 0].astype(ticks) + allowed, duration)
        jams, attempts = events.jams, events.attempts
        return cls(timebase, duration, arrivals[:, :2], jams, attempts, due, events.losses, labels)

    @property
    def departures(self) -> Rows:
        """The time and length of each packet that left the queue, delivered or not."""
        return np.concatenate([self.deliveries[:, [END, LENGTH]], self.losses[:, [0, 2]]])

    @property
    def deliveries(self) -> Rows:
        return delivered(self.attempts)

    def seconds(self, ticks: Rows) -> NDArray[np.float64]:
        return ticks.astype(np.float64) / float(self.timebase.per_second)

    def waits(self) -> NDArray[np.float64]:
        """Seconds from arrival to delivery, for each delivered packet."""
        deliveries = self.deliveries
        arrived = self.arrivals[deliveries[:, PACKET].astype(np.int64), 0]
        return self.seconds(deliveries[:, END] - arrived)
