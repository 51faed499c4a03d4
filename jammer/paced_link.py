"""Holds the link to the wall clock: nothing happens before its time, and lateness is measured."""

from emulator.net.clock import LinkClock

from .direction import Direction

_NEWS_GAP_NS = 1_000_000
"""While a turn is unanswered the horizon moves on this often, so a far sender is never idle."""
_INSTANTS_PER_RUN = 256


class PacedLink:
    """`adaptive` is whether an adversary reacts to the sender's decisions."""

    def __init__(self, direction: Direction, clock: LinkClock, *, adaptive: bool) -> None:
        self.direction, self.clock, self._adaptive = direction, clock, adaptive
        self.most_lag_ns = 0
        """The latest that an event has been taken."""

    @property
    def duration(self) -> int:
        return self.direction.link.duration

    def run(self, now: int) -> int:
        """Catch up with the wall clock, and return when to do so again."""
        direction, present = self.direction, self.clock.link_time(now)
        if (oldest := direction.next_event) <= min(present, self.duration):
            self.most_lag_ns = max(self.most_lag_ns, now - self.clock.wall_time(oldest))
        if self._adaptive:
            self._catch_up_in_turns(present)
        else:
            direction.catch_up(present)
        if direction.blocked:
            return now + _NEWS_GAP_NS
        return self.clock.wall_time(direction.next_time)

    def _catch_up_in_turns(self, present: int) -> None:
        """One instant at a time, since the adversary may answer a decision a tick after it."""
        direction = self.direction
        for _ in range(_INSTANTS_PER_RUN):
            instant = min(direction.next_event, present, self.duration)
            direction.catch_up(instant)
            if direction.blocked or instant == min(present, self.duration):
                return

    def present(self, now: int) -> int:
        """The link time for an event from outside: now, and after all that has been announced."""
        return max(self.clock.link_time(now), self.direction.horizon + 1)

    def stop(self, now: int) -> None:
        """End the run now or, if the link is behind, just after what has been announced."""
        direction = self.direction
        caught_up = min(self.clock.link_time(now), direction.next_event)
        soonest = max(direction.horizon + 1, self.clock.ticks_per_ns)
        direction.link.duration = min(self.duration, max(caught_up, soonest))
