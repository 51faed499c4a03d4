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
        # The start and length of the attempt in flight, with length 0 if there is none; and
        # whether a delivery and a jam have happened since the last turn.
        self._sender = 0, 0, False, False

    @property
    def next_time(self) -> int:
        """The time of the next event, or of the open turn."""
        if self.turn_open:
            return self.now
        change, arrival = self.next_change, self._arrivals.events[0][0]
        return change if change < arrival else arrival

    @property
    def next_change(self) -> int:
        """The time of the next event that is no arrival."""
        jam = self._jams.events[0][0]
        return jam if jam < self._wake else self._wake

    @property
    def finished(self) -> bool:
        return self.next_time > self.duration

    def add_arrival(self, time: int, size: int) -> None:
        """Schedule an arrival later than `now`."""
        self._arrivals.add((time, size))

    def add_jam(self, start: int, end: int) -> None:
        """Schedule a jam later than `now`."""
        self._jams.add((start, end))

    def answer(self, choice: int | Idle) -> None:
        """Close the open turn with a length of which a packet waits, or with idling.

        If the run has meanwhile been cut short at this instant, nothing starts.
        """
        self.turn_open = False
        self.advance(self.now, lambda _time, _delivered, _new_phase: choice)

    def advance(self, horizon: int, decide: Decide) -> None:
        """Take events up to `horizon`. Stops early at an open turn, or after a batch."""
        if self.turn_open:
            return
        # One loop on local variables, because it sets the speed of the simulator.
        queue, journal, listener, watcher = self.queue, self.journal, self.listener, self.watcher
        arrivals, jams, duration = self._arrivals.events, self._jams.events, self.duration
        now, wake, occupied, clear = self.now, self._wake, self.occupied, self._clear
        start, length, delivered, new_phase = self._sender
        jam, arrival, horizon = jams[0][0], arrivals[0][0], min(horizon, duration)
        try:
            for _ in repeat(None, _STEPS):
                if wake < jam and wake < arrival and not occupied:  # a turn
                    if wake > horizon:
                        break
                    now = wake
                    if now == duration:
                        wake = NEVER  # nothing that starts now could count
                        continue
                    choice = decide(now, delivered, new_phase)
                    if type(choice) is int:
                        start, length, occupied = now, choice, True
                        wake = now + choice * self._per_byte
                    elif isinstance(choice, Idle):
                        wake = choice.until
                    else:
                        self.turn_open = True
                        break
                    delivered = new_phase = False
                    if watcher is not None:
                        self.now = now
                        watcher(now, length)
                        jam, arrival = jams[0][0], arrivals[0][0]
                    continue

                if occupied and wake <= jam and wake <= arrival:  # due
                    if wake > horizon:
                        break
                    now, occupied = wake, False
                    if length:
                        journal.attempts += (start, now, queue.remove(length), length, 1)
                        self.delivered_packets += 1
                        length, delivered = 0, True
                        if listener is not None:
                            listener.completion(now)
                        continue

                elif arrival < jam:
                    if arrival > horizon:
                        break
                    now, size = arrivals.popleft()
                    if not arrivals:
                        self._arrivals.refill()
                    arrival = arrivals[0][0]
                    padded, packet = self._padded[size], self.arrived_packets
                    self.arrived_packets = packet + 1
                    if padded != size:
                        self.padding_bytes += padded - size
                    queue.add(packet, now, padded)
                    journal.arrivals += (now, padded)
                    if not occupied:
                        wake = now if now > clear else clear
                    if listener is not None:
                        listener.arrival(now, packet, padded)
                    continue

                else:  # a jam
                    if jam > horizon:
                        break
                    now, end = jams.popleft()
                    if not jams:
                        self._jams.refill()
                    jam = jams[0][0]
                    if end > self._end_of_time:
                        end = self._end_of_time
                    if now <= clear:  # it overlaps or touches the latest jam: they are one
                        clear = journal.jams[-1] = max(clear, end)
                        if not occupied:
                            wake = clear
                        continue
                    clear = end
                    journal.jams += (now, end)
                    if length:
                        journal.attempts += (start, now, queue.first(length), length, 0)
                        length = 0
                        if listener is not None:
                            listener.cut(now)
                        if self._feedback:
                            wake = min(wake, now + self._feedback)
                        else:
                            occupied = False
                    if occupied:
                        continue

                # The sender learns of a jam.
                new_phase, wake = True, now if now > clear else clear
                if listener is not None:
                    listener.feedback(now)
        finally:
            self.now, self._wake, self.occupied, self._clear = now, wake, occupied, clear
            self._sender = start, length, delivered, new_phase
        if self.arrived_packets - self.delivered_packets > limits.BACKLOG_PACKETS:
            raise RunError(
                f"the queue passed the limit of {limits.BACKLOG_PACKETS:,} packets at link time "
                f"{self.timebase.show(self.now)}; offer less load or shorten the run"
            )
