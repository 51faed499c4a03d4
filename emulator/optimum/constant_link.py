"""A run whose rate changes is one on a constant link, if work is counted in place of time."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from emulator.link import capacity
from emulator.link.history import END, START, History, Rows, as_rows
from emulator.link.timebase import Timebase
from emulator.link.timeline import Timeline

_BYTE_PER_NS_IN_BPS = 8 * 10**9
"""The rate at which a byte takes one nanosecond."""


class ConstantLink:
    """Converts a run whose rate changes into one at a constant rate, and its schedules back.

    `history` is the converted run, as far as the optimum needs it.
    """

    def __init__(self, real: History) -> None:
        self._real = real
        # The policy's own deliveries are a valid schedule only without a speed-up.
        attempts = real.attempts if real.timebase.speedup <= 1 else real.attempts[:0]
        jams = real.jams.astype(object)
        jams = np.minimum(jams[jams[:, 0] <= real.duration], real.duration)
        columns = [real.arrivals[:, 0], *jams.T, attempts[:, START], attempts[:, END]]
        columns.append(np.array([real.duration]))
        if real.due is not None:
            columns.append(real.due)
        times, places = np.unique(np.concatenate(columns), return_inverse=True)
        work = list(capacity.work_by(real.timebase, real.timeline, times.tolist()))
        per_byte = capacity.work_per_byte(real.timebase)
        self._unit = math.gcd(per_byte, *work)  # so that the amounts more often fit 64 bits
        reduced = as_rows([amount // self._unit for amount in work])[places, 0]
        arrived, jam_start, jam_end, start, end, duration, *due = np.split(
            reduced, np.cumsum([len(column) for column in columns[:-1]])
        )
        self.history = replace(
            real,
            timebase=Timebase(Fraction(_BYTE_PER_NS_IN_BPS, per_byte // self._unit)),
            duration=int(duration[0]),
            arrivals=np.column_stack([arrived, real.arrivals[:, 1]]),
            jams=np.column_stack([jam_start, jam_end]),
            attempts=np.column_stack([start, end, attempts[:, END + 1 :]]),
            due=due[0] if due else None,
            timeline=Timeline(),
        )

    def in_link_time(self, schedule: Rows) -> Rows:
        """A schedule for `history`, with each time rounded up to a tick of the real link."""
        real = self._real
        amounts = []
        for start, end in schedule[:, [START, END]].tolist():
            # An attempt starts when work next moves on, since jams may fall within a stall.
            amounts += [start * self._unit + 1, end * self._unit]
        times = list(capacity.times_of(real.timebase, real.timeline, amounts))
        ends = times[1::2]
        starts = [max(time - 1, free) for time, free in zip(times[::2], [0, *ends], strict=False)]
        return np.column_stack([as_rows(starts, ends), schedule[:, END + 1 :]])
