"""The rules of the link, written once for the jammer and the simulator.

The link is a loop over four kinds of event, taken in order of time and, within one instant, in
this order:

1. *due*: the attempt in flight completes, or the sender gets late news that it was broken;
2. a jam begins;
3. a packet arrives;
4. the sender's *turn*: its one decision.

Nothing here knows the wall clock. The simulator advances the link to the end at once and answers
each turn on the spot. The jammer advances it as far as the wall clock has come and leaves a turn
open until the sender's frame is in. Both see the same events, so they get the same run.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Protocol

from emulator import limits
from emulator.errors import RunError
from emulator.model.agenda import Agenda, Event
from emulator.model.lengths import Padding
from emulator.model.queue import MutableQueue
from emulator.model.timebase import NEVER, Timebase

_STEPS = 2048
"""Events per call of `advance`, so that a burst does not starve the caller."""


@dataclass(frozen=True, slots=True)
class Idle:
    """Send nothing until the next arrival or jam, or until `until` if that is sooner."""

    until: int


Decide = Callable[[int, bool, bool], int | Idle | None]
"""Given the time, `delivered` and `new_phase`: a choice, or None to `answer` later."""


class Listener(Protocol):
    """Hears each event at its link time."""

    def arrival(self, time: int, packet: int, length: int) -> None: ...

    def completion(self, time: int) -> None: ...

    def cut(self, time: int) -> None:
        """A jam broke the attempt in flight."""

    def feedback(self, time: int) -> None:
        """The sender may now know of a jam."""


@dataclass
class Journal:
    """What has happened and is not yet recorded. Rows lie end to end in flat lists, for speed."""

    arrivals: list[int] = field(default_factory=list)
    """time, length"""
    jams: list[int] = field(default_factory=list)
    """start, end. The last may still grow."""
    attempts: list[int] = field(default_factory=list)
    """start, end, packet, length, delivered"""


class Link:
    """One run of the link. `feedback` is the delay in ticks: 0 is immediate, NEVER deferred."""

    def __init__(
        self,
        timebase: Timebase,
        lengths: Sequence[int],
        *,
        duration: int,
        feedback: int = 0,
        arrivals: Iterable[Event] = (),
        jams: Iterable[Event] = (),
    ) -> None:
        self.timebase = timebase
        self.duration = duration
        self.queue = MutableQueue(lengths, timebase)
        self.journal = Journal()
        self.listener: Listener | None = None
        self.watcher: Callable[[int, int], None] | None = None
        """Called with the time and length of each attempt as it starts; length 0 is idling."""
        self.now = -1
        """The time of the latest event."""
        self.turn_open = False
        self.occupied = False
        """The sender is sending, or believes that it is."""
        self.arrived_packets = self.delivered_packets = self.padding_bytes = 0
        self._feedback = feedback
        self._end_of_time = limits.DURATION_SECONDS * timebase.per_second
        self._padded = Padding(self.queue.lengths)
        self._arrivals = Agenda(arrivals)
        self._jams = Agenda(jams)
        self._per_byte = timebase.per_sent_byte
        self._wake = 0  # when it ceases to be occupied; otherwise, the sender's next turn
        self._clear = -1  # the end of the latest jam
        self._start = self._length = 0  # of the attempt in flight; length 0 if there is none
        self._delivered = self._new_phase = False

    @property
    def next_time(self) -> int:
        """The time of the next event, or of the open turn."""
        if self.turn_open:
            return self.now
        return min(self._wake, self._jams.events[0][0], self._arrivals.events[0][0])

    @property
    def next_change(self) -> int:
        """The time of the next event that is no arrival."""
        return min(self._wake, self._jams.events[0][0])

    @property
    def finished(self) -> bool:
        return self.next_time > self.duration

    def add_arrival(self, time: int, size: int) -> None:
        """Schedule an arrival later than `now`."""
        self._arrivals.add((time, size))

    def add_jam(self, start: int, end: int) -> None:
        """Schedule a jam later than `now`."""
        self._jams.add((start, end))

    def advance(self, horizon: int, decide: Decide) -> None:
        """Take events up to `horizon`. Stops early at an open turn, or after a batch."""
        if self.turn_open:
            return
        horizon = min(horizon, self.duration)
        # Completions and arrivals are written out here, on locals: they set the simulator's speed.
        arrivals, jams, padded = self._arrivals.events, self._jams.events, self._padded
        add, remove, listener = self.queue.add, self.queue.remove, self.listener
        log_arrival, log_attempt = self.journal.arrivals.extend, self.journal.attempts.extend
        for _ in repeat(None, _STEPS):
            now, jam, arrival = self._wake, jams[0][0], arrivals[0][0]
            if now <= jam and now <= arrival and self.occupied:
                if now > horizon:
                    break
                self.now, self.occupied = now, False
                if length := self._length:
                    log_attempt((self._start, now, remove(length), length, 1))
                    self.delivered_packets += 1
                    self._length, self._delivered = 0, True
                    if listener is not None:
                        listener.completion(now)
                else:
                    self._feed_back(now)
            elif jam <= now and jam <= arrival:
                if jam > horizon:
                    break
                self._on_jam(jam, jams.popleft()[1])
                if not jams:
                    self._jams.refill()
            elif arrival <= now:
                if arrival > horizon:
                    break
                size = arrivals.popleft()[1]
                if not arrivals:
                    self._arrivals.refill()
                length, packet = padded[size], self.arrived_packets
                self.now, self.arrived_packets = arrival, packet + 1
                if length != size:
                    self.padding_bytes += length - size
                add(packet, arrival, length)
                log_arrival((arrival, length))
                if not self.occupied:
                    self._wake = arrival if arrival > self._clear else self._clear
                if listener is not None:
                    listener.arrival(arrival, packet, length)
            else:
                if now > horizon:
                    break
                self.now = now
                if now == self.duration:
                    self._wake = NEVER  # nothing that starts now could count
                elif (choice := decide(now, self._delivered, self._new_phase)) is not None:
                    self.answer(choice)
                else:
                    self.turn_open = True
                    break
        if self.arrived_packets - self.delivered_packets > limits.BACKLOG_PACKETS:
            raise RunError(
                f"the queue passed the limit of {limits.BACKLOG_PACKETS:,} packets at link time "
                f"{self.timebase.show(self.now)}; offer less load or shorten the run"
            )

    def answer(self, choice: int | Idle) -> None:
        """Take the sender's decision: a length of which a packet waits, or to idle."""
        self.turn_open = self._delivered = self._new_phase = False
        if type(choice) is int:
            self._start, self._length, self.occupied = self.now, choice, True
            self._wake = self.now + choice * self._per_byte
        elif isinstance(choice, Idle):
            self._wake = choice.until
        if self.watcher is not None:
            self.watcher(self.now, self._length)

    def _on_jam(self, now: int, end: int) -> None:
        self.now = now
        if end > self._end_of_time:
            end = self._end_of_time
        if now <= self._clear:
            # It overlaps or touches the latest jam: they are one.
            self._clear = self.journal.jams[-1] = max(self._clear, end)
            if not self.occupied:
                self._wake = self._clear
            return
        self._clear = end
        self.journal.jams.extend((now, end))
        if length := self._length:
            self.journal.attempts.extend((self._start, now, self.queue.first(length), length, 0))
            self._length = 0
            if self.listener is not None:
                self.listener.cut(now)
            if self._feedback:
                self._wake = min(self._wake, now + self._feedback)
                return
            self.occupied = False
        if not self.occupied:
            self._feed_back(now)

    def _feed_back(self, now: int) -> None:
        self._new_phase = True
        self._wake = now if now > self._clear else self._clear
        if self.listener is not None:
            self.listener.feedback(now)
