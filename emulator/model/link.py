"""The rules of the link, written once for the simulator, the jammer and the sender.

The link is a state machine that follows the sender:

    READY     It has its next turn at a known time, or is idle until an arrival or a jam.
    DECIDING  Its turn has come, and its decision is not known yet.
    SENDING   An attempt is in flight.
    UNAWARE   A jam has broken the attempt, but the feedback is delayed.

Four kinds of event move it, and each has one method below:

    _finish     SENDING -> READY       The attempt completes.
                UNAWARE -> READY       The feedback comes.
    _begin_jam  SENDING -> READY       Or to UNAWARE, if the feedback is delayed.
    _arrive     no change of state     It wakes an idle sender.
    _take_turn  READY -> SENDING       Or stays READY, if the sender idles; or to DECIDING.

Events are taken in order of time, and within one instant in the order of that list (rule 3 of
docs/model.md). All that happens is written to the journal, for whoever drives the link to read.

Nothing here knows the wall clock. The simulator advances a link to the end of the run and asks
the policy at each turn. In a live run the sender does the same as far as its news reaches, and
the jammer plays the sender's decisions through a link of its own. All three see the same events
in the same order, so they get the same run.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat

from emulator import limits
from emulator.errors import RunError
from emulator.model.agenda import Upcoming
from emulator.model.journal import EndedAttempt, Fate, Journal
from emulator.model.lengths import Padding
from emulator.model.packet import Packet
from emulator.model.queue import MutableQueue
from emulator.model.rules import Rules
from emulator.model.timebase import NEVER

_EVENTS_PER_CALL = 2048
"""`advance` returns after this many, so that a burst does not starve its caller's other work."""


class State(enum.Enum):
    READY = enum.auto()
    DECIDING = enum.auto()
    SENDING = enum.auto()
    UNAWARE = enum.auto()


# A global is several times quicker to read than a member of an enum.
READY, DECIDING, SENDING, UNAWARE = State
_JAMMED, _DELIVERED = Fate.JAMMED, Fate.DELIVERED


@dataclass(frozen=True, slots=True)
class Idle:
    """Send nothing until the next arrival or jam, or until `until` if that is sooner."""

    until: int


Decision = Packet | Idle
Decide = Callable[[int, bool, bool], Decision | None]
"""Takes the time, and whether there has been a delivery and a jam since the last decision.

It returns None if it cannot decide yet, and is then asked again by the next `advance`.
"""


class Link:
    """One direction of the link, through one run. Times are in ticks."""

    def __init__(
        self, queue: MutableQueue, rules: Rules, upcoming: Upcoming, duration: int = NEVER
    ) -> None:
        self.queue, self.rules, self.upcoming, self.duration = queue, rules, upcoming, duration
        self.timebase = queue.timebase
        self.journal = Journal()
        self.state = READY
        self.now = -1
        """The time of the latest event."""
        self.padding_bytes = 0
        self._arrivals, self._jams = upcoming.arrivals.events, upcoming.jams.events
        self._per_byte = self.timebase.per_sent_byte
        self._end_of_time = limits.DURATION_SECONDS * self.timebase.per_second
        self._padded = Padding(queue.lengths)
        self._arrived = 0
        self._turn_at = 0  # NEVER while the sender is busy, or idle with no time to wake at
        self._busy_until = NEVER  # when SENDING or UNAWARE ends
        self._jammed_until = -1  # the end of the latest jam
        self._packet, self._started_at = Packet(0, 0, 0), 0  # the latest attempt
        self._delivered = self._new_phase = False  # since the last decision

    @property
    def next_time(self) -> int:
        """The time of the next event, which is `now` while the sender is DECIDING."""
        return min(self._busy_until, self.upcoming.next_time, self._turn_at)

    @property
    def finished(self) -> bool:
        return self.next_time > self.duration

    def take_journal(self) -> Journal:
        journal, self.journal = self.journal, Journal()
        return journal

    def advance(self, horizon: int, decide: Decide) -> None:
        """Take the events up to `horizon`. It stops short at an undecided turn, or after a batch.

        Every arrival and jam up to `horizon` must be in `upcoming` by now.
        """
        horizon, arrivals, jams = min(horizon, self.duration), self._arrivals, self._jams
        finish, begin_jam, arrive = self._finish, self._begin_jam, self._arrive
        for _ in repeat(None, _EVENTS_PER_CALL):
            time, event = self._busy_until, finish
            if jams[0][0] < time:
                time, event = jams[0][0], begin_jam
            if arrivals[0][0] < time:
                time, event = arrivals[0][0], arrive
            if self._turn_at < time:
                if self._turn_at > horizon or not self._take_turn(decide):
                    break
            elif time <= horizon:
                self.now = time
                event(time)
            else:
                break
        self._check_backlog()

    def _finish(self, now: int) -> None:
        if self.state is SENDING:
            self.queue.remove(self._packet)
            ended = EndedAttempt(self._started_at, now, self._packet, _DELIVERED)
            self.journal.attempts.append(ended)
            self._delivered = True
            self.state, self._busy_until, self._turn_at = READY, NEVER, now
        else:
            self._learn_of_jam(now)

    def _begin_jam(self, now: int) -> None:
        end = self._jams.popleft()[1]
        if not self._jams:
            self.upcoming.jams.refill()
        if end > self._end_of_time:
            end = self._end_of_time
        if now <= self._jammed_until:  # jams that overlap or touch are one jam (rule 6)
            self._move_end_of_jam(max(end, self._jammed_until))
            return
        self._jammed_until = end
        self.journal.jams.append((now, end))
        if self.state is SENDING:
            self._break_attempt(now)
        if self.state is not UNAWARE:  # the sender hears of every jam (rule 4)
            self._learn_of_jam(now)

    def _move_end_of_jam(self, end: int) -> None:
        self._jammed_until = end
        self.journal.move_end_of_jam(end)
        if self.state is READY:
            self._turn_at = end

    def _break_attempt(self, now: int) -> None:
        """The packet keeps its place in the queue (rule 2), and the news may be late (rule 7)."""
        self.journal.attempts.append(EndedAttempt(self._started_at, now, self._packet, _JAMMED))
        if self.rules.feedback:
            self.state = UNAWARE
            self._busy_until = min(self._busy_until, now + self.rules.feedback)

    def _learn_of_jam(self, now: int) -> None:
        """A new phase begins, and the sender next decides when the link is clear (rule 6)."""
        self.journal.feedback.append(now)
        self._new_phase = True
        self.state, self._busy_until = READY, NEVER
        self._turn_at = now if now > self._jammed_until else self._jammed_until

    def _arrive(self, now: int) -> None:
        size = self._arrivals.popleft()[1]
        if not self._arrivals:
            self.upcoming.arrivals.refill()
        length = self._padded[size]
        if length != size:
            self.padding_bytes += length - size
        packet = Packet(self._arrived, now, length)
        self._arrived += 1
        self.queue.add(packet)
        self.journal.arrivals.append(packet)
        if self.state is READY:  # an idle sender is asked again (rule 5)
            self._turn_at = now if now > self._jammed_until else self._jammed_until

    def _take_turn(self, decide: Decide) -> bool:
        """Whether the sender has decided."""
        now = self.now = self._turn_at
        if now == self.duration:  # nothing that starts now could count (rule 8)
            self._turn_at = NEVER
            return True
        decision = decide(now, self._delivered, self._new_phase)
        if type(decision) is Packet:  # it takes time in proportion to its length (rule 1)
            self._packet, self._started_at = decision, now
            self._busy_until = now + decision.length * self._per_byte
            self.state, self._turn_at = SENDING, NEVER
        elif type(decision) is Idle:
            self.state, self._turn_at = READY, decision.until
        else:
            self.state = DECIDING
            return False
        self._delivered = self._new_phase = False
        return True

    def _check_backlog(self) -> None:
        if len(self.queue) > limits.BACKLOG_PACKETS:
            raise RunError(
                f"the queue passed the limit of {limits.BACKLOG_PACKETS:,} packets at link time "
                f"{self.timebase.show(self.now)}; offer less load or shorten the run"
            )
