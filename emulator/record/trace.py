"""The events of a run as arrays of exact ticks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emulator.model.timebase import Timebase

Rows = NDArray[Any]
"""int64, or Python integers where a rate of many digits makes ticks too fine for that."""

START, END, PACKET, LENGTH, DELIVERED = range(5)
"""The columns of attempts."""


def as_rows(flat: list[int], width: int) -> Rows:
    try:
        rows = np.fromiter(flat, np.int64, len(flat))
    except OverflowError:
        rows = np.array(flat, dtype=object)
    return rows.reshape(-1, width)


@dataclass(frozen=True)
class Trace:
    timebase: Timebase
    duration: int
    arrivals: Rows
    """time, length; a packet's number is its row."""
    jams: Rows
    """start, end; merged and in order."""
    attempts: Rows

    @property
    def deliveries(self) -> Rows:
        return self.attempts[np.flatnonzero(self.attempts[:, DELIVERED])]

    def seconds(self, ticks: Rows) -> NDArray[np.float64]:
        return ticks.astype(np.float64) / float(self.timebase.per_second)

    def waits(self) -> NDArray[np.float64]:
        """Seconds from arrival to delivery, for each delivered packet."""
        deliveries = self.deliveries
        arrived = self.arrivals[deliveries[:, PACKET].astype(np.int64), 0]
        return self.seconds(deliveries[:, END] - arrived)
