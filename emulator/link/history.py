"""The events of a run as arrays of exact ticks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from emulator.arrays import INT64_SAFE
from emulator.link.journal import Cause, Fate, Journal, Passage
from emulator.link.timebase import Timebase
from emulator.link.timeline import Timeline

Rows = NDArray[Any]
"""int64, or Python integers where a rate of many digits makes ticks too fine for that."""

START, END, PACKET, LENGTH, FATE = range(5)
"""The columns of attempts."""
ARRIVAL_TIME, ARRIVAL_LENGTH = range(2)
"""The columns that arrivals always have."""
ALLOWED, PRIORITY = 2, 3
"""The further columns of arrivals in format 2. A packet with no deadline of its own allows -1."""
AFTER = 4
"""One more, if the arrivals have dependencies: a packet's number, `NO_PARENT` or `DROPPED`."""
NO_PARENT = -1
LOSS_TIME, LOSS_PACKET, LOSS_LENGTH, CAUSE = range(4)
"""The columns of losses."""
HANDOVER_TIME, HANDOVER_PACKET, DUPLICATED, CORRUPTED, HELD = range(5)
"""The columns of handovers. Each of the last three is 0 or 1."""

_LOSS_COLUMNS = 4
_HANDOVER_COLUMNS = 5
_NO_OWN_DEADLINE = -1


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
    losses: Rows = field(default_factory=lambda: no_rows(_LOSS_COLUMNS))
    dropped: int = 0
    revised_end: int | None = None
    """The new end of the last jam of an earlier batch."""
    handovers: Rows | None = None
    """None if the path does nothing."""

    @classmethod
    def of(cls, journal: Journal, width: int = 2, deadline: int | None = None) -> Self:
        """`width` is how many columns the arrivals get. `deadline` is the link's."""
        packets = journal.arrivals
        jams = journal.jams
        attempts = journal.attempts
        arrivals = [[packet.arrived for packet in packets], [packet.length for packet in packets]]
        if width > ALLOWED:
            allowed = [
                _NO_OWN_DEADLINE if p.deadline is None else p.deadline - p.arrived for p in packets
            ]
            arrivals.append([_NO_OWN_DEADLINE if time == deadline else time for time in allowed])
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
    """All the events of one direction of a finished run."""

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
    losses: Rows = field(default_factory=lambda: no_rows(_LOSS_COLUMNS))
    """time, packet, length, cause"""
    labels: Rows | None = None
    """In format 2, each packet's own time allowed and its priority."""
    handovers: Rows = field(default_factory=lambda: no_rows(_HANDOVER_COLUMNS))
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
        arrivals = events.arrivals
        has_labels = arrivals.shape[1] > ALLOWED
        has_dependencies = arrivals.shape[1] > AFTER
        return cls(
            timebase,
            duration,
            arrivals=arrivals[:, :ALLOWED],
            jams=events.jams,
            attempts=events.attempts,
            due=_due_times(arrivals, deadline, duration) if has_labels else None,
            losses=events.losses,
            labels=arrivals[:, ALLOWED:AFTER] if has_labels else None,
            handovers=no_rows(_HANDOVER_COLUMNS) if events.handovers is None else events.handovers,
            timeline=timeline,
            after=arrivals[:, AFTER].astype(np.int64) if has_dependencies else None,
        )

    @property
    def departures(self) -> Rows:
        """The time and length of each packet that left the queue, delivered or not."""
        from_queue = self.losses[self.losses[:, CAUSE] != Cause.PATH]
        return np.concatenate(
            [self.deliveries[:, [END, LENGTH]], from_queue[:, [LOSS_TIME, LOSS_LENGTH]]]
        )

    @property
    def deliveries(self) -> Rows:
        """The attempts that crossed the link in time, whatever the path then did."""
        return delivered(self.attempts)

    def all_handovers(self, delay: int) -> Rows:
        """A row for every packet that was handed over, with the columns of `handovers`.

        Those that crossed while the path had no effect come first. They took the link's `delay`.
        """
        lost_on_path = self.losses[self.losses[:, CAUSE] == Cause.PATH, LOSS_PACKET]
        met_path = np.concatenate([self.handovers[:, HANDOVER_PACKET], lost_on_path])
        crossed = self.deliveries
        crossed = crossed[~np.isin(crossed[:, PACKET].astype(np.int64), met_path.astype(np.int64))]
        fits = delay + self.duration < INT64_SAFE
        plain = np.zeros((len(crossed), _HANDOVER_COLUMNS), crossed.dtype if fits else object)
        plain[:, [HANDOVER_TIME, HANDOVER_PACKET]] = crossed[:, [END, PACKET]]
        if len(plain):
            plain[:, HANDOVER_TIME] += delay
        return np.concatenate([plain, self.handovers])

    def seconds(self, ticks: Rows) -> NDArray[np.float64]:
        return ticks.astype(np.float64) / float(self.timebase.per_second)

    def waits(self) -> NDArray[np.float64]:
        """Seconds from arrival to delivery, for each delivered packet."""
        deliveries = self.deliveries
        arrived = self.arrivals[deliveries[:, PACKET].astype(np.int64), ARRIVAL_TIME]
        return self.seconds(deliveries[:, END] - arrived)


def _due_times(arrivals: Rows, deadline: int | None, duration: int) -> Rows | None:
    """`History.due`, from arrivals that have the column `ALLOWED` and the link's deadline."""
    if deadline is None and not (arrivals[:, ALLOWED] >= 0).any():
        return None
    dtype = arrivals.dtype if duration < INT64_SAFE else np.dtype(object)
    own = arrivals[:, ALLOWED].astype(dtype)
    otherwise = min(deadline or duration, duration)
    allowed = np.where(own >= 0, np.minimum(own, duration), np.array(otherwise, dtype))
    due: Rows = np.minimum(arrivals[:, ARRIVAL_TIME].astype(dtype) + allowed, duration)
    return due
