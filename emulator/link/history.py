"""The events of a run as arrays of exact ticks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from emulator.link.journal import Cause, Fate, Journal, Passage
from emulator.link.timebase import Timebase
from emulator.link.timeline import Timeline

Rows = NDArray[Any]
"""int64, or Python integers where a rate of many digits makes ticks too fine for that."""

START, END, PACKET, LENGTH, FATE = range(5)
"""The columns of attempts."""
ALLOWED, PRIORITY = 2, 3
"""The further columns of arrivals in format 2. A packet with no deadline of its own allows -1."""
AFTER = 4
"""One more, if the arrivals have dependencies: a packet's number, `NO_PARENT` or `DROPPED`."""
NO_PARENT = -1
CAUSE = 3
"""Of losses, after time, packet and length."""
DUPLICATED, CORRUPTED, HELD = 2, 3, 4
"""Of handovers, after time and packet. Each is 0 or 1."""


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
    handovers: Rows | None = None
    """None if the path does nothing."""

    @classmethod
    def of(cls, journal: Journal, width: int = 2, deadline: int | None = None) -> Self:
        """`width` is how many columns the arrivals get. `deadline` is the link's."""
        packets, jams, attempts = journal.arrivals, journal.jams, journal.attempts
        arrivals = [[packet.arrived for packet in packets], [packet.length for packet in packets]]
        if width > ALLOWED:
            allowed = [-1 if p.deadline is None else p.deadline - p.arrived for p in packets]
            arrivals.append([-1 if time == deadline else time for time in allowed])
            arrivals.append([packet.priority for packet in packets])
        if width > AFTER:
            arrivals.append([NO_PARENT if p.after is None else p.after for p in packets])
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
            None if journal.handovers is None else _handover_rows(journal.handovers),
        )


def _handover_rows(passages: list[Passage]) -> Rows:
    return as_rows(
        [passage.due for passage in passages],
        [passage.packet.number for passage in passages],
        [passage.copies > 1 for passage in passages],
        [passage.flipped_bit is not None for passage in passages],
        [passage.held for passage in passages],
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
    handovers: Rows = field(default_factory=lambda: no_rows(5))
    """time, packet, duplicated, corrupted, held: what left the path, while that had any effect."""
    timeline: Timeline = field(default_factory=Timeline)
    after: Rows | None = None
    """For each packet, the one that must cross first, as in the column `AFTER`; or None."""

    @classmethod
    def of(
        cls,
        timebase: Timebase,
        duration: int,
        events: EventRows,
        deadline: int | None,
        timeline: Timeline,
    ) -> Self:
        """From all the events of a run. `deadline` is the link's."""
        arrivals, due = events.arrivals, None
        labels = arrivals[:, ALLOWED:AFTER] if arrivals.shape[1] > ALLOWED else None
        after = arrivals[:, AFTER].astype(np.int64) if arrivals.shape[1] > AFTER else None
        if labels is not None and (deadline is not None or (labels[:, 0] >= 0).any()):
            ticks = arrivals.dtype if duration < 2**62 else np.dtype(object)
            own, otherwise = labels[:, 0].astype(ticks), min(deadline or duration, duration)
            allowed = np.where(own >= 0, np.minimum(own, duration), np.array(otherwise, ticks))
            due = np.minimum(arrivals[:, 0].astype(ticks) + allowed, duration)
        handovers = no_rows(5) if events.handovers is None else events.handovers
        columns = (arrivals[:, :2], events.jams, events.attempts, due, events.losses, labels)
        return cls(timebase, duration, *columns, handovers, timeline, after)

    @property
    def departures(self) -> Rows:
        """The time and length of each packet that left the queue, delivered or not."""
        from_queue = self.losses[self.losses[:, CAUSE] != Cause.PATH]
        return np.concatenate([self.deliveries[:, [END, LENGTH]], from_queue[:, [0, 2]]])

    @property
    def deliveries(self) -> Rows:
        """The attempts that crossed the link in time, whatever the path then did."""
        return delivered(self.attempts)

    def all_handovers(self, delay: int) -> Rows:
        """`handovers`, after those of the packets that only took the link's `delay`."""
        on_path = [self.handovers[:, 1], self.losses[self.losses[:, CAUSE] == Cause.PATH, 1]]
        crossed = self.deliveries
        crossed = crossed[
            ~np.isin(crossed[:, PACKET].astype(np.int64), np.concatenate(on_path).astype(np.int64))
        ]
        fits = delay + self.duration < 2**62
        plain = np.zeros((len(crossed), 5), crossed.dtype if fits else object)
        plain[:, :2] = crossed[:, [END, PACKET]]
        if len(plain):
            plain[:, 0] += delay
        return np.concatenate([plain, self.handovers])

    def seconds(self, ticks: Rows) -> NDArray[np.float64]:
        return ticks.astype(np.float64) / float(self.timebase.per_second)

    def waits(self) -> NDArray[np.float64]:
        """Seconds from arrival to delivery, for each delivered packet."""
        deliveries = self.deliveries
        arrived = self.arrivals[deliveries[:, PACKET].astype(np.int64), 0]
        return self.seconds(deliveries[:, END] - arrived)
