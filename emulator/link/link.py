"""The rules of the link, written once for the simulator, the jammer and the sender.

The link is a state machine that follows the sender:

    READY     It has its next turn at a known time, or is idle until an arrival or a jam.
    DECIDING  Its turn has come, and its decision is not known yet.
    SENDING   An attempt is in flight.
    UNAWARE   A jam has broken the attempt, but the feedback is delayed.
    DOOMED    An attempt has started during a jam, since the sender has no carrier sense.

Four kinds of event move it, and each has one method below:

    _finish     SENDING -> READY       The attempt completes.
                UNAWARE -> READY       The feedback comes.
                DOOMED -> READY        The attempt has taken its full time, and is broken.
    _begin_jam  SENDING -> READY       Or to UNAWARE, if the feedback is delayed.
    _arrive     no change of state     It wakes an idle sender.
    _take_turn  READY -> SENDING       Or stays READY, if the sender idles; or goes to
                                       DECIDING or DOOMED.

Events are taken in order of time, and within one instant in the order of that list. That is the
rule "Ties" in docs/concepts/model.md, whose rules are cited here by their names. All that happens
is written to the journal, for the link's driver to read.

A change of rate comes before them all. It only moves the end of the attempt in flight, so it is
taken between runs of the others, and costs a link whose rate is constant nothing.

An expiry gives the sender no turn (rule "Departures"), so it is not one of these events. `_expire`
takes out the packets whose time has passed whenever the queue is about to be looked at.

A packet that comes after another (rule "Dependencies") arrives, takes room and can expire like any
other. But the sender learns nothing of that until `_finish` releases it into the queue.

Nothing here knows the wall clock. The simulator advances a link to the end of the run and asks
the policy at each turn. In a live run the sender does the same as far as its news reaches, and
the jammer plays the sender's decisions through a link of its own. All three see the same events
in the same order, so they get the same run.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat

from msgspec.structs import force_setattr

from emulator import limits
from emulator.errors import RunError
from emulator.link.agenda import BACK, Event, Upcoming
from emulator.link.codel import CoDel
from emulator.link.dependencies import Dependencies
from emulator.link.expiries import Expiries
from emulator.link.journal import Cause, EndedAttempt, Fate, Journal, Loss
from emulator.link.lengths import Padding
from emulator.link.pace import Pace
from emulator.link.packet import DROPPED, Packet
from emulator.link.queue import MutableQueue
from emulator.link.settings import Rules
from emulator.link.timebase import NEVER

_EVENTS_PER_CALL = 2048
"""`advance` returns after this many, so that a burst does not starve its caller's other work."""
_CHANGES_PER_CALL = 256


@dataclass(frozen=True, slots=True)
class Outcome:
    """What has happened since a policy's last choice."""

    delivered: bool
    """The packet that it chose got through."""
    new_phase: bool
    """There was a jam, whether or not it broke anything."""
    gone: bool = False
    """Packets have left the queue undelivered: they were lost, or they expired."""


DELIVERED, NEW_PHASE, GONE = 1, 2, 4
"""A flag for each field of `Outcome`."""
OUTCOMES = [Outcome(bool(n & DELIVERED), bool(n & NEW_PHASE), bool(n & GONE)) for n in range(8)]
"""Every outcome, indexed by its flags. They are made once, so that a turn allocates nothing."""


class State(enum.Enum):
    """What the sender is doing. The top of this file describes each state."""

    READY = enum.auto()
    DECIDING = enum.auto()
    SENDING = enum.auto()
    UNAWARE = enum.auto()
    DOOMED = enum.auto()


# A global is several times quicker to read than a member of an enum.
READY, DECIDING, SENDING, UNAWARE, DOOMED = State
_JAMMED = Fate.JAMMED
_DELIVERED = Fate.DELIVERED


@dataclass(frozen=True, slots=True)
class Idle:
    """Send nothing until the next arrival or jam, or until `until` if that is sooner."""

    until: int


Decision = Packet | Idle
Decide = Callable[[int, Outcome], Decision | None]
"""Takes the time, and what has happened since the last decision.

It returns None if it cannot decide yet, and is then asked again by the next `advance`.
"""


class Link:
    """One direction of the link, through one run. Times are in ticks."""

    def __init__(
        self, queue: MutableQueue, rules: Rules, upcoming: Upcoming, duration: int = NEVER
    ) -> None:
        self.queue = queue
        self.rules = rules
        self.upcoming = upcoming
        self.duration = duration
        self.timebase = queue.timebase
        self.pace = Pace(self.timebase)
        self.journal = Journal()
        self.state = READY
        self.now = -1
        """The time of the latest event."""
        self.padding_bytes = 0
        self.on_arrival: Callable[[Packet], None] | None = None
        """Shows an adversary each packet that has just arrived."""
        self._arrivals = upcoming.arrivals.events
        self._jams = upcoming.jams.events
        self._end_of_time = limits.DURATION_SECONDS * self.timebase.per_second
        self._padded = Padding(queue.lengths)
        self._expiries = Expiries(queue)
        self._expiring = self._expiries.heap  # empty unless packets have deadlines
        self._plain_arrivals = not rules.bounds_backlog
        self._aqm = CoDel(queue) if rules.aqm else None
        self._dependencies: Dependencies | None = None  # until an arrival can have one
        self._arrived = self._dropped = 0
        self._turn_at = 0  # NEVER while the sender is busy, or idle with no time to wake at
        self._busy_until = NEVER  # when SENDING, UNAWARE or DOOMED ends
        self._feedback_at = NEVER  # when UNAWARE ends, unless the attempt would end sooner
        self._jammed_until = -1  # the end of the latest jam
        self._packet = Packet(0, 0, 0)  # of the latest attempt
        self._started_at = 0  # when that attempt started
        self._since = 0  # the flags of the next `Outcome`

    @property
    def next_time(self) -> int:
        """The time of the next event, which is `now` while the sender is DECIDING."""
        change = self.upcoming.rates.next_time if self.busy else NEVER
        return min(self._busy_until, self.upcoming.next_time, self._turn_at, change)

    @property
    def busy(self) -> bool:
        """Whether an attempt is in flight, as far as the sender knows."""
        return self.state is not READY and self.state is not DECIDING

    @property
    def next_expiry(self) -> int:
        return self._expiries.next_time

    @property
    def finished(self) -> bool:
        return min(self.next_time, self.next_expiry) > self.duration

    def take_journal(self) -> Journal:
        journal = self.journal
        self.journal = Journal()
        return journal

    def advance(self, horizon: int, decide: Decide) -> None:
        """Take the events up to `horizon`. It stops short at an undecided turn, or after a batch.

        Every event up to `horizon` must be in `upcoming` by now.
        """
        horizon = min(horizon, self.duration)
        rates = self.upcoming.rates
        for _ in repeat(None, _CHANGES_PER_CALL):
            change = rates.next_time
            if not self._take_events(min(horizon, change - 1), decide) or change > horizon:
                break
            self._change_rate(*rates.take(change, 1)[0])
        if self._expiring:
            self._expire(min(horizon, self.next_time - 1))
        self._check_backlog()

    def _take_events(self, horizon: int, decide: Decide) -> bool:
        """Whether it has taken all those up to `horizon`."""
        arrivals = self._arrivals
        jams = self._jams
        finish = self._finish
        begin_jam = self._begin_jam
        arrive = self._arrive
        for _ in repeat(None, _EVENTS_PER_CALL):
            time, event = self._busy_until, finish
            if jams[0][0] < time:
                time, event = jams[0][0], begin_jam
            if arrivals[0][0] < time:
                time, event = arrivals[0][0], arrive
            if self._turn_at < time:
                if self._turn_at > horizon:
                    return True
                if not self._take_turn(decide):
                    break
            elif time <= horizon:
                self.now = time
                event(time)
            else:
                return True
        return False

    def _change_rate(self, now: int, rate: int) -> None:
        self.pace.change(now, rate)
        self.queue.rate = rate
        if self.state is UNAWARE:
            self._busy_until = min(self.pace.end, self._feedback_at)
        elif self.busy:
            self._busy_until = self.pace.end

    def end_jams(self, time: int) -> None:
        """Cut short the jams that are on at `time`, which is later than any horizon so far."""
        self.upcoming.jams.cut_short(time)
        if self._jammed_until > time:
            self._move_end_of_jam(time)

    def _finish(self, now: int) -> None:
        if self.state is SENDING:
            packet = self._packet
            fate = _DELIVERED
            if packet.deadline is None or now <= packet.deadline:
                self.queue.remove(packet)
                self._since |= DELIVERED
                if self._dependencies is not None:
                    self._expire(now)  # so that the sender never hears of one that expired unseen
                    self._dependencies.release(packet)
            else:
                fate = Fate.LATE
                self._expire(now)
                self._lose(now, packet, Cause.EXPIRED)
            ended = EndedAttempt(self._started_at, now, packet, fate, packet.length)
            self.journal.attempts.append(ended)
            self.state = READY
            self._busy_until = NEVER
            self._turn_at = now
            return
        if self.state is DOOMED:
            ended = EndedAttempt(self._started_at, now, self._packet, _JAMMED, crossed=0)
            self.journal.attempts.append(ended)
        self._learn_of_break(now)

    def _begin_jam(self, now: int) -> None:
        end = self._jams.popleft()[1]
        if not self._jams:
            self.upcoming.jams.refill()
        if end > self._end_of_time:
            end = self._end_of_time
        if now <= self._jammed_until:  # jams that overlap or touch are one (rule "Lasting jams")
            self._move_end_of_jam(max(end, self._jammed_until))
            return
        self._jammed_until = end
        self.journal.jams.append((now, end))
        if self.state is SENDING:
            self._break_attempt(now)
        elif self.state is READY:  # the sender hears of every jam (rule "Hearing")
            self._begin_phase(now)

    def _move_end_of_jam(self, end: int) -> None:
        self._jammed_until = end
        self.journal.move_end_of_jam(end)
        if self.state is READY and self.rules.carrier_sense:
            self._turn_at = end

    def _break_attempt(self, now: int) -> None:
        """The attempt ends with the jam, but the sender may learn of it late.

        These are the rules "Breaking" and "Feedback".
        """
        ended = EndedAttempt(self._started_at, now, self._packet, _JAMMED, self.pace.bytes_by(now))
        self.journal.attempts.append(ended)
        if self.rules.feedback:
            self.state = UNAWARE
            self._feedback_at = now + self.rules.feedback
            self._busy_until = min(self._busy_until, self._feedback_at)
        else:
            self._learn_of_break(now)

    def _learn_of_break(self, now: int) -> None:
        """The packet keeps its place, unless the rule "Retries" or "Deadlines" takes it out."""
        packet = self._packet
        retries = self.rules.retries
        force_setattr(packet, "attempts", packet.attempts + 1)
        if self._expiring:
            self._expire(now)
        if retries is not None and packet.attempts > retries:
            self._lose(now, packet, Cause.LOST)
        elif packet.deadline is not None and self._expiries.time_of(packet) <= now:
            self._lose(now, packet, Cause.EXPIRED)
        self._begin_phase(now)

    def _begin_phase(self, now: int) -> None:
        self.journal.feedback.append(now)
        self._since |= NEW_PHASE
        self.state = READY
        self._busy_until = NEVER
        self._wake(now)

    def _wake(self, now: int) -> None:
        """The next turn is when the link is clear, if the sender can tell.

        These are the rules "Lasting jams" and "Carrier sense".
        """
        waits = now < self._jammed_until and self.rules.carrier_sense
        self._turn_at = self._jammed_until if waits else now

    def _arrive(self, now: int) -> None:
        arrival = self._arrivals.popleft()
        if not self._arrivals:
            self.upcoming.arrivals.refill()
        size = arrival[1]
        length = self._padded[size]
        if self._plain_arrivals and len(arrival) == 2:
            packet = Packet(self._arrived, now, length, self._arrived)
        elif admitted := self._admit(arrival, length):
            packet = admitted
        else:
            return
        if length != size:
            self.padding_bytes += length - size
        self._arrived += 1
        self.journal.arrivals.append(packet)
        if packet.after is None or not self._keep_from_sender(packet, packet.after):
            self.queue.add(packet)
            if self.state is READY:  # an idle sender is asked again (rule "Idling")
                self._wake(now)
        if self.on_arrival:
            self.on_arrival(packet)

    def _admit(self, arrival: Event, length: int) -> Packet | None:
        """The packet with its deadline, priority and parent, or None if it is dropped."""
        now = arrival[0]
        rules = self.rules
        serial = self._arrived + self._dropped
        allowed, priority = arrival[2:BACK] or (NEVER, 0)
        if self._expiring:
            self._expire(now)
        after = None
        has_room = rules.queue_limit is None or self._has_room(length)
        if len(arrival) > BACK:
            self._dependencies = dependencies = self._dependencies or Dependencies(self.queue)
            after = dependencies.parent(arrival[BACK])
            has_room |= dependencies.has_failed(after)  # it is lost at once, and so needs none
            dependencies.note(self._arrived if has_room else DROPPED)
        if not has_room:
            self._dropped += 1
            self.journal.dropped.append(serial)
            return None
        limit = rules.deadline if allowed == NEVER else allowed
        deadline = None if limit is None else now + limit
        packet = Packet(self._arrived, now, length, serial, deadline, priority, 0, after)
        if deadline is not None:
            self._expiries.add(packet)
        return packet

    def _has_room(self, length: int) -> bool:
        """Whether a packet of this length may join the queue (rule "The queue limit")."""
        queue = self.queue
        most_packets, most_bytes = self.rules.queue_limit or (None, None)
        if most_packets:
            return len(queue) + len(queue.held) < most_packets
        return queue.bytes + queue.held_bytes + length <= (most_bytes or NEVER)

    def _keep_from_sender(self, packet: Packet, parent: int) -> bool:
        """Lose or hold an arrival unless its parent has crossed, and say whether either was so."""
        assert self._dependencies is not None
        if not self._dependencies.has_failed(parent):
            return self._dependencies.hold(packet, parent)
        self._record_loss(packet.arrived, packet, Cause.DEPENDENCY)
        return True

    def _expire(self, until: int) -> None:
        """Take out the packets that have expired by `until` (rule "Deadlines").

        A packet in flight is spared until the sender learns how its attempt ended.
        """
        in_flight = self._packet if self.busy else None
        for time, packet in self._expiries.take(until):
            if packet is not in_flight:
                self._lose(time, packet, Cause.EXPIRED)

    def _lose(self, time: int, packet: Packet, cause: Cause) -> None:
        if packet.number not in self.queue.held:
            self.queue.remove(packet)
            self._since |= GONE
        self._record_loss(time, packet, cause)

    def _record_loss(self, time: int, packet: Packet, cause: Cause) -> None:
        """All that waits on the packet is lost with it (rule "Dependencies")."""
        self.journal.losses.append(Loss(time, packet, cause))
        if self._dependencies is not None:
            below = self._dependencies.fail(packet)
            self.journal.losses += [Loss(time, one, Cause.DEPENDENCY) for one in below]

    def _take_turn(self, decide: Decide) -> bool:
        """Whether the sender has decided."""
        now = self.now = self._turn_at
        if now == self.duration:  # nothing that starts now could count (rule "The end")
            self._turn_at = NEVER
            return True
        if self._expiring:
            self._expire(now)
        if self._aqm and self.state is READY:  # once a turn, though a turn may be put again
            for packet in self._aqm.drops(now):
                self._lose(now, packet, Cause.AQM)
        decision = decide(now, OUTCOMES[self._since])
        if type(decision) is Packet:  # its length sets how long it takes (rule "Sending time")
            self._packet = decision
            self._started_at = now
            was_ready = decision.arrived < now != self._jammed_until
            self._busy_until = self.pace.begin(now, decision.length, was_ready)
            self.state = DOOMED if now < self._jammed_until else SENDING
            self._turn_at = NEVER
        elif type(decision) is Idle:
            self.state = READY
            self._turn_at = decision.until
        else:
            self.state = DECIDING
            return False
        self._since = 0
        return True

    def _check_backlog(self) -> None:
        if len(self.queue) + len(self.queue.held) > limits.BACKLOG_PACKETS:
            raise RunError(
                f"the queue passed the limit of {limits.BACKLOG_PACKETS:,} packets at link time "
                f"{self.timebase.show(self.now)}; offer less load or shorten the run"
            )
