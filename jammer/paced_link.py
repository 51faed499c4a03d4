"""Holds the link to the wall clock: nothing happens before its time, and lateness is measured.

With a return link there are two directions, which may differ in their ticks. Times here are in
those of the forward link.
"""

import math
from collections.abc import Sequence

from emulator.errors import RunError
from emulator.runtime.clock import LinkClock
from emulator.runtime.coalescing import Coalescing

from .direction import Direction

_NEWS_GAP_NS = 1_000_000
"""While a turn is unanswered the horizon moves on this often, so a far sender is never idle."""
_INSTANTS_PER_RUN = 256
"""The most that one call of `run` goes through, when it must take them one at a time."""


class PacedLink:
    """Runs the one or two directions of a link in step with the wall clock.

    Args:
        directions: The forward link, and then the return link if there is one.
        adaptive: Whether an adversary reacts to the senders' decisions.
    """

    def __init__(self, directions: Sequence[Direction], *, adaptive: bool) -> None:
        self.directions = directions
        self._forward = directions[0]
        self._adaptive = adaptive
        self._timebase = self._forward.timebase
        self.clock = LinkClock(self._timebase.per_ns)
        self._coalescing = Coalescing()
        self._present = 0  # the link time that `run` is catching up with
        self.has_started = False
        self.has_ended = False
        """Whether `run` has brought every direction to its end."""
        self.most_lag_ns = 0
        """The longest that an event has had to wait beyond its wall time."""
        self.punctual_at = math.inf
        """The wall time of the next event, unless the link must first hear from a peer."""

    def start(self, epoch_ns: int) -> None:
        """Set the wall time of link time 0. The directions must be connected."""
        self.clock.epoch_ns = epoch_ns
        self.has_started = True

    def check_started(self) -> None:
        if not self.has_started:
            raise RunError("the link is not running")

    @property
    def duration(self) -> int:
        return self._forward.link.duration

    @property
    def next_event(self) -> int:
        return min(self._ours(one, one.next_event) for one in self.directions)

    def time_reached(self, now: int) -> int:
        """The link time that the wall clock and the link have both reached; 0 before the start."""
        if not self.has_started:
            return 0
        return max(min(self.clock.link_time(now), self.next_event, self.duration), 0)

    def _ours(self, direction: Direction, time: int) -> int:
        """A time of that direction in the forward link's ticks, rounded up."""
        return self._timebase.ceil(time, direction.timebase)

    def _theirs(self, direction: Direction, time: int) -> int:
        """A time of the forward link in that direction's ticks, rounded down."""
        return direction.timebase.floor(time, self._timebase)

    def run(self, now: int) -> int:
        """Catch up with the wall clock, and return when to do so again."""
        self.punctual_at = math.inf
        attempts = sum(direction.attempts for direction in self.directions)
        if self._adaptive or not self._coalescing.holds(now, attempts):
            self._present = self.clock.link_time(now)
        present = min(self._present, self.duration)
        if (oldest := self.next_event) <= present:
            self.most_lag_ns = max(self.most_lag_ns, now - self.clock.wall_time(oldest))
        awaits_peer = False
        if self._adaptive:
            awaits_peer = self._catch_up_in_turns(present)
        else:
            for direction in self.directions:
                direction.catch_up(self._theirs(direction, present))
        self.has_ended = all(direction.over for direction in self.directions)
        if awaits_peer:
            return now + _NEWS_GAP_NS
        return min(self._deadline(direction, now) for direction in self.directions)

    def _deadline(self, direction: Direction, now: int) -> int:
        """The wall time at which this direction next needs `run`. It may lower `punctual_at`."""
        if not (direction.blocked or direction.over):
            event = self._wall_time(direction, direction.next_time)
            if self._coalescing.until and event > self.clock.wall_time(self._present):
                return max(event, self._coalescing.until)
        elif self._coalescing.until:
            return self._coalescing.until
        else:
            # While awaiting a peer, also wake for the next jam, so that the sender hears of it on
            # time. An overdue one is beyond `catch_up` for now; waking for it would be a busy loop.
            event = self._wall_time(direction, direction.next_urgent_jam)
            if not now < event < now + _NEWS_GAP_NS:
                return now + _NEWS_GAP_NS
        self.punctual_at = min(self.punctual_at, event)
        return event

    def _wall_time(self, direction: Direction, time: int) -> int:
        return self.clock.wall_time(self._ours(direction, time))

    def _catch_up_in_turns(self, present: int) -> bool:
        """Catch up one instant at a time, and return whether a peer must answer first.

        The adversary may answer a decision a tick after it. Its jams hit both directions, so
        neither may run ahead of the other.
        """
        for _ in range(_INSTANTS_PER_RUN):
            instant = min(self.next_event, present)
            for direction in self.directions:
                horizon = self._theirs(direction, instant)
                direction.catch_up(horizon)
                if direction.blocked:
                    return True
                if direction.next_event <= horizon:
                    return False
            if instant == present:
                break
        return False

    def open_span(self, direction: Direction, now: int) -> tuple[int, int]:
        """The earliest and latest times, in its own ticks, that an event from outside can have."""
        if not self.has_started:
            return 0, 0
        present = self._theirs(direction, self.clock.link_time(now))
        earliest = max(direction.announced + 1, direction.path.latest_step)
        if self._adaptive:  # its answer to the event would hit the other direction too
            latest = max(self._ours(one, one.horizon) for one in self.directions)
            earliest = direction.timebase.ceil(latest, self._timebase) + 1
        if self._adaptive or direction.has_jams:
            # The time since the last news is known to be free of jams, so a packet that was dated
            # back into it would be hit less often than it should.
            earliest = max(earliest, present)
        return earliest, max(present, earliest)

    def _present_everywhere(self, now: int) -> int:
        """The wall clock's link time, or later if that is not beyond every direction's horizon."""
        announced = (self._ours(one, one.horizon + 1) for one in self.directions)
        return max(self.clock.link_time(now), *announced)

    def jam(self, now: int, duration: int, aimed_at: Direction | None) -> int:
        """Jam from now on, and return that link time."""
        time = self._present_everywhere(now)
        if aimed_at is None:
            self._forward.upcoming.add_jam(time, time + duration)
        else:
            start = aimed_at.timebase.ceil(time, self._timebase)
            end = aimed_at.timebase.ceil(time + duration, self._timebase)
            aimed_at.upcoming.jams.add((start, end))
        return time

    def clear(self, now: int, aimed_at: Direction | None) -> int:
        """End the jam that is under way, if there is one, and return that link time."""
        time = self._present_everywhere(now)
        directions = self.directions if aimed_at is None else [aimed_at]
        for direction in directions:
            direction.end_jams(direction.timebase.ceil(time, self._timebase))
        return time

    def next_change_time(self, now: int) -> int:
        """The first link time at which a setting can change.

        It is rounded up to a whole nanosecond, which is a whole tick in each direction.
        """
        per_ns = self._timebase.per_ns
        return -(-self._present_everywhere(now) // per_ns) * per_ns

    def stop(self, now: int) -> None:
        """End the run now or, if the link is behind, just after what has been announced."""
        caught_up = min(self.clock.link_time(now), self.next_event)
        announced = max(self._ours(one, one.horizon + 1) for one in self.directions)
        end = min(self.duration, max(caught_up, announced, self.clock.ticks_per_ns))
        for direction in self.directions:
            direction.link.duration = self._theirs(direction, end)
