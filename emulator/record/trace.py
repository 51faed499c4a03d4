"""The events of a run as arrays of exact ticks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from emulator.model.journal import Fate, Journal
from emulator.model.timebase import Timebase

Rows = NDArray[Any]
"""int64, or Python integers where a rate of many digits makes ticks too fine for that."""

START, END, PACKET, LENGTH, FATE = range(5)
"""The columns of attempts."""


def as_rows(*columns: Sequence[int]) -> Rows:
    try:
        return np.array([np.fromiter(column, np.int64, len(column)) for column in columns]).T
    except OverflowError:
        return np.array(columns, dtype=object).T


def delivered(attempts: Rows) -> Rows:
    """The attempts that got through."""
    rows: Rows = attempts[attempts[:, FATE] == Fate.DELIVERED]
    return rows


@dataclass(frozen=True)
class Batch:
    """The events of a journal, with the columns of a `Trace`."""

    arrivals: Rows
    jams: Rows
    attempts: Rows
    revised_end: int | None = None
    """The new end of the last jam of an earlier batch."""

    @classmethod
    def of(cls, journal: Journal) -> Self:
        packets, jams, attempts = journal.arrivals, journal.jams, journal.attempts
        return cls(
            as_rows([packet.arrived for packet in packets], [packet.length for packet in packets]),
            as_rows([start for start, _ in jams], [end for _, end in jams]),
            as_rows(
                [attempt.start for attempt in attempts],
                [attempt.end for attempt in attempts],
                [attempt.packet.number for attempt in attempts],
                [attempt.packet.length for attempt in attempts],
                [attempt.fate for attempt in attempts],
            ),
            journal.revised_end,
        )


@dataclass(frozen=True)
class Trace:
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
