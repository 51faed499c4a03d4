"""What one direction of a run carried, in an engineer's terms. Times are in seconds."""

from functools import cached_property

import numpy as np

from emulator.arrays import Floats
from emulator.link.capacity import work_by, work_per_byte
from emulator.link.history import CAUSE
from emulator.link.journal import Cause
from emulator.link.settings import QueueLimit
from emulator.results.result import Result, conditions_of, history_of, summary_of
from emulator.results.summary import name_of_cause

SHORTEST_RUN_S = 1e-9
"""A shorter run counts as this long, so that it has rates and a time axis."""


def directions_of(result: Result) -> dict[str, Result]:
    """The result of each direction, by its name for people. A lone direction needs no name."""
    if (back := result.return_link) is None:
        return {"": result}
    if summary_of(result).mode == "tunnel":
        return {"forward (to server)": result, "return (to client)": back}
    return {"forward": result, "return": back}


class Traffic:
    """The capacity, delays and losses of one direction of a run."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self._history = history_of(result)
        self.summary = summary_of(result)
        self.duration_s = max(self.summary.duration_s, SHORTEST_RUN_S)
        """Never 0, so that it can be divided by."""
        self.rate_varies = "rate" in self._history.timeline.settings

    @property
    def policy_matters(self) -> bool:
        """Whether the policy's figures say anything: on a clear link, any order is as good."""
        counts = self.summary.counts
        return self.summary.mode != "tunnel" or bool(counts.jams or counts.expired_packets)

    @property
    def queue_limit(self) -> QueueLimit:
        tunnel = self.summary.tunnel
        own = conditions_of(self._result).rules.queue_limit
        return own or QueueLimit(tunnel.queue_limit if tunnel else None)

    def capacity_by(self, times: Floats) -> Floats:
        """The bytes that the sender could have sent by each of these times, had there been no jam.

        Each call walks through a trace's steps, so ask for many times at once.
        """
        timebase = self._history.timebase
        speedup = self.summary.speedup
        if not self.rate_varies:
            return times * (float(timebase.rate) * speedup / 8)
        distinct, places = np.unique(times, return_inverse=True)
        ticks = (round(time * timebase.per_second) for time in distinct.tolist())
        work = np.fromiter(work_by(timebase, self._history.timeline, ticks), float, len(distinct))
        return np.asarray(work[places] * (speedup / work_per_byte(timebase)))

    @cached_property
    def delays(self) -> tuple[Floats, Floats]:
        """When each delivered packet arrived, and how long it took until it was handed over."""
        handovers = self._result.handovers
        arrived = self._result.arrivals["time"][handovers["packet"]]
        return arrived, handovers["time"] - arrived

    def delay_percentile(self, percent: float) -> float | None:
        delays = self.delays[1]
        return float(np.percentile(delays, percent, method="inverted_cdf")) if len(delays) else None

    @cached_property
    def losses(self) -> dict[str, Floats]:
        """The times of the losses of every cause, by its label for people."""
        rows = self._history.losses
        times = self._history.seconds(rows[:, 0])
        causes = [cause for cause in Cause if cause != Cause.EXPIRED] + [Cause.EXPIRED]
        return {_label(cause): times[rows[:, CAUSE] == cause] for cause in causes}


def _label(cause: Cause) -> str:
    return "expired" if cause == Cause.EXPIRED else f"lost: {name_of_cause(cause)}"
