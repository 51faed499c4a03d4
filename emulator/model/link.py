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
        self.arrived_packets = self.delivered_packets = self.padding_bytes = 0
        self._feedback = feedback
        self._padded = Padding(self.queue.lengths)
        self._arrivals = Agenda(arrivals)
        self._jams = Agenda(jams)
        self._due = NEVER
        self._turn = 0
        self._clear = -1  # the end of the latest jam
        self._start = self._length = 0  # of the attempt in flight; length 0 if there is none
        self._delivered = self._new_phase = False

    @property
    def next_time(self) -> int:
        """The time of the next event, or of the open turn."""
        if self.turn_open:
            return self.now
        return min(self._due, self._jams.events[0][0], self._arrivals.events[0][0], self._turn)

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
        arrivals, jams = self._arrivals.events, self._jams.events
        for _ in range(_STEPS):
            due, jam, arrival, turn = self._due, jams[0][0], arrivals[0][0], self._turn
            now = due if due <= jam else jam
            if arrival < now:
                now = arrival
            if turn < now:
                now = turn
            if now > horizon:
                break
            self.now = now
            if now == due:
                self._on_due(now)
            elif now == jam:
                self._on_jam(now)
            elif now == arrival:
                self._on_arrival(now)
            elif now == self.duration:
                self._turn = NEVER  # nothing that starts now could count
            elif (choice := decide(now, self._delivered, self._new_phase)) is None:
                self.turn_open = True
                break
            else:
                self.answer(choice)
        if self.arrived_packets - self.delivered_packets > limits.BACKLOG_PACKETS:
            raise RunError(
                f"the queue passed the limit of {limits.BACKLOG_PACKETS:,} packets at link time "
                f"{self.timebase.show(self.now)}; offer less load or shorten the run"
            )

    def answer(self, choice: int | Idle) -> None:
        """Take the sender's decision: a length of which a packet waits, or to idle."""
        self.turn_open = self._delivered = self._new_phase = False
        if isinstance(choice, Idle):
            self._turn = choice.until
        else:
            self._start, self._length = self.now, choice
            self._due = self.now + choice * self.timebase.per_sent_byte
            self._turn = NEVER
        if self.watcher is not None:
            self.watcher(self.now, self._length)

    def _on_due(self, now: int) -> None:
        self._due = NEVER
        if length := self._length:
            self.journal.attempts += (self._start, now, self.queue.remove(length), length, 1)
            self.delivered_packets += 1
            self._length, self._delivered, self._turn = 0, True, now
            if self.listener is not None:
                self.listener.completion(now)
        else:
            self._feed_back(now)

    def _on_jam(self, now: int) -> None:
        end = self._jams.events.popleft()[1]
        if not self._jams.events:
            self._jams.refill()
        if now <= self._clear:
            # It overlaps or touches the latest jam: they are one.
            self._clear = self.journal.jams[-1] = max(self._clear, end)
            if self._turn != NEVER:
                self._turn = self._clear
            return
        self._clear = end
        self.journal.jams += (now, end)
        if length := self._length:
            self.journal.attempts += (self._start, now, self.queue.first(length), length, 0)
            self._length = 0
            self._due = min(self._due, now + self._feedback)
            if self.listener is not None:
                self.listener.cut(now)
        elif self._due == NEVER:
            self._feed_back(now)

    def _feed_back(self, now: int) -> None:
        self._new_phase = True
        self._turn = max(now, self._clear)
        if self.listener is not None:
            self.listener.feedback(now)

    def _on_arrival(self, now: int) -> None:
        size = self._arrivals.events.popleft()[1]
        if not self._arrivals.events:
            self._arrivals.refill()
        length, packet = self._padded[size], self.arrived_packets
        self.arrived_packets = packet + 1
        self.padding_bytes += length - size
        self.queue.add(packet, now, length)
        self.journal.arrivals += (now, length)
        if self._due == NEVER:
            self._turn = max(now, self._clear)
        if self.listener is not None:
            self.listener.arrival(now, packet, length)
